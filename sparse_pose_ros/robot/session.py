"""Engaging, holding and disengaging: all that the teleop node does, without ROS."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.follower import Follower
from sparse_pose_ros.robot.human import Operator
from sparse_pose_ros.robot.limits import Limit, read_limits
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.set_point import SetPoint

MAX_SILENCE, MAX_TIME_BEHIND = 3.0, 1.0
"""Seconds for which the robot may be silent, or fail to follow. It may then have been stopped on purpose,
so only a person engages again."""

_LIMIT_TOLERANCE = 0.005
"""The share of its range by which a joint may be measured beyond a limit on engaging."""
_MAX_POSITION = 1e6
_MAX_SAG, _MAX_SAG_SHARE = 0.05, 0.02
"""A joint within both of these of its last command, in radians and as a share of its range, still holds it."""


class Command(NamedTuple):
    """For one controller."""

    joints: list[str]
    positions: list[float]
    duration: float
    """Seconds in which to get there from `start`, within the velocity limits."""
    start: list[float]
    """Where the controller's set point is now."""


class Session:
    """One operator and one robot. Times called `now` are on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping) -> None:
        self.operator = Operator(mapping)
        self._mapping = mapping
        self._names = list(mapping.joints)
        self._columns = {
            name: [self._names.index(joint) for joint in controller.joints]
            for name, controller in mapping.controllers.items()
        }
        self._limits: list[Limit] = []
        self._description_fault = f"no URDF has arrived on {mapping.robot_topic('robot_description')}"
        self._measured = np.zeros(len(self._names))
        self._measured_at = np.full(len(self._names), -math.inf)
        self._follower: Follower | None = None
        self._set_points: dict[str, SetPoint] = {}
        self._left_at: Array | None = None
        self._gave_up: str | None = None
        self._stepped_at = -math.inf
        self._time_behind = np.zeros(len(self._names))
        self._unseen = False

    @property
    def engaged(self) -> bool:
        return self._follower is not None

    def observe_description(self, urdf: str) -> None:
        """Take the robot's URDF."""
        try:
            limits = read_limits(urdf, self._names)
        except InputError as error:
            limits, self._description_fault = [], str(error)
        limits = [each._replace(velocity=min(each.velocity, self._mapping.max_velocity)) for each in limits]
        if self.engaged and limits != self._limits:
            self.disengage("the robot's URDF changed")
        self._limits = limits

    def observe_robot(self, names: Sequence[str], positions: Sequence[float], now: float) -> None:
        """Take the robot's joint states, which may cover only some of its joints."""
        known = dict(zip(names, positions, strict=True)) if len(names) == len(positions) else {}
        for index, name in enumerate(self._names):
            if abs(known.get(name, math.nan)) < _MAX_POSITION:
                self._measured[index], self._measured_at[index] = known[name], now

    def engage(self, now: float) -> None:
        """Start from where the robot is, or raise InputError with the reason not to."""
        if self.engaged:
            return
        if obstacle := self._obstacle(now):
            raise InputError(obstacle)
        self._follower = Follower(self._start(), self._limits, self._mapping.ramp_time, self._mapping.max_lag)
        velocity = np.array([limit.velocity for limit in self._limits])
        self._set_points = {
            name: SetPoint(self._follower.command[own], velocity[own], 1 / self._mapping.rate)
            for name, own in self._columns.items()
        }
        self._time_behind[:], self._unseen, self._stepped_at, self._gave_up = 0.0, False, now, None

    def disengage(self, reason: str | None = None) -> None:
        """Stop commanding. The controllers keep their last command."""
        if self._follower is not None:
            self._left_at = None if reason else self._follower.command
        self._follower, self._gave_up = None, reason and f"{reason} (engage again to go on)"

    def step(self, now: float) -> dict[str, Command]:
        """Each controller's next command, if engaged and the robot's state is fresh. Call it at the rate."""
        if self._follower is None:
            return {}
        follower, period = self._follower, 1 / self._mapping.rate
        # A late step covers no more ground than a punctual one.
        dt, self._stepped_at = min(max(now - self._stepped_at, 0.0), period), now
        held = self.operator.uncertain | self.operator.take_jumps() | bool(self._reason_to_hold(now))
        follower.step(self.operator.target, held, self._measured, dt)
        measured = follower.nearest(self._measured)
        if not self._watch_robot(np.abs(follower.command - measured) / self._mapping.max_lag, dt, now):
            return {}

        commands = {}
        for name, own in self._columns.items():
            start, duration = self._set_points[name].toward(follower.command[own], measured[own], dt)
            joints = [self._names[index] for index in own]
            commands[name] = Command(joints, follower.command[own].tolist(), duration, start.tolist())
        return commands

    def status(self, now: float) -> tuple[bool, str]:
        """Whether all is well, and what the robot is doing and why."""
        if self._follower is None:
            reason = self._gave_up or self._obstacle(now)
            return not reason, f"Disengaged: {reason}" if reason else "Disengaged"
        if reason := self._reason_to_hold(now):
            return False, f"Holding all joints: {reason}"
        if self.operator.uncertain.any():
            return False, f"Holding {self._list(self.operator.uncertain)}: too uncertain"
        if reason := self._robot_behind(self._mapping.timeout):
            return False, f"Waiting: {reason}"
        return True, "Following" if self._follower.progress.min() == 1 else "Ramping"

    def _start(self) -> Array:
        """Where the robot is. A joint that only sags under its last command keeps that, or it would sag twice."""
        if self._left_at is None:
            return self._measured
        lower, upper, _ = np.array(self._limits).T
        sagging = np.abs(self._measured - self._left_at) < np.minimum(
            _MAX_SAG, _MAX_SAG_SHARE * (upper - lower)
        )
        return np.where(sagging, self._left_at, self._measured)

    def _watch_robot(self, lag: Array, dt: float, now: float) -> bool:
        """Whether the robot may be commanded. One that is not seen may be restarting, somewhere else."""
        was_unseen, self._unseen = self._unseen, bool(self._robot_silent(now, self._mapping.timeout))
        if self._unseen:
            reason = self._robot_silent(now, MAX_SILENCE)
        elif was_unseen and (displaced := lag > 1.001).any():
            reason = f"the robot moved {self._list(displaced)} while it was silent"
        else:
            self._time_behind = np.where(lag > 0.999, self._time_behind + dt, 0.0)
            reason = self._robot_behind(MAX_TIME_BEHIND)
        if reason:
            self.disengage(reason)
        return self.engaged and not self._unseen

    def _obstacle(self, now: float) -> str | None:
        """Why it cannot engage."""
        if not self._limits:
            return self._description_fault
        if silent := self._robot_silent(now, self._mapping.timeout):
            return silent
        lower, upper, _ = np.array(self._limits).T
        beyond = np.maximum(lower - self._measured, self._measured - upper) > _LIMIT_TOLERANCE * (
            upper - lower
        )
        return f"the robot is beyond the limits of {self._list(beyond)}" if beyond.any() else None

    def _reason_to_hold(self, now: float) -> str | None:
        return self._robot_silent(now, self._mapping.timeout) or self.operator.reason_to_hold(now)

    def _robot_silent(self, now: float, longer_than: float) -> str | None:
        silent = now - self._measured_at > longer_than
        if not silent.any():
            return None
        which = "the robot" if silent.all() else self._list(silent)
        return f"no fresh state of {which} on {self._mapping.robot_topic('joint_states')}"

    def _robot_behind(self, longer_than: float) -> str | None:
        behind = self._time_behind > longer_than
        return f"the robot does not follow with {self._list(behind)}" if behind.any() else None

    def _list(self, chosen: Array) -> str:
        return ", ".join(name for name, is_chosen in zip(self._names, chosen, strict=True) if is_chosen)
