"""From a sensor's own units and frames to REP-145."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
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
