"""Slow correction of each sensor's heading against the pelvis sensor's."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS

_EVERY = 15  # Frames.
_GAIN = 0.08
_RATE_GAIN = 0.001
_FASTEST = np.radians(20) / 60


class HeadingCorrector:
    """The network says how far each sensor still seems turned; this follows that with an offset and a rate."""

    def __init__(self, correction: Array) -> None:
        """`correction` (S, 3, 3) is kept up to date with the turns about the vertical, as they act on rows."""
        self._correction = correction
        self._offset = np.zeros(SENSORS)
        self._rate = np.zeros(SENSORS - 1)
        self._frames = 0

    def update(self, heading: list[float], valid: Array) -> None:
        """Take the network's S - 1 estimates, then their S - 1 spreads, in radians, of a body that moves."""
        self._frames += 1
        if self._frames % _EVERY:
            return
        seconds = _EVERY / NEEDS.rate
        residual = valid[1:] * heading[: SENSORS - 1]
        self._rate = np.clip(self._rate + _RATE_GAIN * residual * seconds, -_FASTEST, _FASTEST)
        self._offset[1:] += (_GAIN * residual + self._rate) * seconds
        self._correction[:] = about_axis(2, self._offset)
