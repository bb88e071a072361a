"""What the robot reports of itself, and whether it may be commanded."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.driver import Driver
from sparse_pose_ros.robot.limits import nearest_turn
from sparse_pose_ros.robot.mapping import Mapping

MAX_SILENCE, MAX_TIME_BEHIND = 3.0, 1.0
"""Seconds for which the robot may be silent, or fail to follow. It may then have been stopped on purpose,
so only a person engages again."""

_LIMIT_TOLERANCE = 0.005
"""The share of its range by which a joint may be measured beyond a limit on engaging."""
_MAX_POSITION, _MOST_JOINTS = 1e6, 10000


class Feedback:
    """The robot's joint states. Times called `now` are on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self.positions: dict[str, float] = {}
        self._heard_at: dict[str, float] = {}
        self.forgive()

    def observe(self, names: Sequence[str], positions: Sequence[float], now: float) -> None:
        """Take joint states, which may cover only some of the joints."""
        if len(names) == len(positions) and len(self.positions) < _MOST_JOINTS:
            for name, position in zip(names, positions, strict=True):
                if abs(position) < _MAX_POSITION:
                    self.positions[name], self._heard_at[name] = position, now

    def forgive(self) -> None:
        """Forget that the robot has been silent or behind."""
        self._time_behind: dict[str, float] = {}
        self.unseen = False
        """Whether the last `watch` found its state stale. A robot that is not seen may be restarting elsewhere."""

    def of(self, driver: Driver) -> Array:
        """(N,) where the driver's joints are."""
        return np.array([self.positions[name] for name in driver.names])

    def obstacle(self, driver: Driver, now: float) -> str | None:
        """Why the robot cannot be engaged, if so."""
        if silent := self.silent(driver, now, self._mapping.timeout):
            return silent
        (lower, upper, _), measured = np.array(driver.limits).T, self.of(driver)
        beyond = np.maximum(lower - measured, measured - upper) > _LIMIT_TOLERANCE * (upper - lower)
        return f"the robot is beyond the limits of {_list(driver.names, beyond)}" if beyond.any() else None

    def watch(self, driver: Driver, dt: float, now: float) -> str | None:
        """After each step, the reason to disengage, if there is one."""
        was_unseen, self.unseen = self.unseen, bool(self.silent(driver, now, self._mapping.timeout))
        if self.unseen:
            return self.silent(driver, now, MAX_SILENCE)
        distances = np.abs(nearest_turn(self.of(driver), driver.command, driver.limits) - driver.command)
        lag = distances / self._mapping.max_lag
        if was_unseen and (displaced := lag > 1.001).any():
            return f"the robot moved {_list(driver.names, displaced)} while it was silent"
        behind = [name for name, share in zip(driver.names, lag, strict=True) if share > 0.999]
        self._time_behind = {name: self._time_behind.get(name, 0.0) + dt for name in behind}
        return self.behind(MAX_TIME_BEHIND)

    def silent(self, driver: Driver, now: float, longer_than: float) -> str | None:
        """In words, which joints have not been heard of for this many seconds."""
        silent = [now - self._heard_at.get(name, -math.inf) > longer_than for name in driver.names]
        if not any(silent):
            return None
        which = "the robot" if all(silent) else _list(driver.names, silent)
        return f"no fresh state of {which} on {self._mapping.robot_topic('joint_states')}"

    def behind(self, longer_than: float) -> str | None:
        """In words, which joints have trailed by all of `max_lag` for this many seconds."""
        behind = [name for name, seconds in self._time_behind.items() if seconds > longer_than]
        return f"the robot does not follow with {', '.join(behind)}" if behind else None


def _list(names: Sequence[str], chosen: Iterable[bool]) -> str:
    return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)
