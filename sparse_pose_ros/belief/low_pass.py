"""Takes the sensors' shaking out of a pose.

For a time constant T and a delay d, the response is (1 + (T - d) s) / (1 + T s + T² s²). The zero keeps a steady
movement from trailing by more than d. Among filters of up to third order, this one removed the most jerk for the
error that it adds on `val`.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array

_TIME_CONSTANT_S, _DELAY_S = 0.028, 0.005
_OFFLINE_HZ = 7.0
_JUMP = 0.5
"""A value that changes by this much in one frame is not moving but has been replaced, and is followed at once."""


class LowPass:
    """The state is the output of the poles alone, its derivative, and the last input."""

    def __init__(self, rate: float) -> None:
        half_step = 0.5 / (rate * _TIME_CONSTANT_S)
        change = half_step * np.array([[0, 1], [-1, -1]])
        driven = half_step * np.array([[0, 0], [1, 1]])
        trapezoid = np.linalg.solve(np.eye(2) - change, np.hstack([np.eye(2) + change, driven]))
        self._transition = np.vstack([trapezoid, np.eye(4)[[3, 3]]])
        self._output = np.array([1, 1 - _DELAY_S / _TIME_CONSTANT_S, 0, 0])
        self._state: Array | None = None

    def __call__(self, values: Array) -> Array:
        """The next (T, N) outputs."""
        outputs = np.empty_like(values)
        for index, value in enumerate(values):
            if self._state is None or np.abs(value - self._state[2]).max() > _JUMP:
                self._state = np.outer([1, 0, 1, 1], value)
            self._state[3] = value
            self._state = self._transition.dot(self._state)
            outputs[index] = self._output.dot(self._state)
        return outputs


def without_lag(values: Array, rate: float) -> Array:
    """(T, N) for a whole take: a Butterworth filter that is run forward and backward."""
    from scipy.signal import butter, sosfiltfilt  # Slow to import, and not needed live.

    sections = butter(2, min(_OFFLINE_HZ, 0.4 * rate), fs=rate, output="sos")
    return sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, round(rate / 2)))
