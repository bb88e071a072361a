"""A robot's links as TF frames, and where it stands beside the wearer."""

from collections.abc import Mapping
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec, quaternion_from_matrix
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.locations import find_mesh
from sparse_pose_ros.robot.description.urdf import MOVABLE, Description, parse_urdf

PLACE = (0.0, -1.45, 0.0)
"""Metres from where the operator calibrates: to their right, clear of the demo's walk."""
TABLE_HEIGHT = 0.75
_SMALL, _FLAT_BASE = 1.2, 0.1


class Transform(NamedTuple):
    """parent_from_child."""

    parent: str
    child: str
    position: Array
    """(3,) metres."""
    orientation: Array
    """(4,) as (w, x, y, z)."""


def stand(lowest: float, highest: float) -> tuple[float, bool]:
    """The height of the root of a robot that extends this far in z, and whether it is small enough for a table."""
    on_table = highest - lowest < _SMALL
    return TABLE_HEIGHT * on_table + (-lowest if lowest < -_FLAT_BASE else 0.0), on_table


def link_transforms(description: Description, positions: Mapping[str, float] | None) -> list[Transform]:
    """Those across the movable joints at these `positions`, or with None, those across the fixed joints."""
    chosen = [
        (link, link.joint)
        for link in description.links
        if link.joint and (link.joint.kind in MOVABLE) == (positions is not None)
    ]
    if not chosen:
        return []
    travel = np.array([joint.axis * (positions or {}).get(joint.name, 0.0) for _, joint in chosen])
    slides = np.array([[joint.kind == "prismatic"] for _, joint in chosen])
    turns = np.array([joint.origin.rotation for _, joint in chosen]) @ matrix_from_rotvec(travel * ~slides)
    return [
        Transform(
            description.links[link.parent].name,
            link.name,
            joint.origin.position + joint.origin.rotation @ shift,
            turn,
        )
        for (link, joint), shift, turn in zip(
            chosen, travel * slides, quaternion_from_matrix(turns), strict=True
        )
    ]


def portable_urdf(description: Description, prefix: str) -> str:
    """The URDF for a topic: with a prefix before each link's name, and the full path of each mesh that is found."""
    robot = parse_urdf(description.urdf)
    for link in robot.findall("link"):
        link.attrib["name"] = prefix + link.attrib["name"]
    for end in robot.findall("joint/*[@link]"):
        end.attrib["link"] = prefix + end.attrib["link"]
    for mesh in robot.findall("link/*/geometry/mesh"):
        try:
            mesh.set(
                "filename", f"file://{find_mesh(mesh.get('filename', ''), description.folder).absolute()}"
            )
        except InputError:
            continue  # Whoever needs it will say so.
    return ElementTree.tostring(robot, encoding="unicode")
