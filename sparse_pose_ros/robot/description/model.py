"""A description as a MuJoCo model, with its root fixed in the world.

MuJoCo's own importer reads neither `package://` paths nor COLLADA meshes, so the model is written out here.
Link i is body `link i`, whose id is i + 1, and hull i is geom `hull i`.
"""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.errors import InputError, require, unknown_name
from sparse_pose_ros.robot.description.hulls import Hull
from sparse_pose_ros.robot.description.urdf import MOVABLE, Description, Inertial, Placement

_LEAST_MASS, _LEAST_INERTIA = 1e-3, 1e-7


def model_xml(description: Description, hulls: Sequence[Hull]) -> Element:
    """The MJCF, to which more may be added before `compile_model`."""
    root = Element("mujoco")
    SubElement(root, "compiler", angle="radian", balanceinertia="true", inertiafromgeom="false")
    assets, world = SubElement(root, "asset"), SubElement(root, "worldbody")
    bodies: list[Element] = []
    for link in description.links:
        body = SubElement(bodies[link.parent] if link.joint else world, "body", name=f"link {len(bodies)}")
        bodies.append(body)
        SubElement(body, "inertial", _inertial(link.inertial))
        if link.joint:
            body.attrib |= _placed(link.joint.origin)
            if link.joint.kind in MOVABLE:
                kind = "slide" if link.joint.kind == "prismatic" else "hinge"
                SubElement(body, "joint", name=link.joint.name, type=kind, axis=numbers(link.joint.axis))
    for index, hull in enumerate(hulls):
        name = f"hull {index}"
        SubElement(assets, "mesh", name=name, vertex=numbers(hull.corners))
        SubElement(bodies[hull.link], "geom", name=name, type="mesh", mesh=name)
    return root


def compile_model(xml: Element) -> Any:
    """The MjModel."""
    try:
        return require("mujoco", "robot").MjModel.from_xml_string(tostring(xml, encoding="unicode"))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"MuJoCo cannot build the robot: {' '.join(str(error).split())}") from error


def numbers(values: ArrayLike) -> str:
    """As an attribute of MJCF."""
    return " ".join(f"{value:.9g}" for value in np.ravel(values).tolist())


class Coupling:
    """How the M movable joints, in MuJoCo's order, follow from the N free ones, which mimic no other."""

    def __init__(self, description: Description) -> None:
        self.links = [
            index for index, link in enumerate(description.links) if link.joint and link.joint.kind in MOVABLE
        ]
        """(M,) the link that each movable joint carries."""
        self.joints = [joint for index in self.links if (joint := description.links[index].joint)]
        self.free = [joint.name for joint in self.joints if not joint.mimic]
        self.matrix, self._offset = np.zeros((len(self.joints), len(self.free))), np.zeros(len(self.joints))
        by_name = {joint.name: joint for joint in self.joints}
        for row, joint in enumerate(self.joints):
            factor, seen = 1.0, {joint.name}
            while joint.mimic:
                leader, multiplier, offset = joint.mimic
                if leader not in by_name:
                    raise unknown_name(f"joint for {joint.name} to mimic,", leader, by_name)
                if leader in seen:
                    raise InputError(f"The robot's joint {leader} mimics itself, directly or through others.")
                seen.add(leader)
                self._offset[row] += factor * offset
                factor, joint = factor * multiplier, by_name[leader]
            self.matrix[row, self.free.index(joint.name)] = factor

    def movable(self, free: Array) -> Array:
        """(..., M) positions from (..., N)."""
        return free @ self.matrix.T + self._offset

    def ranges(self) -> Array:
        """(N, 2) where each free joint keeps itself and its mimics within their ranges, as far as it can."""
        ranges = np.array([joint.range for joint in self.joints if not joint.mimic]).reshape(-1, 2)
        for row, column in zip(*np.nonzero(self.matrix), strict=True):
            low, high = np.sort((self.joints[row].range - self._offset[row]) / self.matrix[row, column])
            low, high = max(low, ranges[column, 0]), min(high, ranges[column, 1])
            if low < high:
                ranges[column] = low, high
        return ranges


def _placed(placement: Placement) -> dict[str, str]:
    return {"pos": numbers(placement.position), "quat": numbers(quaternion_from_matrix(placement.rotation))}


def _inertial(inertial: Inertial | None) -> dict[str, str]:
    """URDFs often leave out masses or give impossible ones, which MuJoCo would refuse."""
    mass, tensor, origin = inertial or Inertial(0.0, np.zeros((3, 3)), Placement(np.eye(3), np.zeros(3)))
    moments, axes = np.linalg.eigh(tensor)
    principal = Placement(origin.rotation @ axes * np.linalg.det(axes), origin.position)
    return _placed(principal) | {
        "mass": numbers(max(mass, _LEAST_MASS)),
        "diaginertia": numbers(np.maximum(moments, _LEAST_INERTIA)),
    }
