"""Joints without physics that still fall short of their set points, as real ones do."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limit

_ARRIVED = 1e-6


class Servos:
    """Each joint nears its set point less `sag` radians, with the time constant `lag`, within its limits."""

    def __init__(self, names: Sequence[str], limits: Sequence[Limit], lag: float, sag: float) -> None:
        self.names = list(names)
        self._lower, self._upper, self._max_velocity = np.array(limits).T[:3]
        self._lag, self._sag = lag, sag
        self.position, self.velocity = np.zeros((2, len(limits)))

    def advance(self, set_points: Array, dt: float) -> None:
        """Let `dt` seconds pass."""
        goal = np.clip(set_points - self._sag, self._lower, self._upper)
        remaining = (goal - self.position) * (math.exp(-dt / self._lag) if self._lag else 0.0)
        wanted = np.where(np.abs(remaining) < _ARRIVED, goal, goal - remaining)
        reach = self._max_velocity * dt
        position = np.clip(wanted, self.position - reach, self.position + reach)
        self.position, self.velocity = position, (position - self.position) / dt
