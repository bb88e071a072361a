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
_ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
# Multiplying on the left by that rotation's quaternion, (0, √½, √½, 0).
_QUATERNION_ENU_FROM_NED = np.array([[0, -1, -1, 0], [1, 0, 0, 1], [1, 0, 0, -1], [0, -1, 1, 0]]) / np.sqrt(2)


def without_ignored(readings: Readings, settings: SensorSettings) -> Readings:
    """One sample or a whole track, without the orientation if the settings say to ignore it."""
    return replace(readings, orientation=None) if settings.ignore_orientation else readings


def acceleration_is_raw(settings: SensorSettings) -> bool:
    """Whether it is in the sensor's axes and has gravity. If not, it takes the orientation to make it so."""
    return settings.gravity == "included" and settings.acceleration_frame == "sensor"


def standard_orientation(quaternion: Array, settings: SensorSettings) -> Array:
    """(..., 4) as given, to world_from_sensor as (w, x, y, z) in a z-up world."""
    if settings.quaternion_order == "xyzw":
        quaternion = quaternion[..., [3, 0, 1, 2]]
    if settings.inverse_orientation:
        quaternion = quaternion * (1, -1, -1, -1)
    return quaternion @ _QUATERNION_ENU_FROM_NED.T if settings.world == "ned" else quaternion


def standardise(readings: Readings, settings: SensorSettings) -> Readings:
    """One sample or a whole track, converted as the sensor's settings say."""
    orientation, acceleration, rate = readings.orientation, readings.acceleration, readings.angular_velocity
    if orientation is not None:
        orientation = standard_orientation(orientation, settings)
    if rate is not None and settings.angular_velocity_unit == "deg/s":
        rate = np.radians(rate)
    if acceleration is not None and settings.acceleration_unit == "g":
        acceleration = acceleration * GRAVITY
    if acceleration is not None and orientation is not None and not acceleration_is_raw(settings):
        sensor_from_world = inverse(matrix_from_quaternion(orientation))
        if settings.acceleration_frame == "world":
            acceleration = rotate(
                sensor_from_world, acceleration @ _ENU_FROM_NED if settings.world == "ned" else acceleration
            )
        if settings.gravity == "removed":
            acceleration = acceleration + sensor_from_world @ UP
    return replace(readings, orientation=orientation, acceleration=acceleration, angular_velocity=rate)
