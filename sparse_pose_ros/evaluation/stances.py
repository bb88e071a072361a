"""How each captured person stands.

Motion capture gives everyone constant offsets: in CMU's, the knees of someone who stands straight are bent by 20°.
Calibration takes such offsets out, since it calls the wearer's own stance straight. So real sensors report a walk
as it is relative to that stance, and not as it was captured.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    angle_between,
    inverse,
    matrix_from_rotvec,
    rotvec_from_matrix,
)
from sparse_pose_ros.body.skeleton import global_from_local, local_from_global
from sparse_pose_ros.body.standing import ARMS, PART, STANDING, WALKING_TURNS, facing, tilts

_RATE = 4.0  # Instants per second that are looked at.
_LEGS, _UPPER_AND_FOREARMS = np.isin(PART, ("pelvis", "hip", "knee")), np.isin(PART, ("shoulder", "elbow"))


def person_of(name: str) -> str:
    """A clip's name up to the end of its first number, as in `cmu_13`, `CMU/13` or `p4`."""
    return re.split(r"(?<=\d)(?=\D)", name, maxsplit=1)[0]


class Stances:
    """Each person's is worked out when it is first asked for."""

    def __init__(self, clips: Mapping[str, Motion]) -> None:
        self._clips: dict[str, list[Motion]] = defaultdict(list)
        for name, clip in clips.items():
            self._clips[person_of(name)].append(clip)
        self._found: dict[str, Array | None] = {}

    def of(self, name: str) -> Array | None:
        """(24, 3, 3) world_from_bone, facing x, of that clip's person. None if they neither stand nor walk."""
        person = person_of(name)
        if person not in self._found:
            self._found[person] = _stance_in(self._clips[person])
        return self._found[person]


def straightened(clip: Motion, stance: Array, pose: str) -> Motion:
    """The clip as sensors report it after a `t` or `n` pose in this stance. A T-pose does not show how arms hang."""
    offsets = inverse(stance) @ STANDING
    if pose == "t":
        offsets[ARMS] = np.eye(3)
    bones = global_from_local(matrix_from_rotvec(clip.poses)) @ offsets
    return replace(clip, poses=rotvec_from_matrix(local_from_global(bones)))


def _stance_in(clips: list[Motion]) -> Array | None:
    found = [_standing_and_walking(clip) for clip in clips if clip.duration > 1]
    standing, walking = ([turns for each in found for turns in each[kind]] for kind in (0, 1))
    if len(standing) >= _RATE:
        turns = np.median(standing, axis=0)
    elif len(walking) >= 2 * _RATE:
        turns = np.mean(walking, axis=0) - WALKING_TURNS
    else:
        return None
    return matrix_from_rotvec(turns).astype(np.float32) @ STANDING


def _standing_and_walking(clip: Motion) -> tuple[Array, Array]:
    """Rotation vectors (N, 24, 3) from the N-pose, at the instants of either kind."""
    bones, trans = clip.at(clip.times(_RATE))
    bones = inverse(facing(bones[:, 0]))[:, None] @ bones
    speed = np.linalg.norm(np.diff(trans, axis=0), axis=1) * _RATE
    turning = angle_between(bones[1:], bones[:-1])[:, _LEGS | _UPPER_AND_FOREARMS].max(axis=1) * _RATE
    bones, tilt = bones[1:], tilts(bones[1:])
    legs, arms = tilt[:, _LEGS].max(axis=1), tilt[:, _UPPER_AND_FOREARMS].max(axis=1)
    standing = (speed < 0.1) & (turning < 0.4) & (legs < 25) & (arms < 40)
    walking = (speed > 0.6) & (speed < 1.8) & (tilt[:, 0] < 20) & (legs < 75) & (arms < 65)
    walking &= walking.mean() > 0.5  # Otherwise these are only some phases of another gait.
    turns = rotvec_from_matrix(bones @ inverse(STANDING))
    return turns[standing], turns[walking]
