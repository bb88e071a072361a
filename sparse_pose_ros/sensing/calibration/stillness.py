"""Whether the wearer stands still."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion
from sparse_pose_ros.sensing.calibration.solution import Stance
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import ACCELERATION, QUATERNION

STILL_SECONDS = 1.5
_MOST_TURN = 3.0  # Degrees from the mean orientation.
_MOST_SHAKE = 1.0  # m/s² between a quarter second's mean acceleration and the whole stretch's.
_LEAST_PRESENT = 0.6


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
