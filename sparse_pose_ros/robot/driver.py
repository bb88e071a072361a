"""What turns the wearer's poses into a robot's commands: by single angles, or by inverse kinematics."""

from collections.abc import Mapping
from typing import Protocol

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limit
from sparse_pose_ros.robot.wearer import Wearer

LOST, UNCERTAIN, UNMEASURED = "a sensor is lost", "too uncertain", "no sensor gives that angle"
"""Why something is held."""


class Driver(Protocol):
    """Commands for N joints, which never leave their limits and never jump."""

    names: list[str]
    limits: list[Limit]

    @property
    def command(self) -> Array:
        """(N,) radians or metres."""

    def start(self, command: Array) -> None:
        """Stand still at `command`, and ramp into following from there."""

    def observe(self, wearer: Wearer, continues: bool = True) -> None:
        """Take each pose. Unless it `continues` the one before, everything ramps again."""

    def step(self, dt: float, hold: bool = False, measured: Mapping[str, float] | None = None) -> None:
        """Advance `command` by `dt` seconds, staying within the mapping's `max_lag` of a `measured` robot."""

    def ramping(self) -> bool:
        """Whether anything is still on its way to following."""

    def held(self) -> dict[str, str]:
        """The joints or limbs that the last pose does not let move, each with the reason."""

    def sigmas(self) -> dict[str, float]:
        """Radians, for each joint or limb: what is compared with `max_sigma`."""


def ramp(progress: Array) -> Array:
    """From 0 to 1 as `progress` goes from 0 to 1, starting and ending at rest."""
    return progress**2 * (3 - 2 * progress)
