"""Reading a URDF, so that whatever is wrong with it is named, and adding an SRDF's collision exclusions to it."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, matrix_from_quaternion
from sparse_pose_ros.errors import InputError, unknown_name

MAX_URDF_BYTES, MAX_LINKS = 16 * 2**20, 2000
MOVABLE = ("revolute", "continuous", "prismatic")
_IMMOVABLE = ("fixed", "floating", "planar")
_SIZES = {"box": {"size": 3}, "cylinder": {"radius": 1, "length": 1}, "sphere": {"radius": 1}}
_SIZES["capsule"] = _SIZES["cylinder"]
_RATES = ("velocity", "acceleration", "deceleration", "jerk")
_DEEPEST, _LARGEST = 200, 1e12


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
    """As written, and infinite if it is not. `limit_of` vets the limits of joints that are to be driven."""
    effort: float
    soft_range: tuple[float, float]
    """Of its <safety_controller>."""
    rates: list[tuple[str, float]]
    """Each bound that its <limit> or a command interface of ros2_control gives, such as ("velocity", 2.0)."""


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
        if (found := find_link(name, names)) is None:
            raise unknown_name("link of the robot", name, names)
        return names.index(found)

    def path(self, link: int) -> list[int]:
        """The links from the root to this one."""
        path = [link]
        while (parent := self.links[path[-1]].parent) >= 0:
            path.append(parent)
        return path[::-1]


def find_link(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that is `name`, perhaps behind a frame prefix."""
    if name in names:
        return name
    prefixed = (each for each in names if each.endswith(f"/{name}"))
    return min(prefixed, key=lambda each: each.count("/"), default=None)


def parse_urdf(urdf: str, what: str = "The robot's URDF") -> Element:
    """The outer element."""
    if len(urdf) > MAX_URDF_BYTES:
        raise InputError(f"{what} is larger than {MAX_URDF_BYTES >> 20} MiB.")
    if "<!ENTITY" in urdf:
        raise InputError(f"{what} defines XML entities, which are not read.")
    try:
        return fromstring(urdf.strip())
    except (ParseError, ValueError) as error:
        raise InputError(f"{what} is not XML: {error}.") from error


def is_xacro(robot: Element) -> bool:
    """Whether this outer element has yet to be expanded."""
    return "${" in "".join(robot.attrib.values()) or any("xacro}" in each.tag for each in robot.iter())


def read_joints(urdf: str, names: Iterable[str]) -> list[Joint]:
    """The named joints, whatever the rest of the URDF is like."""
    robot = parse_urdf(urdf)
    # Only direct children: <transmission> and <ros2_control> hold elements called <joint> too.
    elements = {joint.get("name", ""): joint for joint in robot.findall("joint")}
    joints, interfaces = [], _interfaces(robot)
    for name in names:
        if name not in elements:
            raise unknown_name("joint of the robot", name, elements)
        joints.append(_joint(elements[name], interfaces))
    return joints


def read_description(urdf: str, folder: Path | None = None) -> Description:
    """Raises InputError unless the text describes one tree of links."""
    robot = parse_urdf(urdf)
    if robot.tag != "robot":
        raise InputError(f"This is no URDF: its outer element is <{robot.tag}>, not <robot>.")
    if is_xacro(robot):
        raise InputError("The robot's description is a xacro file. Expand it first: xacro FILE > robot.urdf")
    links, joints = (_by_name(robot, tag) for tag in ("link", "joint"))
    if len(links) > MAX_LINKS:
        raise InputError(f"The robot's URDF has {len(links):,} links; at most {MAX_LINKS:,} are read.")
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
    waiting, interfaces = [(roots[0], -1, 0)], _interfaces(robot)
    while waiting:
        name, index, depth = waiting.pop()
        if depth > _DEEPEST:
            raise InputError(f"The robot's URDF has a chain of over {_DEEPEST} links.")
        waiting += [(child, len(ordered), depth + 1) for child in reversed(children[name])]
        carrier = _joint(carriers[name], interfaces) if name in carriers else None
        ordered.append(_link(links[name], index, carrier))
    if len(ordered) < len(links):
        raise InputError("Some links of the robot's URDF form a loop; a URDF must be a tree.")
    movable = [name for name, joint in joints.items() if joint.get("type", "").strip() in MOVABLE]
    return Description(
        urdf, folder, robot.get("name", "robot"), ordered, movable, _exclusions(robot, [*links])
    )


