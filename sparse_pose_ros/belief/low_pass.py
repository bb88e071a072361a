"""Takes the sensors' shaking out of a pose.

For a time constant T and a delay d, the response is (1 + (T - d) s) / (1 + T s + T² s²). The zero keeps a steady
movement from trailing by more than d. Among filters of up to third order, this one removed the most jerk for the
error that it adds on `val`.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array

QUICK, SLOW = (0.028, 0.005), (0.05, 0.016)
"""T and d in seconds. The trunk moves slowly and carries long levers, so it gains most from the second."""
_OFFLINE_HZ = 7.0
_LARGEST_STEP = 0.5
"""A value that changes by this much in one frame is not moving but has been replaced, and is followed at once."""


class LowPass:
    """By the bilinear transform, each output is a weighted sum of the last three inputs and the last two outputs."""

    def __init__(self, rate: float, settings: Array) -> None:
        """`settings` (N, 2) are each value's T and d."""
        t, d = 2 * rate * settings.T
        weights = [1 + t - d, np.full_like(t, 2), 1 - t + d, 2 * t**2 - 2, t - 1 - t**2]
        self._weights = np.array(weights) / (1 + t + t**2)
        self._recent: Array | None = None

    def __call__(self, values: Array) -> Array:
        """The next (T, N) outputs."""
        outputs = np.empty(values.shape)
        for value, output in zip(values, outputs, strict=True):
            if self._recent is None or np.abs(value - self._recent[1]).max() > _LARGEST_STEP:
                self._recent = np.tile(value, (5, 1)).astype(float)
            self._recent[0] = value
            (self._weights * self._recent).sum(axis=0, out=output)
            self._recent[1:], self._recent[3] = self._recent[:4], output
        return outputs


def without_lag(values: Array, rate: float) -> Array:
    """(T, N) for a whole take: a Butterworth filter that is run forward and backward."""
    from scipy.signal import butter, sosfiltfilt  # Slow to import, and not needed live.

    sections = butter(2, min(_OFFLINE_HZ, 0.4 * rate), fs=rate, output="sos")
    return sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, round(rate / 2)))
