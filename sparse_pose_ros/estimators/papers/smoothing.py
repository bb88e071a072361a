"""The low-pass filter on `dip`'s acceleration. Training and live use share it."""

import math

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError


class AccelerationFilter:
    """Two first-order low-pass filters in a row, each with a time constant of `seconds`; zero turns them off."""

    def __init__(self, seconds: float, rate: float) -> None:
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 <= seconds <= 1:
            raise InputError(f"'smoothing' takes seconds from 0 to 1, not {seconds!r}.")
        self._memory = math.exp(-1 / (seconds * rate)) if seconds else 0.0
        self.reset()

    def reset(self) -> None:
        """Start from rest."""
        self._first = self._second = np.zeros(3)

    def apply(self, features: Array) -> Array:
        """The next frames of `root_relative` features (T, F), with their accelerations filtered."""
        sensors = features.reshape(len(features), -1, 12).copy()
        for acceleration in sensors[..., 9:]:
            self._first = acceleration + self._memory * (self._first - acceleration)
            self._second = self._first + self._memory * (self._second - self._first)
            acceleration[:] = self._second
        sensors *= sensors[..., :9].any(axis=-1, keepdims=True)  # A lost sensor's features stay zero.
        return sensors.reshape(features.shape)
