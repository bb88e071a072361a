"""A simulated robot: controllers in front of joints, run at the controllers' rate."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import Limit
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, TrajectoryController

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


_MOST_CATCHING_UP_S = 0.25
"""Seconds. A simulation that has fallen further behind skips the rest."""


class Joints(Protocol):
    """N joints that are driven toward set points."""

    names: list[str]
    position: Array
    velocity: Array

    def advance(self, set_points: Array, dt: float) -> None:
        """Let `dt` seconds pass."""


class SimulatedRobot:
    """`trajectory_joints` has the joints of each trajectory controller, by its name. Time starts at zero."""

    def __init__(
        self, joints: Joints, trajectory_joints: Mapping[str, Sequence[str]], settings: ControllerSettings
    ) -> None:
        self.joints = joints
        self._set_points = joints.position.copy()
        self._columns = {
            name: [joints.names.index(joint) for joint in own] for name, own in trajectory_joints.items()
        }
        self.controllers = {
            name: TrajectoryController(own, joints.position[self._columns[name]], settings)
            for name, own in trajectory_joints.items()
        }
        self._period, self._time = 1 / settings.update_rate, 0.0

    def forward(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Set these joints' set points at once, as `forward_command_controller` does."""
        if len(names) != len(positions) or not np.isfinite(positions).all():
            raise InputError(f"A command needs one finite position for each of {', '.join(names)}.")
        self._set_points[[self.joints.names.index(name) for name in names]] = positions

    def run_until(self, time: float) -> None:
        """Run every control cycle that is due by `time`."""
        self._time = max(self._time, time - _MOST_CATCHING_UP_S)
        while self._time + self._period <= time:
            self._time += self._period
            for name, controller in self.controllers.items():
                own = self._columns[name]
                self._set_points[own] = controller.update(
                    self._time, self.joints.position[own], self.joints.velocity[own]
                )
            self.joints.advance(self._set_points, self._period)
