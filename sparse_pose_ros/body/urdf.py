"""The body as a URDF of spheres and cylinders, with the links and joints of `joint_angles`."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from sparse_pose_ros.body.joint_angles import (
    LINK_FROM_BONE,
    JointNames,
    angle_axes,
    angle_limits,
    angle_names,
)
from sparse_pose_ros.body.robot_state import Connection, fixed_connections, revolute_connections
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.shapes import COLOURS, Part, body_parts
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, JOINTS, PARENTS

# URDF demands both of a revolute joint. They are beyond any person, so that no tool clips the motion.
_EFFORT_AND_VELOCITY = {"effort": "1000", "velocity": "100"}
_TAPER_STEP = 0.1  # A cone is drawn as cylinders whose radii differ by at most this share.


def human_urdf(joints: Array, prefix: str = "", joint_names: JointNames = ESTIMATED_JOINTS) -> str:
    """The URDF of the body with T-pose `joints` (24, 3), in which the named joints move.

    Names of links, not of joints, take the `prefix`.
    """
    robot = Element("robot", name="human")
    for colour, rgb in COLOURS.items():
        SubElement(SubElement(robot, "material", name=colour), "color", rgba=_text((*rgb, 1)))
    links = [SubElement(robot, "link", name=prefix + name) for name in JOINTS]
    for part in body_parts(joints):
        _add_visuals(links[part.joint], part)

    fixed = {connection.child: connection for connection in fixed_connections(joints, joint_names)}
    for name in JOINTS[1:]:
        if name in fixed:
            _add_joint(robot, "fixed", fixed[name], prefix)
        else:
            _add_revolute_joints(robot, joints, name, prefix)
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
            fixed = f"{JOINTS[joint]}_fixed"
            name = fixed if fixed in origins else angle_names((JOINTS[joint],))[0]
            joints[joint] = joints[parent] + origins[name] @ LINK_FROM_BONE[parent]
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"not the URDF of this package's human ({error})") from error
    return joints


def _text(values: Iterable[float], digits: int = 12) -> str:
    return " ".join(f"{round(float(value), digits) + 0.0:.{digits}g}" for value in values)


def _add_joint(robot: Element, kind: str, connection: Connection, prefix: str) -> Element:
    joint = SubElement(robot, "joint", name=connection.name, type=kind)
    SubElement(joint, "parent", link=prefix + connection.parent)
    SubElement(joint, "child", link=prefix + connection.child)
    SubElement(joint, "origin", xyz=_text(connection.origin), rpy="0 0 0")
    return joint


def _add_revolute_joints(robot: Element, joints: Array, name: str, prefix: str) -> None:
    """The three that stand for one joint of the body, and the two links between them."""
    connections = revolute_connections(joints, (name,))
    for connection in connections[:2]:
        SubElement(robot, "link", name=prefix + connection.child)
    for connection, axis, limits in zip(
        connections, angle_axes((name,))[0], angle_limits((name,)), strict=True
    ):
        element = _add_joint(robot, "revolute", connection, prefix)
        SubElement(element, "axis", xyz=_text(axis))
        lower, upper = map(repr, limits.tolist())
        SubElement(element, "limit", _EFFORT_AND_VELOCITY, lower=lower, upper=upper)


class Primitive(NamedTuple):
    """A sphere, or a cylinder along z that is pitched and then yawed, in a link's frame."""

    kind: str
    centre: Array
    radius: float
    length: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0


def primitives(part: Part) -> Iterator[Primitive]:
    """What fills a part's hull: its balls, and cylinders from each to each."""
    balls = list(zip(part.centres @ LINK_FROM_BONE[part.joint].T, part.radii, strict=True))
    for centre, radius in balls:
        yield Primitive("sphere", centre, radius)
    for (start, first), (end, second) in combinations(balls, 2):
        x, y, z = span = end - start
        length = float(np.linalg.norm(span))
        tapers = length > 2 * max(first, second)
        count = 1 + int(tapers * abs(np.log(second / first)) / _TAPER_STEP)
        pitch, yaw = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        for share in (np.arange(count) + 0.5) / count:
            radius = first + share * (second - first)
            yield Primitive("cylinder", start + share * span, radius, length / count, pitch, yaw)


def _add_visuals(link: Element, part: Part) -> None:
    for kind, centre, radius, length, pitch, yaw in primitives(part):
        visual = SubElement(link, "visual")
        SubElement(visual, "origin", xyz=_text(centre, 4), rpy=_text((0, pitch, yaw), 4))
        sizes = {"radius": radius, "length": length} if length else {"radius": radius}
        SubElement(
            SubElement(visual, "geometry"), kind, {key: _text([size], 4) for key, size in sizes.items()}
        )
        SubElement(visual, "material", name=part.colour)
