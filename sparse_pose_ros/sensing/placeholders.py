"""Signals that a driver sends without measuring them: an orientation of zeros or the identity, say.

sensor_msgs/Imu marks an absent signal by a covariance of -1, but many drivers leave the field as it was made.
"""

import math
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.samples import GRAVITY, Sample, Track
from sparse_pose_ros.sensing.settings import SensorSettings

_TILTED = math.radians(20)
_NEAR_GRAVITY = 0.06
"""A level sensor that is pushed hard enough to seem _TILTED reads further from 1 g than this."""
_TURNING_RAD_PER_S = 0.2
"""rad/s, well above a gyro's bias."""
_IN_A_ROW = 5
"""Samples that must contradict the identity before it is disbelieved."""


class Placeholders:
    """Takes one sensor's placeholders out of its samples, which it must see in order.

    An orientation of zeros is none. The identity is believed until the sensor plainly tilts or turns while
    it stays. From the first orientation that is neither, all are believed, as a filter has started.
    """

    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        self._has_orientation = False
        self._has_acceleration = settings.gravity == "removed"  # Then zero is a reading like any other.
        self._contradictions = 0

    def removed(self, sample: Sample) -> Sample:
        """The sample with None for each signal that is a placeholder, or that the settings say to ignore."""
        if not self._has_acceleration and sample.acceleration is not None:
            self._has_acceleration = bool(_is_set(sample.acceleration))
            if not self._has_acceleration:
                sample = replace(sample, acceleration=None)
        if sample.orientation is None or self._is_believed(sample.orientation, sample):
            return sample
        return replace(sample, orientation=None)

    def _is_believed(self, orientation: Array, sample: Sample) -> bool:
        if self._settings.ignore_orientation:
            return False
        self._has_orientation = self._has_orientation or bool(_is_measured(orientation))
        if self._has_orientation:
            return True
        if self._contradictions < _IN_A_ROW:
            self._contradictions = self._contradictions + 1 if self._tilts_or_turns(sample) else 0
        return bool(_is_set(orientation)) and self._contradictions < _IN_A_ROW

    def _tilts_or_turns(self, sample: Sample) -> bool:
        if sample.angular_velocity is not None:
            speed = math.hypot(*sample.angular_velocity)
            if (
                math.radians(speed) if self._settings.angular_velocity_unit == "deg/s" else speed
            ) > _TURNING_RAD_PER_S:
                return True
        if sample.acceleration is None or self._settings.gravity == "removed":
            return False
        x, y, z = sample.acceleration / (1 if self._settings.acceleration_unit == "g" else GRAVITY)
        return abs(math.hypot(x, y, z) - 1) < _NEAR_GRAVITY and math.atan2(math.hypot(x, y), abs(z)) > _TILTED


def without_placeholders(track: Track, settings: SensorSettings) -> Track:
    """A whole track, without the signals that are placeholders from its start to its end.

    A signal stays if nothing would be left to use, so that later checks can name it.
    """
    if track.orientation is None or track.acceleration is None:
        return track
    if settings.gravity == "included" and not _is_set(track.acceleration).any():
        return replace(track, acceleration=None)
    if track.angular_velocity is None or _is_measured(track.orientation).any():
        return track
    watch, given = Placeholders(settings), np.flatnonzero(_is_set(track.orientation))
    signals = track.orientation, track.acceleration, track.angular_velocity
    samples = (Sample("", track.time[row], *(values[row] for values in signals)) for row in given)
    believed = len(given) > 0 and all(watch.removed(sample).orientation is not None for sample in samples)
    return track if believed else replace(track, orientation=None)


def _is_set(values: Array) -> Array:
    """(...) which of (..., K) have a number other than zero and NaN."""
    return np.logical_or.reduce((values > 0) | (values < 0), axis=-1)


def _is_measured(quaternion: Array) -> Array:
    """(...) which of (..., 4) are neither unset nor the identity, in whichever order they are written."""
    return ((quaternion > 0) | (quaternion < 0)).sum(axis=-1) > 1
