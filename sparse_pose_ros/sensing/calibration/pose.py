"""Finding the pose: whether the wearer stands still, and which stretches might be the calibration pose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    angle_between,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import ACCELERATION, QUATERNION

STILL_SECONDS = 1.5
_MOST_TURN = 3.0  # Degrees from the mean orientation.
_MOST_SHAKE = 1.0  # m/s² between a quarter second's mean acceleration and the whole stretch's.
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
        most_turn, most_shake = most_turn_of(sensor), _MOST_SHAKE * most_turn_of(sensor) / _MOST_TURN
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
