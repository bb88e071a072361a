"""Simulated IMUs and a simulated camera: which the wearer has on, and what they report of a known motion."""

import zlib
from collections.abc import Sequence
from typing import Literal

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
    rotate,
)
from sparse_pose_ros.body.skeleton import extra_joints_for, joint_positions
from sparse_pose_ros.errors import unknown_name
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import GRAVITY, Track
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sensing.synthesis import synthesise

Mounting = Literal["worn", "any", "aligned"]
"""`worn`: any way, but the pelvis sensor's +z points backward and the sternum's forward.
`any`: those two any way too. `aligned`: every sensor's axes are its bone's."""
Heading = float | Literal["common", "each"]
"""The angle in radians from the sensors' world to the motion's; or a random one, `common` or for `each`."""

_FACING = {"pelvis": np.pi, "sternum": 0.0}  # The angle from forward to the +z of a `worn` sensor.
_DIFFERENCE_RATE = 60.0  # As in training. Finer differences would magnify the rounding of float32.
_EARTH_FIELD = np.array([0.0, 20e-6, -45e-6])  # Tesla, east-north-up, at middle latitudes.

# Standard deviations, typical of consumer MEMS sensors. Pairs are a constant bias and white noise.
_ACCELEROMETER = (0.03, 0.03)  # m/s²
_GYROSCOPE = (0.002, 0.004)  # rad/s
_MAGNETOMETER = (0.2e-6, 0.4e-6)  # T
_ORIENTATION_NOISE = np.radians(0.03)
_WANDER = np.radians([0.3, 0.3, 0.7])  # The slow error of a sensor's own filter, about the world's axes.
_WANDER_PERIODS = (20.0, 90.0)  # s

_KEYPOINT_NOISE = 0.015  # m
_HIDDEN_SHARE = 0.03
_GAP_EVERY, _GAP_LENGTH = 7.0, 0.4  # s


class SimulatedImu:
    """One sensor. Its mounting, heading and biases depend on its name and the seed alone."""

    def __init__(self, name: str, seed: int, mounting: Mounting, heading: Heading, noise: bool) -> None:
        if name not in SITES:
            raise unknown_name("sensor", name, SITES)
        if mounting not in ("worn", "any", "aligned"):
            raise unknown_name("mounting", mounting, ("worn", "any", "aligned"))
        self.name = name
        self._random = random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self._noise = float(noise)

        self.bone_from_sensor = matrix_from_quaternion(random.normal(size=4))
        spin, own_heading = random.uniform(-np.pi, np.pi, 2)
        if mounting == "aligned":
            self.bone_from_sensor = np.eye(3)
        elif mounting == "worn" and name in _FACING:
            self.bone_from_sensor = about_axis(1, _FACING[name]) @ about_axis(2, spin)

        if isinstance(heading, str):
            drawn = {"common": np.random.default_rng(seed).uniform(-np.pi, np.pi), "each": own_heading}
            if heading not in drawn:
                raise unknown_name("heading", heading, drawn)
            heading = drawn[heading]
        self._own_from_world = about_axis(2, heading)

        self._biases = random.normal(size=(3, 3))
        self._wander_rate = 2 * np.pi / random.uniform(*_WANDER_PERIODS, size=3)
        self._wander_phase = random.uniform(0, 2 * np.pi, size=3)

    def read(self, time: Array, world_from_bone: Array, acceleration: Array, turning: Array) -> Track:
        """Every signal at `time` (N,), from this sensor's column of `Readings`."""
        world_from_sensor = world_from_bone @ self.bone_from_sensor
        orientation = self._own_from_world @ world_from_sensor
        vectors = (
            rotate(inverse(world_from_sensor), acceleration + np.array([0, 0, GRAVITY])),
            turning @ self.bone_from_sensor,
            inverse(orientation) @ _EARTH_FIELD,
        )
        white = self._random.normal(size=(4, len(time), 3))
        errors = (_ACCELEROMETER, _GYROSCOPE, _MAGNETOMETER)
        noisy = [
            vector + self._noise * (bias * self._biases[index] + noise * white[index])
            for index, (vector, (bias, noise)) in enumerate(zip(vectors, errors, strict=True))
        ]
        wander = np.sqrt(2) * _WANDER * np.sin(time[:, None] * self._wander_rate + self._wander_phase)
        error = matrix_from_rotvec(self._noise * (wander + _ORIENTATION_NOISE * white[3]))
        return Track(time, quaternion_from_matrix(error @ orientation), *noisy)


def measure(imus: Sequence[SimulatedImu], motion: Motion, at: Array, time: Array) -> dict[str, Track]:
    """The sensors' readings of the motion's instants `at` (N,), stamped with `time` (N,)."""
    world_from_bone, trans = motion.at((at[:, None] + np.arange(-1, 2) / _DIFFERENCE_RATE).ravel())
    positions = joint_positions(world_from_bone, motion.joints) + trans[:, None]
    ideal = synthesise(world_from_bone, positions, _DIFFERENCE_RATE, [imu.name for imu in imus])
    signals = (ideal.world_from_bone, ideal.acceleration, ideal.angular_velocity)
    return {
        imu.name: imu.read(time, *(signal[::3, index].astype(float) for signal in signals))
        for index, imu in enumerate(imus)
    }


class SimulatedCamera:
    """Sees joint centres in the motion's world, with noise, hidden joints, and gaps of 0.4 s."""

    def __init__(self, seed: int, noise: bool) -> None:
        self._random = np.random.default_rng([seed, zlib.crc32(b"camera")])
        self._noise = noise
        self._gap_phase = self._random.uniform(_GAP_LENGTH, _GAP_EVERY - 1)

    def see(self, motion: Motion, at: Array) -> tuple[Array, Array]:
        """Keypoints (N, 24, 3) of the instants `at` (N,), and whether each (N,) lies outside the gaps."""
        world_from_bone, trans = motion.at(at)
        positions = (joint_positions(world_from_bone, motion.joints) + trans[:, None]).astype(float)
        if not self._noise:
            return positions, np.ones(len(at), dtype=bool)
        positions += self._random.normal(0, _KEYPOINT_NOISE, positions.shape)
        positions[self._random.random(positions.shape[:2]) < _HIDDEN_SHARE] = np.nan
        return positions, (at + self._gap_phase) % _GAP_EVERY >= _GAP_LENGTH


def worn_for(needs: Needs, chosen: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Mounting, bool]:
    """The sensors, their mounting, and whether a camera watches.

    Unless some were `chosen`, the sensors are the six and any others of the estimator's usual set.
    """
    sensors = chosen or tuple(dict.fromkeys((*SIX_SENSORS, *needs.sensors)))
    return sensors, "worn" if needs.sensed.calibrated else "aligned", "keypoints" in needs.signals


def shows_wrists(sensors: Sequence[str]) -> bool:
    """Whether the wrists' motion is measured."""
    return "left_wrist" in extra_joints_for(sensors)
