"""Orientation for sensors that have none of their own, from the vqf library."""

import numpy as np
from vqf import VQF

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.samples import Track

WARM_UP = 0.5
"""Seconds of samples from which the rate is measured, since vqf must be told it."""
_LONGEST_STEP = 0.2


def warm_up_period(time: Array) -> float:
    """The mean time between the samples of the first WARM_UP seconds; takes two or more."""
    last = int(np.clip(np.searchsorted(time, time[0] + WARM_UP), 1, len(time) - 1))
    return float(time[last] - time[0]) / last


class Fusion:
    """One sensor's filter. Feeding it a track in pieces gives the same result as feeding it whole."""

    def __init__(self, period: float) -> None:
        self._filter = VQF(period)
        self._period = period
        self._last: float | None = None
        self.has_compass = False

    def update(self, track: Track) -> Array:
        """(N, 4) world_from_sensor, from finite accelerations and angular velocities."""
        assert track.acceleration is not None and track.angular_velocity is not None
        steps = np.diff(
            track.time, prepend=track.time[0] - self._period if self._last is None else self._last
        )
        self._last = float(track.time[-1])
        # vqf assumes even steps. Scaling the rate makes it turn by the right angle across a lost sample.
        scale = np.where((steps > 0) & (steps <= _LONGEST_STEP), steps / self._period, 1.0)
        signals = [track.angular_velocity * scale[:, None], track.acceleration]
        if track.magnetic_field is not None:
            signals.append(np.nan_to_num(track.magnetic_field, posinf=0, neginf=0))  # vqf skips a zero field.
            self.has_compass = self.has_compass or bool(signals[-1].any())
        result = self._filter.updateBatch(*(np.ascontiguousarray(signal, dtype=float) for signal in signals))
        return result["quat9D"] if track.magnetic_field is not None else self._turned(result["quat6D"])

    def _turned(self, quaternion: Array) -> Array:
        """With the heading that the magnetometer last gave, if it ever did."""
        half = self._filter.getDelta() / 2
        return np.cos(half) * quaternion + np.sin(half) * quaternion[:, ::-1] * (-1, -1, 1, 1)
