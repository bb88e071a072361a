"""From a sensor's readings, in its own units and frames, to the rows of ten numbers that are aligned.

A row holds the unit quaternion, the acceleration and the angular velocity. For estimators that take
orientation, the acceleration is in the sensor's world and free of gravity, so that it can be averaged.
An acceleration that the sensor does not give is zero, and such an angular velocity is NaN.

Everything here takes one `Sample` or a whole `Track` alike.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from vqf import VQF

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.health import Fault
from sparse_pose_ros.sensing.samples import GRAVITY, Sample, Track
from sparse_pose_ros.sensing.settings import SensorSettings

Readings = TypeVar("Readings", Sample, Track)

UP = np.array([0.0, 0.0, GRAVITY])
"""What an accelerometer at rest measures, in the world's axes."""
_TO_ENU = {"ned": np.array([0.0, 1, 1, 0]) / np.sqrt(2), "y_up": np.array([1.0, 1, 0, 0]) / np.sqrt(2)}
"""The quaternions that turn other worlds into one with z up."""


def without_ignored(readings: Readings, settings: SensorSettings) -> Readings:
    """One sample or a whole track, without the signals that the settings say to ignore."""
    if settings.ignore_orientation:
        readings = replace(readings, orientation=None)
    return replace(readings, acceleration=None) if settings.ignore_acceleration else readings


def as_meant(track: Track, settings: SensorSettings) -> Track:
    """A recorded track without the ignored signals, and with its `time_offset` added."""
    track = without_ignored(track, settings)
    return replace(track, time=track.time + settings.time_offset) if settings.time_offset else track


def acceleration_is_raw(settings: SensorSettings) -> bool:
    """Whether it is in the sensor's axes and has gravity. If not, it takes the orientation to make it so."""
    return settings.gravity == "included" and settings.acceleration_frame == "sensor"


def standard_orientation(quaternion: Array, settings: SensorSettings) -> Array:
    """(..., 4) as given, to world_from_sensor as (w, x, y, z) in a z-up world."""
    if settings.quaternion_order == "xyzw":
        quaternion = quaternion[..., [3, 0, 1, 2]]
    if settings.inverse_orientation:
        quaternion = quaternion * (1, -1, -1, -1)
    if settings.world == "enu":
        return quaternion
    w, x, y, z = _TO_ENU[settings.world]  # Its product with the quaternion, as a matrix:
    return quaternion @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])


def standardise(readings: Readings, settings: SensorSettings) -> Readings:
    """One sample or a whole track, converted as the sensor's settings say."""
    orientation, acceleration, rate = readings.orientation, readings.acceleration, readings.angular_velocity
    if orientation is not None:
        orientation = standard_orientation(orientation, settings)
    if rate is not None and (settings.counts_per_deg_s or settings.angular_velocity_unit == "deg/s"):
        rate = np.radians(rate) / (settings.counts_per_deg_s or 1)
    if acceleration is not None and (settings.counts_per_g or settings.acceleration_unit == "g"):
        acceleration = acceleration * (GRAVITY / (settings.counts_per_g or 1))
    if acceleration is not None and settings.negate_acceleration:
        acceleration = -acceleration
    if acceleration is not None and orientation is not None and not acceleration_is_raw(settings):
        sensor_from_world = inverse(matrix_from_quaternion(orientation))
        if settings.acceleration_frame == "world":
            if settings.world != "enu":
                acceleration = rotate(matrix_from_quaternion(_TO_ENU[settings.world]), acceleration)
            acceleration = rotate(sensor_from_world, acceleration)
        if settings.gravity == "removed":
            acceleration = acceleration + sensor_from_world @ UP
    if (
        orientation is readings.orientation
        and acceleration is readings.acceleration
        and rate is readings.angular_velocity
    ):
        return readings
    return replace(readings, orientation=orientation, acceleration=acceleration, angular_velocity=rate)


WARM_UP_S = 0.5
"""Seconds of samples from which the rate is measured, since vqf must be told it."""
_LONGEST_STEP = 0.2


def warm_up_period(time: Array) -> float:
    """The mean time between the samples of the first WARM_UP_S seconds; takes two or more."""
    last = int(np.clip(np.searchsorted(time, time[0] + WARM_UP_S), 1, len(time) - 1))
    return float(time[last] - time[0]) / last


class Fusion:
    """One sensor's filter. Feeding it a track in pieces gives the same result as feeding it whole."""

    def __init__(self, period: float) -> None:
        self._filter = VQF(period)
        self._period = period
        self._last: float | None = None
        self.has_compass = False

    def update(self, track: Track) -> Array:
        """(N, 4) world_from_sensor, from finite accelerations and angular velocities."""
        assert track.acceleration is not None and track.angular_velocity is not None
        steps = np.diff(
            track.time, prepend=track.time[0] - self._period if self._last is None else self._last
        )
        self._last = float(track.time[-1])
        # vqf assumes even steps. Scaling the rate makes it turn by the right angle across a lost sample.
        scale = np.where((steps > 0) & (steps <= _LONGEST_STEP), steps / self._period, 1.0)
        signals = [track.angular_velocity * scale[:, None], track.acceleration]
        if track.magnetic_field is not None:
            signals.append(np.nan_to_num(track.magnetic_field, posinf=0, neginf=0))  # vqf skips a zero field.
            self.has_compass = self.has_compass or bool(signals[-1].any())
        result = self._filter.updateBatch(*(np.ascontiguousarray(signal, dtype=float) for signal in signals))
        return result["quat9D"] if track.magnetic_field is not None else self._turned(result["quat6D"])

    def _turned(self, quaternion: Array) -> Array:
        """With the heading that the magnetometer last gave, if it ever did."""
        half = self._filter.getDelta() / 2
        return np.cos(half) * quaternion + np.sin(half) * quaternion[:, ::-1] * (-1, -1, 1, 1)


