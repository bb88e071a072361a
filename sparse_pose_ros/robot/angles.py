"""The human angles that a robot can follow: those of `joint_states`, and shoulder pitch, roll and yaw.

The body's own shoulder axes are oblique. Most robots' are not: from an arm that hangs, they turn about y
(pitch, negative forward), then x (roll, positive to the left), then z (yaw), on either side.
"""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, AXES
from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS
from sparse_pose_ros.errors import InputError

_SHOULDERS = ("left_shoulder", "right_shoulder")
HUMAN_ANGLES = ANGLE_NAMES + tuple(
    f"{joint}_{name}" for joint in _SHOULDERS for name in ("pitch", "roll", "yaw")
)

# Of the two solutions for a rotation, the one nearer to this is taken: the middle of a person's range.
_MIDDLE = np.radians([-60.0, 0.0, 0.0])
_LOCKED = 1e-6


def human_angles(names: Sequence[str], positions: Array, covariance: Array) -> tuple[Array, Array]:
    """HUMAN_ANGLES and their standard deviations in radians, from the fields of a message."""
    count = len(names)
    if positions.size != count or covariance.size != count**2:
        raise InputError(f"{count} names, {positions.size} positions and {covariance.size} covariances")
    index = {name: i for i, name in enumerate(names)}
    if missing := [name for name in ANGLE_NAMES if name not in index]:
        raise InputError(f"{missing[0]} is missing")
    order = [index[name] for name in ANGLE_NAMES]
    positions, covariance = positions[order], covariance.reshape(count, count)[np.ix_(order, order)]
    if not ((np.abs(positions) < 4 * np.pi).all() and (np.abs(covariance) < 1e30).all()):
        raise InputError("a number is not finite, or out of range")
    if (covariance.diagonal() < 0).any():
        raise InputError("a variance is negative")

    angles, variances = [positions], [covariance.diagonal()]
    for joint in map(ESTIMATED_JOINTS.index, _SHOULDERS):
        own = slice(3 * joint, 3 * joint + 3)
        conventional, jacobian = pitch_roll_yaw(AXES[joint], positions[own])
        angles.append(conventional)
        variances.append(np.abs((jacobian @ covariance[own, own] @ jacobian.T).diagonal()))
    return np.concatenate(angles), np.sqrt(np.concatenate(variances))


def pitch_roll_yaw(axes: Array, angles: Array) -> tuple[Array, Array]:
    """The same rotation as three `angles` about `axes` (rows), and the derivative (3, 3) by those angles.

    With the arm straight out to the side, pitch and yaw share an axis and their derivatives are huge.
    """
    first, second, third = matrix_from_rotvec(angles[:, None] * axes)
    rotation = first @ second @ third
    pitch = np.arctan2(rotation[0, 2], rotation[2, 2])
    sin, cos = np.sin(pitch), np.cos(pitch)
    unpitch = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    rest = unpitch @ rotation
    roll, yaw = np.arctan2(-rest[1, 2], rest[2, 2]), np.arctan2(-rest[0, 1], rest[0, 0])

    spin = unpitch @ np.stack([axes[0], first @ axes[1], first @ second @ axes[2]], axis=1)
    yaw_rate = spin[2] / max(np.cos(roll), _LOCKED)
    jacobian = np.stack([spin[1] + np.sin(roll) * yaw_rate, spin[0], yaw_rate])

    solutions = np.array([[pitch, roll, yaw], [pitch + np.pi, np.pi - roll, yaw + np.pi]])
    near, far = (solutions - _MIDDLE + np.pi) % (2 * np.pi) - np.pi
    if far @ far < near @ near:
        return far + _MIDDLE, jacobian * np.array([[1], [-1], [1]])
    return near + _MIDDLE, jacobian
