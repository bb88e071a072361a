"""Finding the pose: whether the wearer stands still, and which stretches or moments might be the calibration pose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    heading_of,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
    rotvec_from_matrix,
)
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration.plausibility import ARM, LEG, Movement
from sparse_pose_ros.sensing.readings import ACCELERATION, QUATERNION
from sparse_pose_ros.sensing.sites import root_of

STILL_SECONDS = 1.5
_MOST_TURN = 3.0  # Degrees from the mean orientation.
_MOST_SHAKE_M_PER_S2 = 1.0  # m/s² between a quarter second's mean acceleration and the whole stretch's.
_LEAST_PRESENT = 0.6

Stance = dict[str, Array]
"""Each sensor's mean world_from_sensor (3, 3) while the wearer stood still."""


def most_turn_of(sensor: str) -> float:
    """Degrees that a sensor may stray from its mean orientation. Hands fidget, and get more."""
    return _MOST_TURN * (3 if sensor.endswith("hand") else 1)


def are_apart(a: Array, b: Array, degrees: Array | float) -> Array:
    """Whether quaternions (..., 4), of any length, differ by more than that turn."""
    closeness = (a * b).sum(axis=-1) ** 2 / ((a * a).sum(axis=-1) * (b * b).sum(axis=-1))
    return closeness < np.cos(np.radians(degrees) / 2) ** 2


