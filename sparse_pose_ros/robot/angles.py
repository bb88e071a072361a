"""The human angles that a robot can follow: those of `joint_states`, and shoulder pitch, roll and yaw.

The body's own shoulder axes are oblique. Most robots' are not: from an arm that hangs, they turn about y
(pitch, negative forward), then x (roll, positive to the left), then z (yaw), on either side.
"""

import numpy as np

from sparse_pose_ros.body.joint_angles import AXES, angle_names
from sparse_pose_ros.body.rotations import Array, about_axis, matrix_from_rotvec, wrap_angle
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, EXTRA_JOINTS
from sparse_pose_ros.robot.wearer import LIMB_JOINTS, Wearer

_JOINTS = ESTIMATED_JOINTS + EXTRA_JOINTS
_SHOULDERS = ("left_shoulder", "right_shoulder")
HUMAN_ANGLES = angle_names(_JOINTS) + tuple(
    f"{joint}_{name}" for joint in _SHOULDERS for name in ("pitch", "roll", "yaw")
)

# Of the two solutions for a rotation, the one nearer to this is taken: the middle of a person's range.
_MIDDLE = np.radians([-60.0, 0.0, 0.0])
_SIDEWAYS = np.sin(np.radians(20.0))


def limb_of(angle: str) -> str:
    """The limb to which one of HUMAN_ANGLES belongs."""
    return next(limb for limb, joints in LIMB_JOINTS.items() if angle.rpartition("_")[0] in joints)


def human_angles(wearer: Wearer, before: Array | None = None) -> tuple[Array, Array]:
    """HUMAN_ANGLES and their standard deviations in radians. `before` holds the angles of the pose before.

    A wrist or an ankle that is not estimated is straight, with an infinite standard deviation.
    """
    angles, variances = np.zeros((len(HUMAN_ANGLES) // 3, 3)), np.full((len(HUMAN_ANGLES) // 3, 3), np.inf)
    given = [_JOINTS.index(joint) for joint in wearer.joints]
    angles[given], variances[given] = (
        wearer.angles.reshape(-1, 3),
        wearer.covariance.diagonal(axis1=1, axis2=2),
    )
    for row, joint in enumerate(map(_JOINTS.index, _SHOULDERS), start=len(_JOINTS)):
        last_pitch = None if before is None else before[3 * row]
        angles[row], spin = pitch_roll_yaw(AXES[joint], angles[joint], last_pitch)
        variances[row] = np.abs((spin @ wearer.covariance[joint] @ spin.T).diagonal())
    return angles.ravel(), np.sqrt(variances.ravel())


def pitch_roll_yaw(axes: Array, angles: Array, last_pitch: float | None = None) -> tuple[Array, Array]:
    """The same rotation as three `angles` about `axes` (rows), and how it turns with those angles.

    The second result (3, 3) takes their changes to the arm's turn about the axes of pitch, roll and yaw. With
    the arm out to the side, pitch and yaw share an axis and noise would spin them against each other. So within
    20° of that, pitch is the more reluctant to leave `last_pitch` the nearer the arm is, and yaw does the rest.
    """
    first, second, third = matrix_from_rotvec(angles[:, None] * axes)
    rotation = first @ second @ third
    pitch = np.arctan2(rotation[0, 2], rotation[2, 2])
    solutions = [_with_pitch(rotation, each) for each in (pitch, pitch + np.pi)]
    solution = min(solutions, key=lambda each: np.square(each - _MIDDLE).sum())
    if last_pitch is not None and (off_side := np.hypot(rotation[0, 2], rotation[2, 2])) < _SIDEWAYS:
        solution = _with_pitch(
            rotation, last_pitch + (off_side / _SIDEWAYS) ** 4 * (solution[0] - last_pitch)
        )
    own_axes = np.stack([(0, 1, 0), about_axis(1, solution[0])[:, 0], rotation[:, 2]])
    return solution, own_axes @ np.stack([axes[0], first @ axes[1], first @ second @ axes[2]], axis=1)


def _with_pitch(rotation: Array, pitch: float) -> Array:
    """This pitch, and the roll and yaw that make up the rest of a rotation, each within half a turn of _MIDDLE."""
    rest = about_axis(1, -pitch) @ rotation
    roll, yaw = np.arctan2(-rest[1, 2], rest[2, 2]), np.arctan2(-rest[0, 1], rest[0, 0])
    return _MIDDLE + wrap_angle(np.array([pitch, roll, yaw]) - _MIDDLE)
