"""Slow correction of each sensor's heading against the pelvis sensor's.

Over seconds, all parts of a body start, stop and turn together. So the slow part of a sensor's horizontal
acceleration points where the pelvis's does, unless its heading is off. That holds in any posture, whereas a
network that is asked for the heading mistakes an unusual posture for drift. A Kalman filter per sensor follows
the offset and its rate, trusting each moment by how far the pelvis moves and how little the limb moves against it.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS

_EVERY = 15  # Frames.
_STEP = _EVERY / NEEDS.rate
_FAST, _SLOW, _DISAGREEMENT = 1 - np.exp(-_STEP / np.array([0.7, 2.0, 2.4]))  # Of time constants in seconds.
_NOISE = 0.01**2  # (m/s²)²
_INFLATION = 2.5  # Successive measurements are not independent.
_PRIOR = np.radians([4.0, 6.0 / 60]) ** 2  # Of the offset and its rate.
_WANDER = np.radians([0.1, 0.1 / 60]) ** 2 * _STEP
_TRANSITION = np.array([[1, _STEP], [0, 1]])


class HeadingCorrector:
    """Keeps `correction` (S, 3, 3) up to date with each sensor's turn about the vertical, as it acts on rows."""

    def __init__(self, correction: Array) -> None:
        self._correction = correction
        self._frames = 0
        self._fast, self._slow = np.zeros((2, SENSORS), dtype=complex)
        self._disagreement = np.zeros(SENSORS)
        self._state = np.zeros((SENSORS, 2))
        self._covariance = np.tile(np.diag(_PRIOR), (SENSORS, 1, 1))

    def update(self, vectors: Array, valid: Array) -> None:
        """Take the VECTORS_SHAPE of a frame of a moving body, in which the correction so far is applied."""
        self._frames += 1
        if self._frames % _EVERY:
            return
        self._fast += _FAST * (vectors[:, -1, -1, :2] @ np.array([1, 1j]) - self._fast)
        self._slow += _SLOW * (self._fast - self._slow)
        shared = self._fast - self._slow  # Without the accelerometer's bias.
        disagreement = np.abs(shared - shared[0]) ** 2
        self._disagreement += _DISAGREEMENT * (disagreement - self._disagreement)
        weight = valid / (_INFLATION * (np.maximum(self._disagreement, disagreement) + _NOISE))
        information, evidence = weight * abs(shared[0]) ** 2, weight * (shared[0].conjugate() * shared).imag

        covariance = _TRANSITION @ self._covariance @ _TRANSITION.T + np.diag(_WANDER)
        gain = covariance[:, 0] / (1 + covariance[:, 0, :1] * information[:, None])
        self._state = self._state @ _TRANSITION.T + gain * evidence[:, None]
        self._covariance = covariance - information[:, None, None] * gain[:, :, None] * covariance[:, None, 0]
        self._correction[:] = about_axis(2, self._state[:, 0])
