"""Reading a URDF, so that whatever is wrong with it is named."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.robot.limits import parse_urdf

MOVABLE = ("revolute", "continuous", "prismatic")
_IMMOVABLE = ("fixed", "floating", "planar")
_SIZES = {"box": {"size": 3}, "cylinder": {"radius": 1, "length": 1}, "sphere": {"radius": 1}}
_SIZES["capsule"] = _SIZES["cylinder"]
_DEEPEST = 200


class Placement(NamedTuple):
    """parent_from_child."""

    rotation: Array
    position: Array


class Shape(NamedTuple):
    """A box, cylinder, capsule, sphere or mesh on a link."""

    kind: str
    size: Array
    """A box's sides, a radius and perhaps a length, or a mesh's scale."""
    filename: str
    origin: Placement


class Inertial(NamedTuple):
    """Kilograms, and the (3, 3) tensor in kg m² about `origin`."""

    mass: float
    tensor: Array
    origin: Placement


class Mimic(NamedTuple):
    """A joint stands at `multiplier` × the position of its `leader` + `offset`."""

    leader: str
    multiplier: float
    offset: float


class Joint(NamedTuple):
    """What joins a link to its parent."""

    name: str
    kind: str
    origin: Placement
    axis: Array
    mimic: Mimic | None
    range: tuple[float, float]
    """As written, and infinite if it is not. `read_limits` vets the limits of joints that are to be driven."""
    effort: float


class Link(NamedTuple):
    """A link and the joint that carries it."""

    name: str
    parent: int
    """Index into the links; -1 for the root, which has no joint."""
    joint: Joint | None
    collisions: list[Shape]
    visuals: list[Shape]
    inertial: Inertial | None


@dataclass(frozen=True)
class Description:
    """One robot."""

    urdf: str
    folder: Path | None
    """Where the URDF lies, if it came from a file."""
    name: str
    links: list[Link]
    """Depth first from the root."""
    movable: list[str]
    """The names of the joints that move, mimics too, in the URDF's order."""
    exclusions: frozenset[frozenset[str]] = frozenset()
    """The pairs of links, by name, that the maker says need not be kept apart."""

    def link(self, name: str) -> int:
        """A link's index. Its name may be given without a frame prefix."""
        names = [link.name for link in self.links]
        for candidates in (names, [each.rpartition("/")[2] for each in names]):
            if name in candidates:
                return candidates.index(name)
        raise unknown_name("link of the robot", name, names)

    def path(self, link: int) -> list[int]:
        """The links from the root to this one."""
        path = [link]
        while (parent := self.links[path[-1]].parent) >= 0:
            path.append(parent)
        return path[::-1]


def read_description(urdf: str, folder: Path | None = None) -> Description:
    """Raises InputError unless the text describes one tree of links."""
    robot = parse_urdf(urdf)
    if robot.tag != "robot":
        raise InputError(f"This is no URDF: its outer element is <{robot.tag}>, not <robot>.")
    if "${" in "".join(robot.attrib.values()) or any("xacro}" in each.tag for each in robot.iter()):
        raise InputError("The robot's description is a xacro file. Expand it first: xacro FILE > robot.urdf")
    links, joints = (_by_name(robot, tag) for tag in ("link", "joint"))
    children: dict[str, list[str]] = {name: [] for name in links}
    carriers: dict[str, Element] = {}
    for name, joint in joints.items():
        parent, child = (_attribute(joint.find(end), "link") for end in ("parent", "child"))
        if missing := [end for end in (parent, child) if end not in links]:
            raise InputError(f"The robot's joint {name} needs a link '{missing[0]}', which the URDF lacks.")
        if carriers.setdefault(child, joint) is not joint:
            raise InputError(f"The robot's link {child} hangs from two joints; a URDF must be a tree.")
        children[parent].append(child)
    roots = [name for name in links if name not in carriers]
    if len(roots) != 1:
        raise InputError(f"The robot's URDF needs one root link, but has {', '.join(roots) or 'none'}.")

    ordered: list[Link] = []
    waiting = [(roots[0], -1, 0)]
    while waiting:
        name, index, depth = waiting.pop()
        if depth > _DEEPEST:
            raise InputError(f"The robot's URDF has a chain of over {_DEEPEST} links.")
        waiting += [(child, len(ordered), depth + 1) for child in reversed(children[name])]
        ordered.append(_link(links[name], index, carriers.get(name)))
    if len(ordered) < len(links):
        raise InputError("Some links of the robot's URDF form a loop; a URDF must be a tree.")
    movable = [name for name, joint in joints.items() if joint.get("type", "").strip() in MOVABLE]
    return Description(urdf, folder, robot.get("name", "robot"), ordered, movable)


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in robot.findall(tag):
        if not (name := element.get("name", "")):
            raise InputError(f"A <{tag}> of the robot's URDF has no name.")
        if elements.setdefault(name, element) is not element:
            raise InputError(f"The robot's URDF has two {tag}s called {name}.")
    return elements


