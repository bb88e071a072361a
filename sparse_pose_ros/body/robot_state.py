"""A pose as a robot's state: joint velocities and the transforms between the URDF's links."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.joint_angles import LINK_FROM_BONE, JointNames, angle_axes, angle_names
from sparse_pose_ros.body.rotations import (
    Array,
    inverse,
    matrix_from_quaternion,
    quaternion_from_matrix,
    rotate,
    wrap_angle,
)
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS, bone_offsets, joint_indices

WORLD_FRAME = "odom"


class Connection(NamedTuple):
    """One of the URDF's joints."""

    name: str
    parent: str
    child: str
    """The names of two links."""
    origin: Array
    """(3,) metres from the parent link to the child, in the parent's axes."""


def _origins(joints: Array) -> Array:
    return rotate(LINK_FROM_BONE[[0, *PARENTS[1:]]], bone_offsets(joints))


def revolute_connections(joints: Array, joint_names: JointNames) -> list[Connection]:
    """One for each angle of the named joints, on the body with T-pose `joints` (24, 3).

    Two links without length lie between a bone's link and its parent's.
    """
    origins, connections = _origins(joints), []
    for name, joint in zip(joint_names, joint_indices(joint_names), strict=True):
        angles = angle_names((name,))
        links = (JOINTS[PARENTS[joint]], f"{angles[0]}_link", f"{angles[1]}_link", name)
        offsets = (origins[joint], np.zeros(3), np.zeros(3))
        for angle, (parent, child), offset in zip(angles, pairwise(links), offsets, strict=True):
            connections.append(Connection(angle, parent, child, offset))
    return connections


def fixed_connections(joints: Array, joint_names: JointNames) -> list[Connection]:
    """One for each joint but the pelvis and the named ones, on the body with T-pose `joints` (24, 3)."""
    return [
        Connection(f"{name}_fixed", JOINTS[parent], name, origin)
        for name, parent, origin in zip(JOINTS, PARENTS, _origins(joints), strict=True)
        if parent >= 0 and name not in joint_names
    ]


def root_quaternion(world_from_root: Array) -> Array:
    """(..., 4) the pelvis link in the world, from the root bone's rotation (..., 3, 3)."""
    return quaternion_from_matrix(world_from_root @ inverse(LINK_FROM_BONE[0]))


def root_rotation(quaternion: Array) -> Array:
    """The inverse of `root_quaternion`."""
    return matrix_from_quaternion(quaternion) @ LINK_FROM_BONE[0]


def angle_quaternions(angles: Array, joint_names: JointNames) -> Array:
    """(..., 3 J, 4) the turn of each of `revolute_connections`, from their angles (..., 3 J)."""
    half = angles[..., None] / 2
    return np.concatenate([np.cos(half), np.sin(half) * angle_axes(joint_names).reshape(-1, 3)], axis=-1)


def angle_velocities(before: Array, after: Array, seconds: float | Array) -> Array:
    """rad/s from two sets of angles, the short way round."""
    return wrap_angle(after - before) / seconds


def full_covariance(blocks: Array) -> Array:
    """The block-diagonal (3 J, 3 J) of each joint's (J, 3, 3). Correlations between joints are not estimated."""
    count = len(blocks)
    matrix, each = np.zeros((count, 3, count, 3)), np.arange(count)
    matrix[each, :, each, :] = (blocks + inverse(blocks)) / 2  # Symmetric to the last bit.
    return matrix.reshape(3 * count, 3 * count)
