"""A pose as a robot's state: joint velocities and the transforms between the URDF's links."""

from itertools import pairwise

import numpy as np

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, AXES, LINK_FROM_BONE
from sparse_pose_ros.body.rotations import Array, inverse, one_quaternion, quaternion_from_matrix, rotate
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, PARENTS, bone_offsets

WORLD_FRAME = "odom"
_ROOT_FROM_LINK = LINK_FROM_BONE[0].T.copy()
_FIXED = [joint for joint in range(1, len(JOINTS)) if joint not in ESTIMATED]


def _moving_links() -> list[tuple[str, str]]:
    links = [(WORLD_FRAME, JOINTS[0])]
    for index, joint in enumerate(ESTIMATED):
        between = [f"{name}_link" for name in ANGLE_NAMES[3 * index : 3 * index + 2]]
        chain = [JOINTS[PARENTS[joint]], *between, JOINTS[joint]]
        links += pairwise(chain)
    return links


MOVING_LINKS = _moving_links()
"""(parent, child) of the 46 transforms on /tf: the pelvis in the world, then one per angle."""
FIXED_LINKS = [(JOINTS[PARENTS[joint]], JOINTS[joint]) for joint in _FIXED]
"""(parent, child) of the transforms on /tf_static, none of which rotates."""


def _origins(joints: Array) -> Array:
    return rotate(LINK_FROM_BONE[[0, *PARENTS[1:]]], bone_offsets(joints))


def fixed_translations(joints: Array) -> Array:
    """(8, 3) metres, for FIXED_LINKS, from rest `joints` (24, 3)."""
    return _origins(joints)[_FIXED]


def moving_translations(joints: Array) -> Array:
    """(46, 3) metres, for MOVING_LINKS. The first is zero, and stands for the pelvis's position."""
    translations = np.zeros((len(MOVING_LINKS), 3))
    translations[1::3] = _origins(joints)[ESTIMATED]
    return translations


def root_quaternion(world_from_root: Array) -> Array:
    """(..., 4) the pelvis link in the world as (x, y, z, w), from the root bone's rotation (..., 3, 3)."""
    return quaternion_from_matrix(world_from_root @ _ROOT_FROM_LINK)[..., [1, 2, 3, 0]]


def one_root_quaternion(world_from_root: Array) -> list[float]:
    """`root_quaternion` for one pose, in plain floats."""
    w, x, y, z = one_quaternion(world_from_root.dot(_ROOT_FROM_LINK))
    return [x, y, z, w]


def angle_quaternions(angles: Array) -> Array:
    """(..., 45, 4) as (x, y, z, w), for all but the first of MOVING_LINKS."""
    half = angles[..., None] / 2
    return np.concatenate([np.sin(half) * AXES.reshape(-1, 3), np.cos(half)], axis=-1)


def angle_velocities(before: Array, after: Array, seconds: float | Array) -> Array:
    """rad/s from two sets of angles, the short way round."""
    return ((after - before + np.pi) % (2 * np.pi) - np.pi) / seconds


_ROWS, _COLUMNS = np.nonzero(np.kron(np.eye(len(ESTIMATED)), np.ones((3, 3))))


def full_covariance(blocks: Array) -> Array:
    """(45, 45) from each joint's (15, 3, 3). Correlations between joints are not estimated."""
    matrix = np.zeros((len(ANGLE_NAMES), len(ANGLE_NAMES)))
    matrix[_ROWS, _COLUMNS] = (blocks + inverse(blocks)).ravel() / 2  # Symmetric to the last bit.
    return matrix
