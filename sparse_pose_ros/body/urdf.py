"""The body as a URDF of spheres and cylinders, with the links and joints of `joint_angles`."""

from collections.abc import Iterable
from itertools import combinations
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, AXES, LIMITS, LINK_FROM_BONE
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.shapes import COLOURS, Part, body_parts
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, PARENTS, bone_offsets

# URDF demands both of a revolute joint. They are beyond any person, so that no tool clips the motion.
_EFFORT_AND_VELOCITY = {"effort": "1000", "velocity": "100"}
_TAPER_STEP = 0.1  # A cone is drawn as cylinders whose radii differ by at most this share.


def human_urdf(joints: Array, prefix: str = "") -> str:
    """The URDF of the body with T-pose `joints` (24, 3). Names of links, not of joints, take the `prefix`."""
    robot = Element("robot", name="human")
    for colour, rgb in COLOURS.items():
        SubElement(SubElement(robot, "material", name=colour), "color", rgba=_text((*rgb, 1)))
    links = [SubElement(robot, "link", name=prefix + name) for name in JOINTS]
    for part in body_parts(joints):
        _add_visuals(links[part.joint], part)

    offsets = bone_offsets(joints)
    for joint, parent in enumerate(PARENTS[1:], start=1):
        origin = LINK_FROM_BONE[parent] @ offsets[joint]
        first, last = prefix + JOINTS[parent], prefix + JOINTS[joint]
        if joint not in ESTIMATED:
            _add_joint(robot, f"{JOINTS[joint]}_fixed", "fixed", first, last, origin)
            continue
        row = ESTIMATED.index(joint)
        names = ANGLE_NAMES[3 * row : 3 * row + 3]
        chain = [first, f"{prefix}{names[0]}_link", f"{prefix}{names[1]}_link", last]
        for between in chain[1:3]:
            SubElement(robot, "link", name=between)
        for index, name in enumerate(names):
            element = _add_joint(
                robot, name, "revolute", chain[index], chain[index + 1], origin * (index == 0)
            )
            SubElement(element, "axis", xyz=_text(AXES[row, index]))
            lower, upper = (repr(float(limit)) for limit in LIMITS[3 * row + index])
            SubElement(element, "limit", _EFFORT_AND_VELOCITY, lower=lower, upper=upper)
    ElementTree.indent(robot)
    return '<?xml version="1.0"?>\n' + ElementTree.tostring(robot, encoding="unicode") + "\n"


def joints_of_urdf(urdf: str) -> Array:
    """The `joints` (24, 3) from which `human_urdf` made this text. Raises ValueError for any other."""
    try:
        origins = {
            element.attrib["name"]: np.array(origin.attrib["xyz"].split(), dtype=float)
            for element in ElementTree.fromstring(urdf).findall("joint")
            for origin in element.findall("origin[@xyz]")
        }
        joints = np.zeros((len(JOINTS), 3))
        for joint, parent in enumerate(PARENTS[1:], start=1):
            name = ANGLE_NAMES[3 * ESTIMATED.index(joint)] if joint in ESTIMATED else f"{JOINTS[joint]}_fixed"
            joints[joint] = joints[parent] + origins[name] @ LINK_FROM_BONE[parent]
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"not the URDF of this package's human ({error})") from error
    return joints


def _text(values: Iterable[float], digits: int = 12) -> str:
    return " ".join(f"{round(float(value), digits) + 0.0:.{digits}g}" for value in values)


def _add_joint(robot: Element, name: str, kind: str, parent: str, child: str, origin: Array) -> Element:
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    SubElement(joint, "origin", xyz=_text(origin), rpy="0 0 0")
    return joint


def _add_visuals(link: Element, part: Part) -> None:
    """Fill a part's hull with its balls, and with cylinders from each to each."""

    def add(shape: str, centre: Array, rpy: Iterable[float], **sizes: float) -> None:
        visual = SubElement(link, "visual")
        SubElement(visual, "origin", xyz=_text(centre, 4), rpy=_text(rpy, 4))
        SubElement(
            SubElement(visual, "geometry"), shape, {key: _text([size], 4) for key, size in sizes.items()}
        )
        SubElement(visual, "material", name=part.colour)

    balls = list(zip(part.centres @ LINK_FROM_BONE[part.joint].T, part.radii, strict=True))
    for centre, radius in balls:
        add("sphere", centre, (0, 0, 0), radius=radius)
    for (start, first), (end, second) in combinations(balls, 2):
        x, y, z = span = end - start
        length = float(np.linalg.norm(span))
        tapers = length > 2 * max(first, second)
        count = 1 + int(tapers * abs(np.log(second / first)) / _TAPER_STEP)
        rpy = (0, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
        for share in (np.arange(count) + 0.5) / count:
            add(
                "cylinder",
                start + share * span,
                rpy,
                radius=first + share * (second - first),
                length=length / count,
            )
