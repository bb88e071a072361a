"""From aligned readings to an estimator's frames."""

import math

import numpy as np

from sparse_pose_ros.body.rotations import MATRIX_FROM_PRODUCTS, Array, about_axis, inverse
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.frame import Frames, Needs, normalise_to_root
from sparse_pose_ros.sensing.sites import ROOT_SENSOR
from sparse_pose_ros.sensing.stages.alignment import LONGEST_GAP, Aligned
from sparse_pose_ros.sensing.stages.readings import ACCELERATION, ANGULAR_VELOCITY, QUATERNION
from sparse_pose_ros.sensing.synthesis import small_turn

KEYPOINTS = "keypoints"
_SQUARED_LENGTH = np.eye(4).reshape(-1, 1)


def reference_of(needs: Needs) -> str:
    """The sensor whose clock sets the ticks, and without which there are no frames."""
    return ROOT_SENSOR if ROOT_SENSOR in needs.sensors else (*needs.sensors, KEYPOINTS)[0]


class Framer:
    """Applies a calibration to consecutive stretches of ticks, each of any length."""

    def __init__(self, needs: Needs, calibration: Calibration | None) -> None:
        self._calibrated = calibration is not None
        self._before: tuple[Array, Array, Array] | None = None
        if calibration is not None:
            self._root = needs.sensors.index(ROOT_SENSOR)
            headings = about_axis(2, np.array([calibration.heading[sensor] for sensor in needs.sensors]))
            mountings = np.array([calibration.sensor_from_bone[sensor] for sensor in needs.sensors])
            # A calibration is linear in the products of a quaternion's entries, and in the two vectors.
            bones = headings[:, None] @ MATRIX_FROM_PRODUCTS.reshape(-1, 3, 3) @ mountings[:, None]
            self._bone_from_products = bones.reshape(len(bones), -1, 9)
            self._turns = np.stack([inverse(headings), mountings], axis=1)

    def frames(self, aligned: Aligned) -> Frames:
        """One frame per tick."""
        rows, valid = aligned.rows, aligned.valid
        if self._calibrated:
            count = valid.shape
            products = (rows[..., QUATERNION, None] @ rows[..., None, QUATERNION]).reshape(*count, 1, -1)
            world_from_bone = (products @ self._bone_from_products / (products @ _SQUARED_LENGTH)).reshape(
                *count, 3, 3
            )
            root = world_from_bone[:, self._root].copy()
            vectors = rows[..., QUATERNION.stop :].reshape(*count, 2, 1, 3) @ self._turns
            orientation, acceleration = normalise_to_root(root, world_from_bone, vectors[:, :, 0, 0])
            rate = vectors[:, :, 1, 0].copy()
            if not math.isfinite(np.vdot(rate, rate)):
                rate = np.where(np.isfinite(rate), rate, self._differenced(aligned, world_from_bone))
            self._before = aligned.time[-1:], world_from_bone[-1:], valid[-1:]
        else:
            root, orientation = (
                np.tile(np.eye(3), (len(rows), 1, 1)),
                np.tile(np.eye(3), (*valid.shape, 1, 1)),
            )
            acceleration, rate = rows[..., ACCELERATION].copy(), np.nan_to_num(rows[..., ANGULAR_VELOCITY])
        if np.count_nonzero(valid) < valid.size:
            orientation[~valid], acceleration[~valid], rate[~valid] = np.eye(3), 0, 0
        return Frames(aligned.time, root, orientation, acceleration, rate, valid, aligned.keypoints)

    def _differenced(self, aligned: Aligned, world_from_bone: Array) -> Array:
        """Angular velocity from successive orientations, for sensors without a gyroscope."""
        now = aligned.time, world_from_bone, aligned.valid
        time, bones, valid = (
            np.concatenate([now[index][:1] if self._before is None else self._before[index], now[index]])
            for index in range(3)
        )
        step = np.diff(time)[:, None]
        usable = valid[:-1] & (step > 0) & (step <= LONGEST_GAP)
        return small_turn(bones[:-1], bones[1:]) * (usable / np.where(step > 0, step, 1))[..., None]