def unrest(window: Aligned, ticks: int) -> tuple[float, str]:
    """How far the worst sensor is from still, with 1 the limit, and what it did.

    `ticks` is how many the window would have if nothing were lost.
    """
    worst = (0.0, "")
    for index, sensor in enumerate(window.sensors):
        rows = window.rows[window.valid[:, index], index]
        if len(rows) < _LEAST_PRESENT * ticks:
            return np.inf, f"{sensor} gave usable data for only {100 * len(rows) // ticks} % of the time"
        unit = rows[:, QUATERNION] / np.linalg.norm(rows[:, QUATERNION], axis=1, keepdims=True)
        turn = np.degrees(2 * np.arccos(min(np.abs(unit @ _mean_quaternion(unit)).min(), 1.0)))
        parts = min(6, len(rows))
        means = rows[: len(rows) // parts * parts, ACCELERATION].reshape(parts, -1, 3).mean(axis=1)
        shake = np.linalg.norm(means - means.mean(axis=0), axis=1).max()
        most_turn, most_shake = most_turn_of(sensor), _MOST_SHAKE_M_PER_S2 * most_turn_of(sensor) / _MOST_TURN
        worst = max(
            worst,
            (turn / most_turn, f"{sensor} turned by {turn:.0f}° (the limit is {most_turn:.0f}°)"),
            (shake / most_shake, f"{sensor} moved at {shake:.1f} m/s² (the limit is {most_shake:.1f})"),
        )
    return worst


def have_turned(before: Aligned, after: Aligned) -> bool:
    """A quick test of two single ticks: whether they are too far apart for one still window."""
    limits = 2 * np.array([most_turn_of(sensor) for sensor in after.sensors])
    turned = are_apart(before.rows[0, :, QUATERNION], after.rows[0, :, QUATERNION], limits)
    return bool((turned & before.valid[0] & after.valid[0]).any())


def stance_of(window: Aligned) -> Stance:
    """The mean orientations of a still window."""
    return {
        sensor: matrix_from_quaternion(
            _mean_quaternion(window.rows[window.valid[:, index], index, QUATERNION])
        )
        for index, sensor in enumerate(window.sensors)
    }


def _mean_quaternion(quaternions: Array) -> Array:
    total = np.sign(quaternions @ quaternions[0]) @ quaternions
    return total / np.linalg.norm(total)


_WINDOW_STEP_SECONDS = 0.1  # Seconds between the ends of the windows that are looked at.
_FLAT, _UPRIGHT = np.cos(np.radians([12, 28]))


class Stretch(NamedTuple):
    """The wearer was still for STILL_SECONDS up to this time."""

    time: float
    stance: Stance


def later_stretches(aligned: Aligned, rate: float, last: Stretch) -> Iterator[Stretch]:
    """Those after `last`, each in another posture than the one before. All sensors of `last` must be there."""
    aligned, ticks = aligned.of(tuple(last.stance)), round(STILL_SECONDS * rate)
    quaternions, valid = aligned.rows[..., QUATERNION], aligned.valid
    limits = np.array([most_turn_of(sensor) for sensor in aligned.sensors])
    first = max(int(np.searchsorted(aligned.time, last.time)), ticks - 1)
    ends = np.arange(first, len(aligned.time), max(round(_WINDOW_STEP_SECONDS * rate), 1))
    for lag in (
        ticks - 1,
        ticks // 2,
        ticks // 4,
    ):  # A quick test, which most of a moving wearer's windows fail.
        turned = are_apart(quaternions[ends], quaternions[ends - lag], 2 * limits)
        ends = ends[~(turned & valid[ends] & valid[ends - lag]).any(axis=1)]
    while len(ends):
        posture = quaternion_from_matrix(np.array(list(last.stance.values())))
        changed = (are_apart(quaternions[ends], posture, 4 * limits) & valid[ends]).any(axis=1)
        windows = ((end, aligned.part(slice(end + 1 - ticks, end + 1))) for end in ends[changed])
        end, window = next((each for each in windows if unrest(each[1], ticks)[0] <= 1), (0, None))
        if window is None:
            return
        last, ends = Stretch(float(window.time[-1]), stance_of(window)), ends[ends > end]
        yield last


def lies_flat(stance: Stance) -> bool:
    """Whether every sensor's z axis is vertical, as on a table."""
    return len(stance) > 1 and all(abs(rotation[2, 2]) > _FLAT for rotation in stance.values())


def arms_seem_to_hang(stance: Stance) -> bool:
    """A first guess between the poses, for sensors that are strapped on squarely.

    Such a sensor's x or y axis runs along its limb, and so is vertical on a hanging arm. Of sensors that are
    mounted at random, those on the trunk and the legs would not be square either.
    """
    arms = [rotation for name, rotation in stance.items() if name.endswith("arm")]
    others = [rotation for name, rotation in stance.items() if name.endswith(("pelvis", "shank", "thigh"))]
    alike = all(angle_between(arm, other) < np.radians(25) for arm in arms for other in others)
    square = all(np.abs(rotation[2, :2]).max() > _UPRIGHT for rotation in (*arms, *others))
    return len(arms) + len(others) > 2 and square and not alike


_MOMENT_SECONDS, _STRIDE_SECONDS, _MOST_WALK_SECONDS = 0.35, 1.2, 20.0
_CALM_RADIANS_PER_SECOND = 0.5  # The sensors' mean turning in a moment that can serve without a walk.
_WALK_RADIANS_PER_SECOND = 0.6  # A leg's mean turning, at least.
# A run has the elbows bent. It shows in the trunk's fall, in m/s², or without an accelerometer in the legs' turning.
_RUN_FALL, _RUN_RADIANS_PER_SECOND = 7.5, 3.5
_STEADY_RADIANS, _ELSEWHERE_RADIANS = np.radians([12, 25])
_MOST_MOMENTS = 6
# How far a bone is from its standing posture: in a calm moment, the head in one, and on average in a walk.
_MOMENT_SIGMA, _HEAD_SIGMA, _WALK_SIGMA = np.radians([3, 10, 6])


class RoughPose(NamedTuple):
    """What stands in for a still stretch in a take that has none."""

    stretch: Stretch
    walking: Array
    """(S,) the share of each sensor's stance that is its mean in a walk. The rest is from the stretch's moment."""
    sigma: Array
    """(S,) radians by which each may be off."""


def rough_poses(movement: Movement, sensors: tuple[str, ...], allowed: Array) -> list[RoughPose]:
    """The likeliest first, from the calmest of the instants that are `allowed` (T,), and from any walk."""
    size = max(round(_MOMENT_SECONDS / movement.period), 1)
    if len(movement.time) <= size:
        return []
    steps = angle_between(movement.orientation[1:], movement.orientation[:-1]) / movement.period
    steps = np.pad(np.where(movement.unbroken(), steps, np.inf), ((0, 1), (0, 0)), "edge")
    speeds = _running_mean(steps, size)
    restless = np.where(allowed, speeds.mean(axis=1), np.inf)
    if not np.isfinite(restless).any():
        return []

    def moment(at: int) -> RoughPose:
        around = movement.orientation[max(at - size // 2, 0) : at + size // 2 + 1]
        sigma = np.where(np.isin(sensors, "head"), _HEAD_SIGMA, _MOMENT_SIGMA)
        stance = dict(zip(sensors, _mean_rotations(around, np.ones(len(around))), strict=True))
        moved = _MOMENT_SECONDS * (speeds[at] + restless[at]) / 2
        return RoughPose(Stretch(float(movement.time[at]), stance), np.zeros(len(sensors)), sigma + moved)

    up = movement.orientation[:, :, 2]
    if (walk := _walking(movement, sensors, steps)).any():
        below = [not name.endswith(ARM) for name in sensors]
        at = int((restless + 3 * _apart(up, np.tensordot(walk, up, 1))[:, below].mean(axis=1)).argmin())
        return _with_walk(moment(at), movement, walk, at)
    calm: list[RoughPose] = []
    while len(calm) < _MOST_MOMENTS and restless[at := int(restless.argmin())] < _CALM_RADIANS_PER_SECOND:
        calm.append(moment(at))
        restless[_apart(up, up[at]).max(axis=1) < _ELSEWHERE_RADIANS] = np.inf
    return sorted(calm, key=lambda each: each.stretch.time)


def _walking(movement: Movement, sensors: tuple[str, ...], steps: Array) -> Array:
    """(T,) weights of the instants at which the legs swing briskly about one posture; zero if that is too brief."""
    legs = [name.endswith(LEG) for name in sensors]
    size, weights = round(_STRIDE_SECONDS / movement.period), np.zeros(len(steps))
    if any(legs) and len(steps) > size:
        speeds = _running_mean(steps, size)
        fall = -movement.acceleration[:, sensors.index(root_of(sensors)), 2]
        runs = fall > _RUN_FALL if fall.any() else speeds[:, legs].mean(axis=1) > _RUN_RADIANS_PER_SECOND
        brisk = (speeds[:, legs].min(axis=1) > _WALK_RADIANS_PER_SECOND) & (_running_mean(runs, size) < 0.1)
        if (brisk := brisk & np.isfinite(speeds).all(axis=1)).any():
            up = _running_mean(movement.orientation[:, legs, 2], size)
            brisk &= _apart(up, np.median(up[brisk], axis=0)).max(axis=1) < _STEADY_RADIANS
            brisk &= brisk.cumsum() * movement.period < _MOST_WALK_SECONDS
            # Tapered, so that part of a stride at either end counts little.
            weights = brisk * np.convolve(brisk, np.ones(size) / size, "same") ** 2
    return weights * (weights.sum() > size)


def _with_walk(moment: RoughPose, movement: Movement, walk: Array, at: int) -> list[RoughPose]:
    """The moment and the walk's mean posture, weighed sensor by sensor; and the walk's alone."""
    time, stance = moment.stretch
    root = movement.orientation[:, list(stance).index(root_of(stance))]
    unturned = about_axis(2, -heading_of(root @ root[at].T))[:, None] @ movement.orientation
    held, mean = np.array(list(stance.values())), _mean_rotations(unturned[walk > 0], walk[walk > 0])
    strides = _running_mean(movement.orientation[:, :, 2], round(_STRIDE_SECONDS / movement.period))
    # A limb that does something else meanwhile, such as waving, says less.
    walk_sigma = np.hypot(_WALK_SIGMA, 2 * np.average(_apart(strides, mean[:, 2]), axis=0, weights=walk))
    share = moment.sigma**2 / (moment.sigma**2 + walk_sigma**2)
    # Where the two disagree, calm arms may have held a T-pose. Anything else was out of place in the moment.
    posed = np.array([name.endswith(ARM) for name in stance]) & (moment.sigma < _STEADY_RADIANS)
    share = np.where(angle_between(held, mean) > _ELSEWHERE_RADIANS, ~posed, share)
    mixed = held @ matrix_from_rotvec(share[:, None] * rotvec_from_matrix(inverse(held) @ mean))
    sigma = np.hypot((1 - share) * moment.sigma, share * walk_sigma)
    return [
        RoughPose(Stretch(time, dict(zip(stance, mixed, strict=True))), share, sigma),
        RoughPose(
            Stretch(time + movement.period / 2, dict(zip(stance, mean, strict=True))),
            np.ones(len(stance)),
            walk_sigma,
        ),
    ]


def _running_mean(values: Array, size: int) -> Array:
    """Along the first axis, centred. Near either end it is that of the nearest whole window."""
    means = np.lib.stride_tricks.sliding_window_view(values, size, axis=0).mean(axis=-1)
    return means[(np.arange(len(values)) - size // 2).clip(0, len(means) - 1)]


def _mean_rotations(rotations: Array, weights: Array) -> Array:
    """(S, 3, 3) of (T, S, 3, 3)."""
    left, _, right = np.linalg.svd(np.tensordot(weights, rotations, 1))
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    return left @ right


def _apart(a: Array, b: Array) -> Array:
    """Radians between vectors (..., 3)."""
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1))
