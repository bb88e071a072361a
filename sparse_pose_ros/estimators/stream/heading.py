"""Slow correction of each sensor's heading against the root sensor's.

A sensor's acceleration, less what the estimated pose says it does relative to the pelvis, is the pelvis's own. So
every sensor gives the pelvis's acceleration, and one whose heading is off gives it turned about the vertical. That
holds in any posture, whereas a network that is asked for the heading mistakes an unusual posture for drift.

A Kalman filter per sensor follows the offset and its rate, trusting each moment by how far the pelvis moves and how
well the sensor agrees with the root. Horizontal vectors are complex numbers here.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.estimators.stream.history import RATE

_EVERY = 15  # Frames between updates of the filter.
_STEP = _EVERY / RATE
_FAST, _SLOW, _DISAGREEMENT = 1 - np.exp(-_STEP / np.array([0.3, 1.0, 2.4]))  # Of time constants in seconds.
_NOISE = 0.02**2  # (m/s²)²
# An accelerometer's bias turns with the body, and in a curve passes for a heading error, the same one each time.
_TURNING_BIAS = 2.0**2  # (m/s²)²
_INFLATION = 3.0  # Successive measurements are not independent.
_PRIOR = np.radians([0.5, 6.0 / 60]) ** 2  # Of the offset and its rate.
_WANDER = np.radians([0.03, 0.05 / 60]) ** 2 * _STEP
_AS_COMPLEX = np.array([1, 1j, 0])
_TRANSITION = np.array([[1, _STEP], [0, 1]])


class HeadingCorrector:
    """Keeps `correction` (S, 3, 3) up to date: the turn about the vertical to apply to each sensor's readings."""

    def __init__(self, sensors: int, gain: float) -> None:
        """`gain` is that per frame of the running means which `update` will be given."""
        self.correction = np.tile(np.eye(3, dtype=np.float32), (sensors, 1, 1))
        self._gain = gain
        self._frames: list[tuple[Array, Array]] = []
        self._last_places: Array | None = None
        self._mean_relative = np.zeros(sensors, dtype=complex)
        self._fast, self._slow = np.zeros((2, 3, sensors), dtype=complex)
        self._disagreement = np.zeros(sensors)
        self._state = np.zeros((sensors, 2))
        self._covariance = np.tile(np.diag(_PRIOR), (sensors, 1, 1))

    def update(self, means: Array, places: Array, usable: Array, root: int) -> None:
        """Take a frame of a moving body, in the world's axes and with the correction so far applied.

        `means` (S, 2, 3) are running means of an acceleration and of where the bone points. `places` (S, 3) are the
        points whose acceleration that is, relative to the pelvis. Only `usable` (S,) sensors are learned from.
        """
        self._frames.append((means, places))
        if len(self._frames) < _EVERY:
            return
        measured, of_pelvis, turning = self._band_passed(self._signals())
        self._frames.clear()
        reference = of_pelvis[root]
        disagreement = np.abs(of_pelvis - reference) ** 2
        self._disagreement += _DISAGREEMENT * (disagreement - self._disagreement)
        # A sensor that moves against the pelvis, as the head does in a squat, would be turned the wrong way.
        moves_along = (reference.conjugate() * measured).real > 0.5 * abs(reference) ** 2
        noise = (
            np.maximum(self._disagreement, disagreement) + _NOISE + _TURNING_BIAS * abs(turning[root]) ** 2
        )
        weight = (usable & usable[root] & moves_along) / (_INFLATION * noise)
        self._filter(weight * abs(reference) ** 2, weight * (reference.conjugate() * of_pelvis).imag)
        self.correction = about_axis(2, self._state[:, 0].astype(np.float32))

    def _signals(self) -> Array:
        """(3, S) means over the last frames: each sensor's acceleration, the pelvis's acceleration according to that
        sensor, and where its bone points."""
        means, places = (np.array(each) @ _AS_COMPLEX for each in zip(*self._frames, strict=True))
        acceleration, pointing = means[..., 0], means[..., 1]
        places = np.concatenate([places[[0, 0]] if self._last_places is None else self._last_places, places])
        self._last_places = places[-2:]
        relative = []
        for change in np.diff(places, 2, axis=0) * RATE**2:
            self._mean_relative = self._mean_relative + self._gain * (change - self._mean_relative)
            relative.append(self._mean_relative)
        return np.mean([acceleration, acceleration - relative, pointing], axis=1)

    def _band_passed(self, signals: Array) -> Array:
        """Without noise above, and the accelerometer's bias below."""
        self._fast += _FAST * (signals - self._fast)
        self._slow += _SLOW * (self._fast - self._slow)
        return self._fast - self._slow

    def _filter(self, information: Array, evidence: Array) -> None:
        """One Kalman step. Each sensor's remaining heading error was measured as evidence / information, (S,) each,
        with a variance of 1 / information."""
        covariance = _TRANSITION @ self._covariance @ _TRANSITION.T + np.diag(_WANDER)
        gain = covariance[:, 0] / (1 + covariance[:, 0, :1] * information[:, None])
        self._state = self._state @ _TRANSITION.T - gain * evidence[:, None]
        self._covariance = covariance - information[:, None, None] * gain[:, :, None] * covariance[:, None, 0]
