"""A usable reading as ten numbers, the form in which readings are aligned in time.

A row holds the unit quaternion, the acceleration and the angular velocity. For estimators that take
orientation, the acceleration is in the sensor's world and free of gravity, so that it can be averaged.
An angular velocity that the sensor does not give is NaN.
"""

import math

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import GRAVITY, Sample, Track
from sparse_pose_ros.sensing.stages.conventions import UP

QUATERNION, ACCELERATION, ANGULAR_VELOCITY = slice(0, 4), slice(4, 7), slice(7, 10)
Row = list[float]
BLANK: Row = [1.0, 0, 0, 0, 0, 0, 0, 0, 0, 0]

_SHORTEST, _LONGEST = 0.5, 2.0  # Of a quaternion that is only badly rounded.
_LARGEST = 1e5  # Of a vector: far beyond any sensor's range, in any unit.


def lacks(readings: Sample | Track, needs: Needs) -> str | None:
    """What this sensor would have to give besides, to serve the estimator."""
    fusable = readings.acceleration is not None and readings.angular_velocity is not None
    if needs.calibrated and readings.orientation is None and not fusable:
        return "orientation, or both acceleration and angular velocity to compute it from"
    if "acceleration" in needs.signals and readings.acceleration is None:
        return "acceleration"
    if "angular_velocity" in needs.signals and readings.angular_velocity is None and not needs.calibrated:
        return "angular velocity"
    return None


def unusable_quaternions(quaternion: Array) -> Array:
    """(N,) which of (N, 4) are NaN, zero or otherwise nowhere near unit length."""
    with np.errstate(over="ignore"):
        length = np.linalg.norm(quaternion, axis=-1)
    return ~((length > _SHORTEST) & (length < _LONGEST))


def unusable_vectors(vectors: Array) -> Array:
    """(N,) which of (N, 3) are NaN or absurdly large."""
    return ~(np.abs(vectors).sum(axis=-1) < _LARGEST)


def fault_of(sample: Sample, needs: Needs) -> str | None:
    """Why a sample cannot be used: the two tests above, for one sample and without numpy's overhead."""
    oriented = needs.calibrated and sample.orientation is not None
    if oriented and not _SHORTEST < math.hypot(*sample.orientation.tolist()) < _LONGEST:  # type: ignore[union-attr]
        return "a NaN or zero quaternion"
    if sample.acceleration is not None and not sum(map(abs, sample.acceleration.tolist())) < _LARGEST:
        return "a NaN or absurd acceleration"
    rate = sample.angular_velocity
    if not oriented and rate is not None and not sum(map(abs, rate.tolist())) < _LARGEST:
        return "a NaN or absurd angular velocity"
    return None


def rows_of(track: Track, calibrated: bool) -> Array:
    """(N, 10) from a track of usable readings."""
    rows = np.tile(BLANK, (len(track.time), 1))
    if calibrated and track.orientation is not None:
        rows[:, QUATERNION] = track.orientation / np.linalg.norm(track.orientation, axis=1, keepdims=True)
    if track.acceleration is not None:
        rows[:, ACCELERATION] = (
            rotate(matrix_from_quaternion(rows[:, QUATERNION]), track.acceleration) - UP
            if calibrated
            else track.acceleration
        )
    rows[:, ANGULAR_VELOCITY] = np.nan if track.angular_velocity is None else track.angular_velocity
    return rows


def row_of(sample: Sample, calibrated: bool) -> Row:
    """`rows_of` for one sample, in plain floats: this runs for every message."""
    w, x, y, z = 1.0, 0.0, 0.0, 0.0
    ax, ay, az = (0.0, 0.0, 0.0) if sample.acceleration is None else sample.acceleration.tolist()
    if calibrated and sample.orientation is not None:
        w, x, y, z = sample.orientation.tolist()
        length = math.hypot(w, x, y, z)
        w, x, y, z = w / length, x / length, y / length, z / length
        if sample.acceleration is not None:
            tx, ty, tz = 2 * (y * az - z * ay), 2 * (z * ax - x * az), 2 * (x * ay - y * ax)
            ax, ay, az = (
                ax + w * tx + y * tz - z * ty,
                ay + w * ty + z * tx - x * tz,
                az + w * tz + x * ty - y * tx - GRAVITY,
            )
    rate = [math.nan] * 3 if sample.angular_velocity is None else sample.angular_velocity.tolist()
    return [w, x, y, z, ax, ay, az, *rate]