def origin_of(element: Element) -> Placement:
    """What its <origin> says. Raises ValueError."""
    origin = element.find("origin")
    position = _numbers(origin, "xyz", 3, (0, 0, 0))
    if not _attribute(origin, "quat_xyzw"):
        roll, pitch, yaw = _numbers(origin, "rpy", 3, (0, 0, 0))
        return Placement(about_axis(2, yaw) @ about_axis(1, pitch) @ about_axis(0, roll), position)
    if _attribute(origin, "rpy"):
        raise ValueError("its origin has both rpy and quat_xyzw")
    quaternion = np.roll(_numbers(origin, "quat_xyzw", 4), 1)
    if not (length := np.linalg.norm(quaternion)):
        raise ValueError("its quat_xyzw is zero")
    return Placement(matrix_from_quaternion(quaternion / length), position)


def origin_attributes(origin: Placement) -> dict[str, str]:
    """The `xyz` and `rpy` of an <origin>. Taking the yaw out first keeps this exact at a pitch of 90°."""
    yaw = np.arctan2(origin.rotation[1, 0], origin.rotation[0, 0])
    rest = about_axis(2, -yaw) @ origin.rotation
    rpy = np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw])
    return {"xyz": " ".join(map(str, origin.position.tolist())), "rpy": " ".join(map(str, rpy.tolist()))}


def _exclusions(robot: Element, links: list[str]) -> frozenset[frozenset[str]]:
    """They stand in the URDF as they would in an SRDF. Other readers of URDFs skip these elements."""
    pairs = [(each.get("link1", ""), each.get("link2", "")) for each in robot.findall("disable_collisions")]
    found = {name: link for name in set().union(*pairs) if (link := find_link(name, links))}
    return frozenset(frozenset((found[a], found[b])) for a, b in pairs if a != b and {a, b} <= found.keys())


def _interfaces(robot: Element) -> dict[str, list[Element]]:
    """ros2_control's command interfaces, by joint."""
    return {
        joint.get("name", ""): joint.findall("command_interface")
        for joint in robot.findall("ros2_control/joint")
    }


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in robot.findall(tag):
        if not (name := element.get("name", "")):
            raise InputError(f"A <{tag}> of the robot's URDF has no name.")
        if elements.setdefault(name, element) is not element:
            raise InputError(f"The robot's URDF has two {tag}s called {name}.")
    return elements


def _link(element: Element, parent: int, joint: Joint | None) -> Link:
    try:
        collisions, visuals = (
            [_shape(each, solid) for each in element.findall(tag) for solid in each.findall("geometry/*")[:1]]
            for tag in ("collision", "visual")
        )
        inertial = _inertial(element.find("inertial"))
    except ValueError as error:
        raise _unreadable(element, error) from error
    return Link(element.attrib["name"], parent, joint, collisions, visuals, inertial)


def _joint(element: Element, interfaces: dict[str, list[Element]]) -> Joint:
    name, kind = element.get("name", ""), element.get("type", "").strip()
    limit, soft, mimic = (element.find(tag) for tag in ("limit", "safety_controller", "mimic"))
    try:
        if kind not in MOVABLE + _IMMOVABLE:
            raise ValueError(f"its type is '{kind}', not one of {', '.join(MOVABLE + _IMMOVABLE)}")
        axis = _numbers(element.find("axis"), "xyz", 3, (1, 0, 0))
        if kind in MOVABLE:
            if not (length := np.linalg.norm(axis)):
                raise ValueError("its axis is zero")
            axis = axis / length
        follows = None
        if mimic is not None and kind in MOVABLE:
            factors = _number(mimic, "multiplier", 1.0), _number(mimic, "offset", 0.0)
            follows = Mimic(_attribute(mimic, "joint"), *factors)
        lower, upper, effort = (_bound(limit, key, 0.0) for key in ("lower", "upper", "effort"))
        span = (-np.inf, np.inf) if kind == "continuous" or limit is None else (lower, upper)
        soft_span = _bound(soft, "soft_lower_limit", -np.inf), _bound(soft, "soft_upper_limit", np.inf)
        rates = _rates(limit, interfaces.get(name, []))
        return Joint(name, kind, origin_of(element), axis, follows, span, effort, soft_span, rates)
    except ValueError as error:
        raise _unreadable(element, error) from error


