"""The low-pass filter on `dip`'s acceleration. Training and live use share it."""

import math
from typing import Annotated

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.validation import between, checked


class AccelerationFilter:
    """Two first-order low-pass filters in a row, each with a time constant of `seconds`; zero turns them off."""

    def __init__(self, seconds: float, rate: float) -> None:
        seconds = checked(seconds, Annotated[float, between(0, 1)], "The option 'smoothing'")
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
