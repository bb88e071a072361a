"""Legs for a scripted routine: feet that step and roll, and the joint rotations that reach them.

Everything here has REP-103 axes (x forward, y left, z up) and is for a body of DEFAULT_HEIGHT.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, rotate
from sparse_pose_ros.body.skeleton import JOINTS, PELVIS_HEIGHT, ROS_FROM_SMPL, rest_joints

_REST = dict(zip(JOINTS, rest_joints() @ ROS_FROM_SMPL.T, strict=True))
HIPS = np.array([_REST["left_hip"], _REST["right_hip"]])
_LEG = float(np.linalg.norm(_REST["left_ankle"] - _REST["left_hip"]))  # Thigh and shank are equally long.
_ANKLE_HEIGHT = PELVIS_HEIGHT + _REST["left_ankle"][2]
_BALL = _REST["left_foot"] - _REST["left_ankle"]
_HEEL = np.array([-0.05, 0.0, -_ANKLE_HEIGHT])

_PUSH_OFF, _HEEL_STRIKE = np.radians([85, 20])
_FULL_STRIDE = 1.15
_CLEARANCE = 0.065


class Step(NamedTuple):
    """One foot's move to a new place on the floor."""

    foot: int
    """0 for the left, 1 for the right."""
    lift: float
    land: float
    """Seconds."""
    place: tuple[float, float, float]
    """The ankle's x and y in metres, and the foot's heading in radians."""


def ease(time: Array, start: float, end: float) -> Array:
    """The minimum-jerk rise from 0 to 1, which is how people move from one rest to another."""
    share = np.clip((time - start) / (end - start), 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def _half_wave(time: Array, start: float, end: float) -> Array:
    """A rise from 0 to 1 that starts and ends more abruptly than `ease`, as a swinging foot does."""
    return (1 - np.cos(np.pi * np.clip((time - start) / (end - start), 0, 1))) / 2


def feet(time: Array, steps: Sequence[Step]) -> tuple[Array, Array, Array]:
    """Ankle positions (T, 2, 3), and the feet's headings (T, 2) and downward pitch (T, 2).

    The feet start under the hips. On the floor a foot only rolls, about its heel or its ball.
    """
    last = HIPS * (1, 1, 0)
    place = np.tile(last, (len(time), 1, 1))
    push, strike, lifted = np.zeros((3, len(time), 2))
    for foot, lift, land, target in steps:
        move = target - last[foot]
        last[foot] = target
        size = min(1.0, float(np.hypot(*move[:2])) / _FULL_STRIDE)
        swing = _half_wave(time, lift, land)
        place[:, foot] += swing[:, None] * move
        lifted[:, foot] += (1.5 + 2.5 * size) * _CLEARANCE * swing * (1 - swing)
        heel_up = ease(time, lift - 0.25, lift + 0.27) - _half_wave(time, lift + 0.05, land - 0.15)
        push[:, foot] += size * _PUSH_OFF * heel_up
        toes_up = _half_wave(time, land - 0.18, land) - _half_wave(time, land - 0.02, land + 0.16)
        strike[:, foot] += size * _HEEL_STRIKE * toes_up
    roll = _BALL - about_axis(1, push) @ _BALL + _HEEL - about_axis(1, -strike) @ _HEEL
    heading = place[..., 2]
    flat = np.concatenate([place[..., :2], _ANKLE_HEIGHT + lifted[..., None]], axis=-1)
    return flat + rotate(about_axis(2, heading), roll), heading, push - strike


def pelvis_height(hips: Array, ankles: Array, knee_flexion: Array, rate: float) -> Array:
    """(T,) the smooth height at which the straighter knee is bent by about `knee_flexion` (T,) radians.

    `hips` and `ankles` are (T, 2, 3), the hips as they would be with the pelvis at z = 0.
    """
    reach = _LEG * np.cos(knee_flexion / 2)[:, None]
    apart = np.square(hips - ankles)[..., :2].sum(axis=-1)
    highest = (ankles[..., 2] + np.sqrt(reach**2 - apart) - hips[..., 2]).min(axis=1)
    return gaussian_filter1d(minimum_filter1d(highest, round(0.08 * rate)), 0.05 * rate)


def leg_rotations(hips: Array, ankles: Array, heading: Array) -> tuple[Array, Array]:
    """world_from_thigh and world_from_shank, each (T, 2, 3, 3), with the knees pointing along `heading`."""
    facing = about_axis(2, heading)
    forward, left, up = np.moveaxis(rotate(inverse(facing), ankles - hips), -1, 0)
    length = np.sqrt(forward**2 + left**2 + up**2)
    half_bend = np.arccos(np.minimum(length / _LEG, 1))
    plane = facing @ about_axis(0, np.arctan2(left, -up))
    lean = -np.arcsin(forward / length)
    return plane @ about_axis(1, lean - half_bend), plane @ about_axis(1, lean + half_bend)