QUATERNION, ACCELERATION, ANGULAR_VELOCITY = slice(0, 4), slice(4, 7), slice(7, 10)
BLANK = np.array([1.0, 0, 0, 0, 0, 0, 0, 0, 0, 0])
"""The row of a sensor that is not there."""

_SHORTEST, _LONGEST = 0.5, 2.0  # Of a quaternion that is only badly rounded.
_LARGEST = 1e5  # Of a vector: far beyond any sensor's range, in any unit.


def unusable_quaternions(quaternion: Array) -> Array:
    """(...) which of (..., 4) are NaN, zero or otherwise nowhere near unit length."""
    length = np.hypot.reduce(quaternion, axis=-1)
    return ~((length > _SHORTEST) & (length < _LONGEST))


def unusable_vectors(vectors: Array) -> Array:
    """(...) which of (..., 3) are NaN or absurdly large."""
    return ~(np.hypot.reduce(vectors, axis=-1) < _LARGEST)


def _may_lack_acceleration(readings: Sample | Track, needs: Needs) -> bool:
    """A track marks an absent acceleration with NaN, which does no harm if the estimator can do without."""
    dispensable = "acceleration" in needs.optional or "acceleration" not in needs.signals
    return (
        isinstance(readings, Track) and readings.orientation is not None and needs.calibrated and dispensable
    )


class RowMaker:
    """One sensor's way from raw readings to rows: its conventions, then fusion if it has no orientation."""

    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        self.fusion: Fusion | None = None

    def missing_signal(self, readings: Sample | Track, needs: Needs) -> Fault | None:
        """What else this sensor would have to give, to serve the estimator."""
        accelerated, turning = readings.acceleration is not None, readings.angular_velocity is not None
        if readings.orientation is None:
            if needs.calibrated and not (accelerated and turning):
                return Fault.NO_ORIENTATION
            if accelerated and not acceleration_is_raw(self._settings):
                return Fault.NOT_RAW
        if not accelerated and "acceleration" in needs.signals and "acceleration" not in needs.optional:
            return Fault.NO_ACCELERATION
        if not turning and "angular_velocity" in needs.signals and not needs.calibrated:
            return Fault.NO_ANGULAR_VELOCITY
        return None

    def bad_values(self, readings: Sample | Track, needs: Needs) -> dict[Fault, Array]:
        """For each fault, the readings that it makes unusable."""
        faults = {}
        if readings.orientation is not None and (needs.calibrated or not acceleration_is_raw(self._settings)):
            faults[Fault.BAD_QUATERNION] = unusable_quaternions(readings.orientation)
        if readings.acceleration is not None:
            faults[Fault.BAD_ACCELERATION] = unusable_vectors(readings.acceleration)
            if _may_lack_acceleration(readings, needs):
                faults[Fault.BAD_ACCELERATION] &= ~np.isnan(readings.acceleration).all(axis=-1)
        # Beside an orientation, a bad angular velocity does no harm: the framer takes the orientation's change.
        if readings.angular_velocity is not None and not (
            needs.calibrated and readings.orientation is not None
        ):
            faults[Fault.BAD_ANGULAR_VELOCITY] = unusable_vectors(readings.angular_velocity)
        return faults

    def rows(self, readings: Sample | Track, needs: Needs) -> Array:
        """(..., 10) from usable readings. Fusion takes tracks, the first at least WARM_UP_S seconds long."""
        readings = standardise(readings, self._settings)  # type: ignore[type-var]
        if needs.calibrated and readings.orientation is None:
            assert isinstance(readings, Track)
            self.fusion = self.fusion or Fusion(warm_up_period(readings.time))
            readings = replace(readings, orientation=self.fusion.update(readings))

        rows = np.tile(BLANK, (len(readings.time), 1)) if isinstance(readings, Track) else BLANK.copy()
        quaternion, acceleration = readings.orientation, readings.acceleration
        if needs.calibrated and quaternion is not None:
            rows[..., QUATERNION] = quaternion / np.hypot.reduce(quaternion, axis=-1, keepdims=True)
            if acceleration is not None:
                acceleration = rotate(matrix_from_quaternion(rows[..., QUATERNION]), acceleration) - UP
        if acceleration is not None:
            lacking = _may_lack_acceleration(readings, needs)
            rows[..., ACCELERATION] = np.nan_to_num(acceleration) if lacking else acceleration
        rows[..., ANGULAR_VELOCITY] = (
            np.nan if readings.angular_velocity is None else readings.angular_velocity
        )
        return rows
