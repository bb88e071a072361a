"""Preparing a motion for simulated sensors: calibration poses in front, its place, its size, its loop."""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    heading_of,
    inverse,
    matrix_from_rotvec,
    rotvec_from_matrix,
)
from sparse_pose_ros.body.shapes import relative_size
from sparse_pose_ros.body.skeleton import (
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    pelvis_height,
    rest_joints,
    still_pose,
)
from sparse_pose_ros.sources.simulation.routine_legs import ease

HOLD = 3.0
"""Seconds for which a calibration pose is held."""

_BRAKING_TIME = 0.15
_RETURN_SPEED = 1.0

Posture = tuple[Array, Array]
"""Local rotations (..., 24, 3, 3) and the pelvis position (..., 3)."""


def _first_heading(motion: Motion) -> float:
    root = matrix_from_rotvec(motion.poses[0, 0]) @ ROS_FROM_SMPL.T
    return float(heading_of(root))


def from_origin(motion: Motion, height: float | None = None) -> Motion:
    """The motion in the world that calibration gives: starting above the origin and facing x.

    With a `height` in metres, body and path are scaled to that stature.
    """
    scale = 1.0 if height is None else relative_size(rest_joints(height)) / relative_size(motion.joints)
    turn = about_axis(2, -_first_heading(motion))
    poses = motion.poses.copy()
    poses[:, 0] = rotvec_from_matrix(turn @ matrix_from_rotvec(poses[:, 0]))
    trans = (motion.trans - motion.trans[0] * (1, 1, 0)) @ turn.T
    return Motion(poses, scale * trans, motion.rate, scale * motion.joints)


def _frame(motion: Motion, index: int) -> Posture:
    return matrix_from_rotvec(motion.poses[index]), motion.trans[index]


def _turn(start: Posture, end: Posture) -> Array:
    return rotvec_from_matrix(inverse(start[0]) @ end[0])


def _mix(start: Posture, end: Posture, share: Array, turn: Array | None = None) -> Posture:
    """The frames (N, ...) that lie `share` (N,) of the way from `start` to `end`: the short way, or by `turn`."""
    turn = _turn(start, end) if turn is None else turn
    rotations = start[0] @ matrix_from_rotvec(share[:, None, None] * turn)
    return rotations, start[1] + share[:, None] * (end[1] - start[1])


def _coast(inner: Posture, edge: Posture, rest: Posture, seconds: float, rate: float) -> Posture:
    """Postures that carry on from `inner` through `edge` at the same velocity, and settle at `rest`."""
    time = np.arange(1, max(round(seconds * rate), 1) + 1) / rate
    braking = _mix(inner, edge, 1 + rate * _BRAKING_TIME * (1 - np.exp(-time / _BRAKING_TIME)))
    # A joint that still moves can pass half a turn from its rest, where the short way changes sides.
    turn = _turn(braking, rest)
    jumps = np.linalg.norm(np.diff(turn, axis=0, prepend=turn[:1]), axis=-1) > np.pi
    long_way = jumps.cumsum(axis=0) % 2 == 1
    turn[long_way] *= 1 - 2 * np.pi / np.linalg.norm(turn[long_way], axis=-1, keepdims=True)
    return _mix(braking, rest, ease(time, 0, time[-1]), turn)


def _joined(parts: Sequence[Posture | Motion], like: Motion) -> Motion:
    poses = [part.poses if isinstance(part, Motion) else rotvec_from_matrix(part[0]) for part in parts]
    trans = [part.trans if isinstance(part, Motion) else part[1] for part in parts]
    return Motion(np.concatenate(poses), np.concatenate(trans), like.rate, like.joints)


def with_calibration(
    motion: Motion, poses: Sequence[str | Array] = ("t",), hold: float = HOLD, blend: float = 1.2
) -> Motion:
    """The motion, unchanged, after each of `poses` is held for `hold` seconds and left over `blend` seconds.

    A pose is `t`, `n` or (24, 3, 3) local rotations whose root is relative to standing upright. The body
    holds it where the motion starts, facing the same way.
    """
    upright = about_axis(2, _first_heading(motion)) @ ROS_FROM_SMPL
    scale = relative_size(motion.joints)
    stills = []
    for pose in poses:
        local = still_pose(pose) if isinstance(pose, str) else np.array(pose)
        local[0] = upright @ local[0]
        height = scale * pelvis_height(joint_positions(global_from_local(local), motion.joints / scale))
        stills.append((local, np.append(motion.trans[0, :2], height)))

    parts = []
    for index, still in enumerate(stills):
        parts.append(_mix(still, still, np.zeros(round(hold * motion.rate))))
        if index + 1 < len(stills):
            parts.append(_coast(still, still, stills[index + 1], blend, motion.rate))
        else:
            second = _frame(motion, min(1, len(motion.poses) - 1))
            rotations, trans = _coast(second, _frame(motion, 0), still, blend, motion.rate)
            parts.append((rotations[::-1], trans[::-1]))
    return _joined([*parts, motion], motion)


def looped(motion: Motion) -> Motion:
    """A motion that starts still, followed by a glide back to its first frame."""
    seconds = 1.5 + float(np.linalg.norm(motion.trans[-1] - motion.trans[0])) / _RETURN_SPEED
    back = _coast(_frame(motion, -2), _frame(motion, -1), _frame(motion, 0), seconds, motion.rate)
    return _joined([motion, back], motion)
