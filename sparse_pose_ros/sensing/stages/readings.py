"""From a sensor's readings to rows of ten numbers, the form in which they are aligned in time.

A row holds the unit quaternion, the acceleration and the angular velocity. For estimators that take
orientation, the acceleration is in the sensor's world and free of gravity, so that it can be averaged.
An acceleration that the sensor does not give is zero, and such an angular velocity is NaN.

Everything here takes one `Sample` or a whole `Track` alike.
"""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.diagnosis.faults import Fault
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Sample, Track
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.stages.conventions import UP, acceleration_is_raw, standardise
from sparse_pose_ros.sensing.stages.fusion import Fusion, warm_up_period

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
        """(..., 10) from usable readings. Fusion takes tracks, the first at least WARM_UP seconds long."""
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
