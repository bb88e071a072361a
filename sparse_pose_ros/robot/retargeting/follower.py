"""What every way of following a wearer shares: which parts are held, the ramp into following, and stepping."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limits, Step, stoppable
from sparse_pose_ros.robot.wearer import Wearer

LOST, UNCERTAIN, UNMEASURED = "a sensor is lost", "too uncertain", "no sensor gives that angle"
"""Why a part is held."""
LONGEST_STEP_S = 0.05
"""Seconds. Over a longer step, links move too far from the straight lines along which clearances are kept."""
_SHORTEST_STEP = 1e-4
_JUMP_RAD = 0.6
"""A turn between two poses that is no movement, but a wrap, a flip or a fresh start."""
_RELEASE_SHARE = 0.85
"""What was too uncertain is released below this share of its threshold, so that it does not chatter."""
_CATCH_UP_SHARE = 0.4
"""The share of the acceleration limit with which to plan braking when closing in on a target."""


class Part(NamedTuple):
    """Joints that follow or are held together: a limb's, or one that follows a single angle."""

    name: str
    limb: str
    joints: list[str]
    max_sigma: float | None


class Follower(ABC):
    """Turns poses into steps of the N joints in `names`. Arrays about the parts are (P,)."""

    def __init__(
        self, names: list[str], limits: Limits, parts: list[Part], ramp_time: float, command: Array
    ) -> None:
        self.names, self.limits, self.parts, self._ramp_time = names, limits, parts, ramp_time
        self._joints = np.array([np.isin(names, part.joints) for part in parts])
        self.wearer: Wearer | None = None
        self.warnings: list[str] = []
        """The mapping's settings that have no effect on this robot."""
        self.sigma = np.zeros(len(parts))
        """Radians: what is compared with `max_sigma`."""
        self.idle = np.zeros(len(parts), dtype=bool)
        """The parts that stay still because the wearer has no sensor there, which is no fault."""
        self._uncertain, self._lost, self._jumped = np.zeros((3, len(parts)), dtype=bool)
        self.start(command)

    def start(self, command: Array) -> None:
        """Stand still at `command` (N,), and ramp into following from there."""
        self.command = np.clip(command, self.limits.lower, self.limits.upper)
        self._velocity, self.progress = np.zeros(len(command)), np.zeros(len(self.parts))
        self.faults: dict[str, str] = {}
        """The parts that were free to follow in the last step and did not, each with the reason."""

    def observe(self, wearer: Wearer, continues: bool = True) -> None:
        """Take each pose. Unless it `continues` the one before, everything ramps again."""
        self.sigma, turned = self._read(wearer, continues)
        if self.wearer is not None:
            self._jumped |= (turned > _JUMP_RAD) | (not continues)
        self.wearer = wearer
        most = np.array([part.max_sigma or wearer.tolerance(part.limb) for part in self.parts])
        self._uncertain = self.sigma > most * np.where(self._uncertain, _RELEASE_SHARE, 1.0)
        self._lost = np.array([wearer.has_lost(part.limb) for part in self.parts])

    def observe_robot(self, positions: Mapping[str, float]) -> None:  # noqa: B027
        """Take the robot's measured joints, for the sake of those that others command."""

    def hands(self, command: Array) -> dict[str, tuple[str, Array, Array]]:
        """By arm, where this `command` puts the robot's hand: a frame's name, a position and a rotation."""
        return {}

    def propose(self, step: Step, hold: Array | bool = False, scaling: float = 1.0) -> Array:
        """The displacement (N,) for this step. All parts, or those marked in `hold`, can be told to brake.

        A robot that is slowed by `scaling` takes shorter steps, but its ramp lasts as long.
        """
        held = self._uncertain | self._lost | self._jumped | self.idle | hold | (self.wearer is None)
        starting, self._jumped = self.progress == 0, np.zeros_like(held)
        self.progress = np.where(
            held, 0.0, np.minimum(self.progress + step.dt / scaling / self._ramp_time, 1.0)
        )
        self.command, self.faults = step.position, {}
        if held.all():
            return step.braking
        free = self._joints[~held].any(axis=0)
        lower, upper = np.where(free, step.lower, step.braking), np.where(free, step.upper, step.braking)
        return np.clip(self._solve(step._replace(lower=lower, upper=upper), starting), lower, upper)

    def step(self, dt: float, hold: bool = False) -> None:
        """Advance `command` by `dt` seconds, where there is no live robot and so no output stage."""
        steps = math.ceil(dt / LONGEST_STEP_S) if dt >= _SHORTEST_STEP else 0
        for _ in range(steps):
            displacement = self.propose(self.limits.step(self.command, self._velocity, dt / steps), hold)
            self.command = np.clip(self.command + displacement, self.limits.lower, self.limits.upper)
            self._velocity = displacement * steps / dt

    def ramping(self) -> bool:
        """Whether anything is still on its way to following."""
        return bool((self.progress < 1)[~self.idle].any())

    def held(self) -> dict[str, str]:
        """The parts that the last pose does not let move, each with the reason. Idle ones are not among them."""
        states = zip(
            self.parts, self._lost & ~self.idle, self._uncertain & ~self.idle, self.sigma, strict=True
        )
        return {
            part.name: LOST if lost else UNMEASURED if np.isinf(sigma) else UNCERTAIN
            for part, lost, uncertain, sigma in states
            if lost or uncertain
        }

    @abstractmethod
    def _read(self, wearer: Wearer, continues: bool) -> tuple[Array, Array]:
        """Each part's standard deviation in this pose, and how far it has turned since `self.wearer`, in radians."""

    @abstractmethod
    def _solve(self, step: Step, starting: Array) -> Array:
        """The displacement toward the last pose. `starting` marks the parts whose ramp begins with this step."""


def ramp(progress: Array) -> Array:
    """From 0 to 1 as `progress` goes from 0 to 1, starting and ending at rest."""
    return progress**2 * (3 - 2 * progress)


def closing_share(errors: Array, acceleration: float | Array, dt: float) -> Array:
    """How much of each error to make up in this step, so as not to overshoot."""
    return stoppable(errors, _CATCH_UP_SHARE * acceleration, dt) / np.maximum(errors, 1e-12)
