"""The parameters that config/parameters.yaml describes."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.sensing.settings import Setup

PACKAGE = "sparse_pose_ros"
BAD_INPUT = 2
"""The exit status of a node that would only fail again if it were restarted."""


@dataclass(frozen=True)
class Spec:
    """One parameter."""

    default: Any
    description: str
    nodes: tuple[str, ...] = ()
    range: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None
    writable: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """The value as the parameter's type; it may also be given as the text that a user typed."""
        kind = type(self.default)
        if kind is str and value is False and "n" in (self.choices or ()):
            value = "n"  # ROS reads a bare n on the command line as YAML's "no".
        if isinstance(value, str) and kind is bool:
            value = {"true": True, "1": True, "false": False, "0": False}.get(value.lower(), value)
        elif kind in (int, float) and type(value) in (str, int):
            try:
                value = kind(value)
            except ValueError:
                raise InputError(f"{name} must be a number, not '{value}'.") from None
        if type(value) is not kind:
            expected = {bool: "true or false", str: "text", int: "a whole number"}.get(kind, "a number")
            raise InputError(f"{name} must be {expected}, not {value!r}.")
        if self.range and not self.range[0] <= value <= self.range[1]:
            raise InputError(f"{name} must be from {self.range[0]:g} to {self.range[1]:g}, not {value:g}.")
        if self.choices and (value := value.lower()) not in self.choices:
            raise unknown_name(name, value, self.choices)
        return value


def config_folder() -> Path:
    """The installed config/."""
    return Path(get_package_share_directory(PACKAGE)) / "config"


@cache
def specs() -> dict[str, Spec]:
    """Every parameter, by name."""
    entries = yaml.safe_load((config_folder() / "parameters.yaml").read_text(encoding="utf-8"))
    return {name: Spec(**entry) for name, entry in entries.items()}


def defaults_from(setup: Setup) -> dict[str, Any]:
    """The parameters that the set-up YAML can also give. A parameter that is set wins."""
    calibration = setup.calibration
    return {
        "height": setup.height,
        "calibration_pose": calibration.pose,
        "pelvis_outward": calibration.pelvis_outward,
        "two_poses": calibration.two_poses,
        "countdown": calibration.countdown,
    }
