"""The parameters that config/parameters.yaml describes."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import yaml
from ament_index_python.packages import get_package_share_directory

from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.validation import among, between, checked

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
        hint: Any = type(self.default)
        if self.range:
            hint = Annotated[hint, between(*self.range)]
        if self.choices:
            hint = Annotated[hint, str.lower, among(self.choices)]
            if value is False and "n" in self.choices:
                value = "n"  # ROS reads a bare n on the command line as YAML's "no".
        return checked(value, hint, name)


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
