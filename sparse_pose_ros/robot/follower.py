"""Moving commands toward their targets, within limits and without jumps."""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limit


class Follower:
    """Commands for N joints. Each stands still while held, and ramps up again when it is released."""

    def __init__(self, start: Array, limits: Sequence[Limit], ramp_time: float, max_lag: float) -> None:
        self._lower, self._upper, self._velocity = np.array(limits).T
        self._continuous = np.isinf(self._lower)
        self._ramp_time, self._max_lag = ramp_time, max_lag
        self.command = np.clip(start, self._lower, self._upper)
        self.progress = np.zeros(len(limits))
        """(N,) of each joint's ramp, from 0 to 1."""
        self._ramp_start = self.command

    def step(self, target: Array, held: Array, measured: Array, dt: float) -> None:
        """Advance `command` by `dt` seconds. All arguments are finite, and the arrays (N,)."""
        self._ramp_start = np.where(held, self.command, self._ramp_start)
        self.progress = np.where(held, 0.0, np.minimum(self.progress + dt / self._ramp_time, 1.0))
        target = np.clip(self.nearest(target), self._lower, self._upper)
        blend = self.progress**2 * (3 - 2 * self.progress)
        wanted = self._ramp_start + blend * (target - self._ramp_start)

        # A robot that is stopped or blocked must not find a distant command waiting when it is freed.
        robot = self.nearest(measured)
        behind = np.minimum(robot - self._max_lag, self.command)
        ahead = np.maximum(robot + self._max_lag, self.command)
        reach = self._velocity * dt
        wanted = np.clip(np.clip(wanted, behind, ahead), self.command - reach, self.command + reach)
        self.command = np.clip(wanted, self._lower, self._upper)

    def nearest(self, position: Array) -> Array:
        """For continuous joints, the same angle within half a turn of the command."""
        turns = np.round((position - self.command) / (2 * np.pi))
        return position - 2 * np.pi * turns * self._continuous
