"""Which human angle drives which joint of a robot: the contents of the teleoperation YAML."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.yaml_file import read_dataclass
from sparse_pose_ros.robot.angles import HUMAN_ANGLES

_RANGES = {
    "rate": (1.0, 500.0),
    "max_velocity": (0.001, 100.0),
    "max_sigma": (0.001, 100.0),
    "max_lag": (0.001, 100.0),
    "ramp_time": (0.1, 60.0),
    "timeout": (0.02, 1.0),
    "scale": (-1000.0, 1000.0),
    "offset": (-1000.0, 1000.0),
}


@dataclass(frozen=True)
class JointMapping:
    """The robot's joint goes to `scale` × the human angle + `offset`."""

    human: str
    scale: float = 1.0
    offset: float = 0.0
    max_sigma: float | None = None
    """In place of the mapping's."""


@dataclass(frozen=True)
class Controller:
    """One controller of ros2_control."""

    joints: dict[str, JointMapping]
    """All of its joints by name, in the order of its own `joints` parameter."""
    type: Literal["joint_trajectory", "forward_position"] = "joint_trajectory"


@dataclass(frozen=True)
class Mapping:
    """One robot, and how carefully to drive it."""

    controllers: dict[str, Controller]
    robot: str = "robot"
    """The namespace of the robot's `joint_states`, `robot_description` and controllers."""
    rate: float = 60.0
    """Commands per second."""
    max_velocity: float = 1.0
    """rad/s or m/s. Where the URDF's limit is lower, that holds."""
    max_sigma: float = 0.5
    """Radians: a joint is held while the standard deviation of its human angle is larger."""
    max_lag: float = 0.5
    """Radians or metres by which a command may run ahead of the robot."""
    ramp_time: float = 1.5
    """Seconds over which a joint blends from standing still to following."""
    timeout: float = 0.25
    """Seconds after which a pose or the robot's state is stale."""

    def __post_init__(self) -> None:
        _check_ranges(self, "")
        if not self.controllers:
            raise InputError("The mapping names no controller.")
        owners: dict[str, str] = {}
        for controller, settings in self.controllers.items():
            if not settings.joints:
                raise InputError(f"The controller {controller} has no joints.")
            for name, joint in settings.joints.items():
                if owners.setdefault(name, controller) != controller:
                    raise InputError(f"The joint {name} is under both {owners[name]} and {controller}.")
                if joint.human not in HUMAN_ANGLES:
                    raise unknown_name("human angle", joint.human, HUMAN_ANGLES)
                _check_ranges(joint, f" of {name}")

    @property
    def joints(self) -> dict[str, JointMapping]:
        """Every controller's joints, in order."""
        return {name: joint for each in self.controllers.values() for name, joint in each.joints.items()}

    def robot_topic(self, name: str) -> str:
        """A topic in the robot's namespace."""
        return f"{self.robot.rstrip('/')}/{name}" if self.robot else name

    def command_topic(self, controller: str) -> str:
        """The topic that ros2_control gives a controller of this name and type."""
        trajectory = self.controllers[controller].type == "joint_trajectory"
        return self.robot_topic(f"{controller}/{'joint_trajectory' if trajectory else 'commands'}")


def read_mapping(path: Path) -> Mapping:
    """Raises InputError for anything that is wrong with the file."""
    return read_dataclass(path, Mapping)


def _check_ranges(settings: Mapping | JointMapping, owner: str) -> None:
    for key, (low, high) in _RANGES.items():
        value = getattr(settings, key, None)
        if value is not None and not (math.isfinite(value) and low <= value <= high):
            raise InputError(f"'{key}'{owner} must be from {low:g} to {high:g}, not {value:g}.")
