"""Slow correction of each sensor's heading against the pelvis sensor's.

A sensor's acceleration, less what the estimated pose says it does relative to the pelvis, is the pelvis's own.
So horizontally it points where the pelvis sensor's does, unless its heading is off. That holds in any posture,
whereas a network that is asked for the heading mistakes an unusual posture for drift. A Kalman filter per sensor
follows the offset and its rate, trusting each moment by how far the pelvis moves and how well the two agree.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS, SMOOTHING, VECTORS_SHAPE
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import usual_offsets

_EVERY = 15  # Frames.
_STEP = _EVERY / NEEDS.rate
_FAST, _SLOW, _DISAGREEMENT = 1 - np.exp(-_STEP / np.array([0.3, 1.0, 2.4]))  # Of time constants in seconds.
_NOISE = 0.02**2  # (m/s²)²
# An accelerometer's bias turns with the body, and in a curve passes for a heading error, the same one each time.
_TURNING_BIAS = 2.0**2  # (m/s²)²
_INFLATION = 3.0  # Successive measurements are not independent.
_PRIOR = np.radians([0.5, 6.0 / 60]) ** 2  # Of the offset and its rate.
_WANDER = np.radians([0.03, 0.05 / 60]) ** 2 * _STEP
_TRANSITION = np.array([[1, _STEP], [0, 1]])

_JOINTS = [SITES[sensor].joint for sensor in NEEDS.sensors]
_OFFSETS = usual_offsets(NEEDS.sensors)
_AS_COMPLEX = np.array([1, 1j, 0])


def _slowest_mean() -> Array:
    """(2, 1 + _EVERY): from the features' slowest running mean so far and _EVERY new values, to its average over
    those frames and its last value."""
    inputs = np.eye(1 + _EVERY)
    means = [inputs[0]]
    for value in inputs[1:]:
        means.append(means[-1] + SMOOTHING[-1] * (value - means[-1]))
    return np.array([np.mean(means[1:], axis=0), means[-1]])


_SLOWEST_MEAN = _slowest_mean()


class HeadingCorrector:
    """Keeps `correction` (S, 3, 3) up to date with each sensor's turn about the vertical, as it acts on rows."""

    def __init__(self, correction: Array) -> None:
        self._correction = correction
        self._frames = 0
        self._vectors = np.zeros((_EVERY, *VECTORS_SHAPE), dtype=np.float32)
        self._points = np.zeros((_EVERY, 3, len(JOINTS)), dtype=np.float32)
        self._places: Array | None = None
        self._relative = np.zeros(SENSORS, dtype=complex)
        self._fast, self._slow = np.zeros((2, 3, SENSORS), dtype=complex)
        self._disagreement = np.zeros(SENSORS)
        self._state = np.zeros((SENSORS, 2))
        self._covariance = np.tile(np.diag(_PRIOR), (SENSORS, 1, 1))

    def update(self, vectors: Array, points: Array, valid: Array) -> None:
        """Take a moving body's VECTORS_SHAPE, with the correction so far applied, and its joints (3, 24)."""
        self._vectors[self._frames], self._points[self._frames] = vectors, points
        self._frames = (self._frames + 1) % _EVERY
        if self._frames:
            return
        self._fast += _FAST * (self._signals() - self._fast)
        self._slow += _SLOW * (self._fast - self._slow)
        measured, shared, turning = self._fast - self._slow  # Without the accelerometer's bias.
        disagreement = np.abs(shared - shared[0]) ** 2
        self._disagreement += _DISAGREEMENT * (disagreement - self._disagreement)
        # A sensor that moves against the pelvis, as the head does in a squat, would be turned the wrong way.
        along = (shared[0].conjugate() * measured).real > 0.5 * abs(shared[0]) ** 2
        noise = _NOISE + _TURNING_BIAS * abs(turning[0]) ** 2
        weight = (valid & along) / (_INFLATION * (np.maximum(self._disagreement, disagreement) + noise))
        information, evidence = weight * abs(shared[0]) ** 2, weight * (shared[0].conjugate() * shared).imag

        covariance = _TRANSITION @ self._covariance @ _TRANSITION.T + np.diag(_WANDER)
        gain = covariance[:, 0] / (1 + covariance[:, 0, :1] * information[:, None])
        self._state = self._state @ _TRANSITION.T + gain * evidence[:, None]
        self._covariance = covariance - information[:, None, None] * gain[:, :, None] * covariance[:, None, 0]
        self._correction[:] = about_axis(2, self._state[:, 0])

    def _signals(self) -> Array:
        """(3, S) over the last frames, horizontal, as complex numbers: each sensor's acceleration, the pelvis's
        going by it, and where its bone points."""
        on_bone = (_OFFSETS[:, None] @ self._vectors[:, :, 0])[:, :, 0] @ _AS_COMPLEX
        places = _AS_COMPLEX @ self._points[:, :, _JOINTS] + on_bone
        places = np.concatenate([places[[0, 0]] if self._places is None else self._places, places])
        self._places = places[-2:]
        changes = np.diff(places, 2, axis=0) * NEEDS.rate**2
        relative, self._relative = _SLOWEST_MEAN @ np.vstack([self._relative, changes])
        pointing, measured = (self._vectors[:, :, 2:, -1].mean(axis=0) @ _AS_COMPLEX).T
        return np.array([measured, measured - relative, pointing])