def _rates(limit: Element | None, interfaces: list[Element]) -> list[tuple[str, float]]:
    rates = [(name, _bound(limit, name, np.inf)) for name in _RATES]
    for interface in interfaces:
        if (name := interface.get("name", "")) in _RATES:
            ends = [each.text for each in interface.findall("param") if each.get("name") in ("min", "max")]
            rates += [(name, size) for text in ends if text and (size := abs(float(text))) > 0]
    return rates


def _unreadable(element: Element, error: ValueError) -> InputError:
    return InputError(f"The robot's {element.tag} {element.get('name')} cannot be read: {error}.")


def _shape(element: Element, solid: Element) -> Shape:
    if solid.tag == "mesh":
        size = _numbers(solid, "scale", 3, (1, 1, 1))
    elif solid.tag in _SIZES:
        size = np.concatenate([_numbers(solid, name, count) for name, count in _SIZES[solid.tag].items()])
    else:
        raise ValueError(f"<{solid.tag}> is no shape that a URDF can have")
    return Shape(solid.tag, size, _attribute(solid, "filename"), origin_of(element))


def _inertial(element: Element | None) -> Inertial | None:
    if element is None:
        return None
    entries = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    tensor = np.reshape([_number(element.find("inertia"), name, 0.0) for name in entries], (3, 3))
    return Inertial(_number(element.find("mass"), "value", 0.0), tensor, origin_of(element))


def _attribute(element: Element | None, name: str) -> str:
    return "" if element is None else element.get(name, "")


def _bound(element: Element | None, name: str, default: float) -> float:
    """A limit, which may be huge or infinite to say that there is none."""
    if not (text := _attribute(element, name).strip()):
        return default
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if np.isnan(value):
        raise ValueError(f"its {name} is {text}")
    return min(max(value, -_LARGEST), _LARGEST)


def _number(element: Element | None, name: str, default: float) -> float:
    return float(_numbers(element, name, 1, (default,))[0])


def _numbers(element: Element | None, name: str, count: int, default: tuple[float, ...] = ()) -> Array:
    text = _attribute(element, name)
    try:
        values = np.array(text.split() or default, dtype=float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not (np.abs(values) < _LARGEST).all():
        raise ValueError(f"{name} needs {'a number' if count == 1 else f'{count} numbers'}, not '{text}'")
    return values


_log = logging.getLogger(__name__)


def with_exclusions(description: Description, srdf: str) -> Description:
    """The robot with the pairs that this text of an SRDF disables, beside those that it had."""
    semantics, robot = parse_urdf(srdf, "The SRDF"), parse_urdf(description.urdf)
    pairs = [(each.get("link1", ""), each.get("link2", "")) for each in semantics.iter("disable_collisions")]
    if not pairs:
        raise InputError("This has no <disable_collisions>, which is all that is read of an SRDF.")
    links = [link.name for link in description.links]
    unknown = sorted(name for name in set().union(*pairs) if not find_link(name, links))
    known = [pair for pair in pairs if set(pair).isdisjoint(unknown)]
    if not known:
        raise InputError(f"This SRDF is for another robot: {description.name} has no {', '.join(unknown)}.")
    if unknown:
        _log.warning(f"The SRDF's pairs with {', '.join(unknown)} are not used: the robot has no such link.")
    if semantics.find("disable_default_collisions") is not None:
        _log.warning("The SRDF's <disable_default_collisions> are not used.")
    for first, second in known:
        SubElement(robot, "disable_collisions", link1=first, link2=second)
    return read_description(tostring(robot, encoding="unicode"), description.folder)
