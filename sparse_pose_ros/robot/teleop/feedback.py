"""What the robot and its controllers report of themselves."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limits
from sparse_pose_ros.robot.mapping import Mapping

_LIMIT_TOLERANCE = 0.005
"""The share of its range by which a joint may be measured beyond a limit on engaging."""
_PATH_TOLERANCE_SHARE = 0.8
"""How much of a controller's path tolerance a command may use up."""
_STILL_RAD, _STALL_RAD = 0.005, 0.1
"""A joint that moves less than the first, while its command moves by the second, has stalled."""
_METRES_PER_RAD = 0.1
"""What stands for a radian in those, on a prismatic joint."""
_MAX_POSITION, _MOST_JOINTS = 1e6, 10000


@dataclass
class ControllerState:
    """What is known of one controller. Whatever is not known has its most usual value."""

    fault: str | None = None
    """Why it cannot take commands, in words that follow its name."""
    joints: list[str] | None = None
    takes_some_joints: bool = False
    update_rate: float = 100.0
    path_tolerances: dict[str, float] = field(default_factory=dict)
    set_point: dict[str, float] = field(default_factory=dict)
    scaling: float = 1.0
    """By how much it slows trajectories."""
    warnings: list[str] = field(default_factory=list)

    def mismatch(self, sent: list[str], ordered: bool) -> str | None:
        """Why it would not take commands for these joints. Those that are `ordered` carry no names."""
        if self.fault or self.joints is None:
            return self.fault
        if ordered:
            fits = sent == self.joints
        else:
            fits = set(sent) == set(self.joints) or (self.takes_some_joints and set(sent) < set(self.joints))
        return (
            None if fits else f"has the joints {', '.join(self.joints)}, but would be sent {', '.join(sent)}"
        )


class Feedback:
    """The robot's joint states. Times called `now` are on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self.positions: dict[str, float] = {}
        self._heard_at: dict[str, float] = {}

    def observe(self, names: Sequence[str], positions: Sequence[float], now: float) -> None:
        """Take joint states, which may cover only some of the joints."""
        if len(names) == len(positions) and len(self.positions) < _MOST_JOINTS:
            for name, position in zip(names, positions, strict=True):
                if abs(position) < _MAX_POSITION:
                    self.positions[name], self._heard_at[name] = position, now

    def of(self, names: Sequence[str]) -> Array:
        """(N,) where these joints are."""
        return np.array([self.positions[name] for name in names])

    def silent(self, names: Sequence[str], now: float, longer_than: float) -> str | None:
        """In words, which of these joints have not been heard of for this many seconds."""
        silent = [now - self._heard_at.get(name, -math.inf) > longer_than for name in names]
        if not any(silent):
            return None
        which = "the robot" if all(silent) else listed(names, silent)
        return f"no fresh state of {which} on {self._mapping.robot_topic('joint_states')}"

    def out_of_range(self, names: Sequence[str], limits: Limits) -> str | None:
        """In words, which of these joints are beyond their limits."""
        measured, slack = self.of(names), _LIMIT_TOLERANCE * (limits.upper - limits.lower)
        beyond = np.maximum(limits.lower - measured, measured - limits.upper) > slack
        return f"the robot is beyond the limits of {listed(names, beyond)}" if beyond.any() else None


class FollowingError:
    """Watches N joints trail their set points, from engaging on. Arrays are (N,)."""

    def __init__(self, mapping: Mapping, limits: Limits, measured: Array, now: float) -> None:
        self._limits, self._timeout = limits, mapping.timeout
        self._max_lag = np.minimum(
            mapping.max_lag, np.where(limits.prismatic, mapping.max_prismatic_lag, np.inf)
        )
        self._unit = np.where(limits.prismatic, _METRES_PER_RAD, 1.0)
        self._stood_at = self._commanded_then = measured
        self._moved_at = self._kept_up_at = np.full(len(measured), now)
        self.update(measured, measured, np.full(len(measured), np.inf), now)

    def update(self, measured: Array, set_point: Array, path_tolerance: Array, now: float) -> None:
        """Take the present state, and the error at which the controllers give a trajectory up."""
        measured = self._limits.nearest_turn(measured, set_point)
        error, allowed = (
            set_point - measured,
            np.minimum(self._max_lag, _PATH_TOLERANCE_SHARE * path_tolerance),
        )
        self.displaced = np.abs(error) > 1.001 * allowed
        """The joints that are further from their set points than a command can have taken them."""
        self.aborted = np.abs(error) > path_tolerance

        # The timer starts again whenever a joint moves, or its command has not left.
        moved = np.abs(measured - self._stood_at) > _STILL_RAD * self._unit
        self._stood_at = np.where(moved, measured, self._stood_at)
        self._commanded_then = np.where(moved, set_point, self._commanded_then)
        asked = np.abs(set_point - self._commanded_then) / self._unit
        self._moved_at = np.where(asked < 2 * _STILL_RAD, now, self._moved_at)
        far = np.minimum(asked, np.abs(error) / self._unit) > _STALL_RAD
        stalled = far & (now - self._moved_at > self._timeout)

        behind = np.abs(error) > 0.95 * allowed
        self._kept_up_at = np.where(stalled | behind, self._kept_up_at, now)
        self.seconds_behind = now - self._kept_up_at
        self.blocked = stalled | (self.seconds_behind > self._timeout)
        """The joints that do not follow."""

        # A robot that is held up must not find a distant command waiting.
        self.room = (
            np.where(stalled & (error < 0), set_point, measured - allowed),
            np.where(stalled & (error > 0), set_point, measured + allowed),
        )
        """The lowest and the highest positions to command."""


class RobotClock:
    """How far the robot's clock is ahead of ours, by the stamps of its states.

    A stamp in the past may only have been slow to come, so a clock that seems a little behind counts as right.
    """

    _ASSUMED_LATENCY_S, _MAX_ERROR_S, _MAX_SLEW, _MEMORY_S = 0.03, 0.02, 1e-4, 2.0

    def __init__(self) -> None:
        self.offset = 0.0
        self.astray = False
        """Whether the clock has left the `offset` faster than that may change under a moving robot."""
        self._leads: deque[tuple[float, float]] = deque()

    def observe(self, lead: float, now: float, moving: bool) -> None:
        """Take how many seconds a stamp was ahead of our clock when it was read."""
        slew = self._MAX_SLEW * (now - self._leads[-1][0]) if moving and self._leads else math.inf
        self._leads.append((now, lead))
        while self._leads[0][0] < now - self._MEMORY_S:
            self._leads.popleft()
        most = max(each for _, each in self._leads)
        seeming = most if most > 0 else min(most + self._ASSUMED_LATENCY_S, 0.0)
        self.offset += min(max(seeming - self.offset, -slew), slew)
        self.astray = abs(seeming - self.offset) > self._MAX_ERROR_S


def listed(names: Sequence[str], chosen: Iterable[bool]) -> str:
    """The chosen names, with commas between."""
    return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)
