"""From a sensor's own units and frames to REP-145."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.samples import GRAVITY, Sample, Track
from sparse_pose_ros.sensing.settings import SensorSettings

Readings = TypeVar("Readings", Sample, Track)

UP = np.array([0.0, 0.0, GRAVITY])
"""What an accelerometer at rest measures, in the world's axes."""
_ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
# Multiplying on the left by that rotation's quaternion, (0, √½, √½, 0).
_QUATERNION_ENU_FROM_NED = np.array([[0, -1, -1, 0], [1, 0, 0, 1], [1, 0, 0, -1], [0, -1, 1, 0]]) / np.sqrt(2)


def conventions_of(settings: SensorSettings) -> SensorSettings:
    """The settings without those that only say where the data comes from."""
    return replace(settings, id=None, topic=None, magnetometer_topic=None)


def standard_orientation(quaternion: Array, settings: SensorSettings) -> Array:
    """(..., 4) as given, to world_from_sensor as (w, x, y, z) in a z-up world."""
    if settings.quaternion_order == "xyzw":
        quaternion = quaternion[..., [3, 0, 1, 2]]
    if settings.inverse_orientation:
        quaternion = quaternion * (1, -1, -1, -1)
    return quaternion @ _QUATERNION_ENU_FROM_NED.T if settings.world == "ned" else quaternion


def standardise(sensor: str, readings: Readings, settings: SensorSettings) -> Readings:
    """One sample or a whole track, converted as the sensor's settings say."""
    orientation, acceleration, rate = readings.orientation, readings.acceleration, readings.angular_velocity
    if orientation is not None:
        orientation = standard_orientation(orientation, settings)
    if rate is not None and settings.angular_velocity_unit == "deg/s":
        rate = np.radians(rate)
    if acceleration is not None and settings.acceleration_unit == "g":
        acceleration = acceleration * GRAVITY
    if acceleration is not None and (settings.gravity == "removed" or settings.acceleration_frame == "world"):
        if orientation is None:
            raise InputError(
                f"{sensor} gives no orientation, so its acceleration must be raw: in its own axes, with gravity."
            )
        with np.errstate(invalid="ignore", divide="ignore"):
            sensor_from_world = inverse(matrix_from_quaternion(orientation))
        if settings.acceleration_frame == "world":
            acceleration = rotate(
                sensor_from_world, acceleration @ _ENU_FROM_NED if settings.world == "ned" else acceleration
            )
        if settings.gravity == "removed":
            acceleration = acceleration + sensor_from_world @ UP
    return replace(readings, orientation=orientation, acceleration=acceleration, angular_velocity=rate)
