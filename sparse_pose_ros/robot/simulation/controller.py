"""What ros2_control's `joint_trajectory_controller` does with its topic. Traces of version 4.42 test it.

Each message replaces the one before. Until its first point is due, the set point is interpolated from the
*measured* state, unless `interpolate_from_desired_state` is set. The action and the goal tolerances are left out.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, unknown_name


@dataclass(frozen=True)
class ControllerSettings:
    """ros2_control's parameters of the same names."""

    update_rate: float = 100.0
    interpolate_from_desired_state: bool = False
    interpolation_method: str = "splines"
    allow_partial_joints_goal: bool = False
    path_tolerance: float = 0.0
    """Each joint's `constraints.<joint>.trajectory`. Zero is none."""


class Point(NamedTuple):
    """One point of a trajectory. Velocities and accelerations may be empty."""

    time_from_start: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    accelerations: Sequence[float] = ()


class TrajectoryController:
    """A state is (K, N): the positions of the N joints, then perhaps velocities and accelerations."""

    def __init__(self, joints: Sequence[str], position: Array, settings: ControllerSettings) -> None:
        self.joints = list(joints)
        self._settings = settings
        self.scaling = 1.0
        """By how much it slows a trajectory, from the cycle on in which that arrives."""
        self.aborts = 0
        """How often the robot has left the path tolerance."""
        self._updated_at = self._trajectory_time = 0.0
        self._holding = False
        self._commanded = np.array([position, np.zeros(len(joints))])
        self._waiting: tuple[float | None, list[float], list[Array]] | None = None
        self._times: list[float] = []
        self._states: list[Array] = []

    def accept(self, names: Sequence[str], points: Sequence[Point], start: float | None = None) -> None:
        """Take a message, or raise InputError. `start` is its stamp; None stands for zero, which means now."""
        for name in names:
            if name not in self.joints:
                raise unknown_name("joint of the controller", name, self.joints)
        if not names or not points:
            raise InputError("A trajectory needs joint names and points.")
        if len(names) != len(self.joints) and not self._settings.allow_partial_joints_goal:
            raise InputError("A trajectory must name all of the controller's joints.")
        if start is not None and start + points[-1].time_from_start < self._updated_at:
            raise InputError("A trajectory ends in the past.")
        if any(later.time_from_start <= earlier.time_from_start for earlier, later in pairwise(points)):
            raise InputError("The times of a trajectory's points must increase.")
        if np.any(points[-1].velocities):
            raise InputError("The velocity of a trajectory's last point must be zero.")
        columns = [self.joints.index(name) for name in names]
        states = [self._state_of(point, columns) for point in points]
        self._holding = False
        self._waiting = start, [point.time_from_start for point in points], states

    def update(self, time: float, position: Array, velocity: Array) -> Array:
        """One control cycle: the (N,) set points, given the measured state."""
        settings, arrived = self._settings, self._waiting
        if arrived:
            start, times, states = arrived
            desired = settings.interpolate_from_desired_state
            began, first = (
                (self._updated_at, self._commanded) if desired else (time, np.array([position, velocity]))
            )
            self._times = [began, *((time if start is None else start) + each for each in times)]
            self._states, self._trajectory_time, self._waiting = [first, *states], time, None
        else:
            self._trajectory_time += (time - self._updated_at) * self.scaling
        self._updated_at = time
        if not self._states:
            return self._commanded[0]
        checked = (
            settings.path_tolerance
            and not self._holding
            and (arrived or self._trajectory_time < self._times[-1])
        )
        if (
            checked
            and np.abs(self._sample(self._trajectory_time)[0] - position).max() > settings.path_tolerance
        ):
            self._waiting, self._holding = (None, [0.0], [position[None].copy()]), True
            self.aborts += 1
        else:
            self._commanded = self._sample(self._trajectory_time + 1 / settings.update_rate)
        return self._commanded[0]

    def _state_of(self, point: Point, columns: list[int]) -> Array:
        rows = [point.positions]
        if len(point.velocities):
            rows += (
                [point.velocities, point.accelerations] if len(point.accelerations) else [point.velocities]
            )
        if any(len(row) != len(columns) for row in rows) or not np.isfinite(rows).all():
            raise InputError("Each point of a trajectory needs one finite position for each of its joints.")
        state = np.zeros((len(rows), len(self.joints)))
        state[0] = self._commanded[0]
        state[:, columns] = rows
        return state

    def _sample(self, time: float) -> Array:
        following = bisect_right(self._times, time, lo=1)
        if following == len(self._times):
            return np.array([self._states[-1][0], np.zeros(len(self.joints))])
        if self._settings.interpolation_method == "none":
            return self._states[0 if following == 1 else following]
        begin, end = self._times[following - 1 : following + 1]
        before, after = self._states[following - 1 : following + 1]
        return _spline(before, after, end - begin, (time - begin) / (end - begin))


def _spline(before: Array, after: Array, duration: float, share: float) -> Array:
    """Position and velocity on the line, cubic or quintic that meets all derivatives given at both ends."""
    count = min(len(before), len(after))
    scale = duration ** np.arange(count)[:, None]
    coefficients = _hermite(count) @ np.vstack([before[:count] * scale, after[:count] * scale])
    powers = share ** np.arange(2 * count)
    slopes = np.arange(1, 2 * count) * powers[:-1]
    return np.array([powers @ coefficients, slopes @ coefficients[1:] / duration])


@cache
def _hermite(count: int) -> Array:
    """Takes the first `count` derivatives at 0 and at 1 to the coefficients of a polynomial."""
    ends = [
        [math.perm(power, order) * end ** max(power - order, 0) for power in range(2 * count)]
        for end in (0, 1)
        for order in range(count)
    ]
    return np.linalg.inv(ends)
