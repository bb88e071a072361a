"""From aligned readings to an estimator's frames: the calibration applied, and all turned into the root's axes."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.alignment import LONGEST_INTERPOLATION_S, Aligned
from sparse_pose_ros.sensing.calibration.solve import Calibration
from sparse_pose_ros.sensing.frame import Frames, Needs, normalise_to_root
from sparse_pose_ros.sensing.readings import ACCELERATION, ANGULAR_VELOCITY, QUATERNION
from sparse_pose_ros.sensing.synthesis import small_turn


class Framer:
    """Makes the frames of one set of sensors, from consecutive stretches of ticks of any length."""

    def __init__(self, needs: Needs, sensors: tuple[str, ...], calibration: Calibration | None) -> None:
        """Without a calibration, frames hold raw readings."""
        self.sensors = sensors
        self._worn = calibration.sensors_at(sensors) if calibration else sensors
        self._calibrated = calibration is not None
        self._roots = [name for name in needs.roots if name in sensors]
        self._before: tuple[Array, Array, Array] | None = None
        if calibration is not None:
            self._world_from_own = about_axis(2, np.array([calibration.heading[name] for name in sensors]))
            self._sensor_from_bone = np.array([calibration.sensor_from_bone[name] for name in sensors])

    def frames(self, aligned: Aligned) -> Frames:
        """One frame for each tick at which a root sensor is valid."""
        aligned = replace(aligned.of(self._worn), sensors=self.sensors).with_any(self._roots)
        root, orientation, acceleration, rate = (self._apply if self._calibrated else _raw)(aligned)
        if not aligned.valid.all():
            lost = ~aligned.valid
            orientation[lost], acceleration[lost], rate[lost] = np.eye(3), 0, 0
        return Frames(
            aligned.time,
            root,
            orientation,
            acceleration,
            rate,
            aligned.valid,
            aligned.keypoints,
            self.sensors,
        )

    def _apply(self, aligned: Aligned) -> tuple[Array, Array, Array, Array]:
        rows = aligned.rows
        world_from_bone = (
            self._world_from_own @ matrix_from_quaternion(rows[..., QUATERNION]) @ self._sensor_from_bone
        )
        world_acceleration = rotate(self._world_from_own, rows[..., ACCELERATION])
        rate = rotate(inverse(self._sensor_from_bone), rows[..., ANGULAR_VELOCITY])
        if not np.isfinite(rate).all():
            rate = np.where(np.isfinite(rate), rate, self._rate_of_turning(aligned, world_from_bone))
        if len(rows):
            self._before = aligned.time[-1:], world_from_bone[-1:], aligned.valid[-1:]

        first, second = self.sensors.index(self._roots[0]), self.sensors.index(self._roots[-1])
        root = np.where(
            aligned.valid[:, first, None, None], world_from_bone[:, first], world_from_bone[:, second]
        )
        return root, *normalise_to_root(root, world_from_bone, world_acceleration), rate

    def _rate_of_turning(self, aligned: Aligned, world_from_bone: Array) -> Array:
        """Angular velocity from successive orientations, for sensors without a gyroscope."""
        now = aligned.time, world_from_bone, aligned.valid
        before = self._before or [values[:1] for values in now]
        time, bones, valid = (np.concatenate(pair) for pair in zip(before, now, strict=True))
        step = np.diff(time)[:, None]
        usable = valid[:-1] & (step > 0) & (step <= LONGEST_INTERPOLATION_S)
        return small_turn(bones[:-1], bones[1:]) * (usable / np.where(step > 0, step, 1))[..., None]


def _raw(aligned: Aligned) -> tuple[Array, Array, Array, Array]:
    return (
        np.tile(np.eye(3), (len(aligned.time), 1, 1)),
        np.tile(np.eye(3), (*aligned.valid.shape, 1, 1)),
        aligned.rows[..., ACCELERATION].copy(),
        np.nan_to_num(aligned.rows[..., ANGULAR_VELOCITY]),
    )