def _link(element: Element, parent: int, carrier: Element | None) -> Link:
    owner = element
    try:
        collisions, visuals = (
            [_shape(each, solid) for each in element.findall(tag) for solid in each.findall("geometry/*")[:1]]
            for tag in ("collision", "visual")
        )
        inertial = _inertial(element.find("inertial"))
        owner = element if carrier is None else carrier
        joint = None if carrier is None else _joint(carrier)
    except ValueError as error:
        raise InputError(f"The robot's {owner.tag} {owner.get('name')} cannot be read: {error}.") from error
    return Link(element.attrib["name"], parent, joint, collisions, visuals, inertial)


def _joint(element: Element) -> Joint:
    kind, limit, mimic = element.get("type", "").strip(), element.find("limit"), element.find("mimic")
    if kind not in MOVABLE + _IMMOVABLE:
        raise ValueError(f"its type is '{kind}', not one of {', '.join(MOVABLE + _IMMOVABLE)}")
    axis = _numbers(element.find("axis"), "xyz", 3, (1, 0, 0))
    if kind in MOVABLE:
        if not (length := np.linalg.norm(axis)):
            raise ValueError("its axis is zero")
        axis = axis / length
    lower, upper, effort = (_number(limit, name, 0.0) for name in ("lower", "upper", "effort"))
    follows = None
    if mimic is not None and kind in MOVABLE:
        factors = _number(mimic, "multiplier", 1.0), _number(mimic, "offset", 0.0)
        follows = Mimic(_attribute(mimic, "joint"), *factors)
    span = (-np.inf, np.inf) if kind == "continuous" or limit is None else (lower, upper)
    return Joint(element.attrib["name"], kind, _origin(element), axis, follows, span, effort)


def _shape(element: Element, solid: Element) -> Shape:
    if solid.tag == "mesh":
        size = _numbers(solid, "scale", 3, (1, 1, 1))
    elif solid.tag in _SIZES:
        size = np.concatenate([_numbers(solid, name, count) for name, count in _SIZES[solid.tag].items()])
    else:
        raise ValueError(f"<{solid.tag}> is no shape that a URDF can have")
    return Shape(solid.tag, size, _attribute(solid, "filename"), _origin(element))


def _inertial(element: Element | None) -> Inertial | None:
    if element is None:
        return None
    entries = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    tensor = np.reshape([_number(element.find("inertia"), name, 0.0) for name in entries], (3, 3))
    return Inertial(_number(element.find("mass"), "value", 0.0), tensor, _origin(element))


def _origin(element: Element) -> Placement:
    (roll, pitch, yaw), position = (
        _numbers(element.find("origin"), key, 3, (0, 0, 0)) for key in ("rpy", "xyz")
    )
    return Placement(about_axis(2, yaw) @ about_axis(1, pitch) @ about_axis(0, roll), position)


def _attribute(element: Element | None, name: str) -> str:
    return "" if element is None else element.get(name, "")


def _number(element: Element | None, name: str, default: float) -> float:
    return float(_numbers(element, name, 1, (default,))[0])


def _numbers(element: Element | None, name: str, count: int, default: tuple[float, ...] = ()) -> Array:
    text = _attribute(element, name)
    try:
        values = np.array(text.split() or default, dtype=float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not (np.abs(values) < 1e12).all():
        raise ValueError(f"{name} needs {'a number' if count == 1 else f'{count} numbers'}, not '{text}'")
    return values
