"""The interface of a source plugin."""

from abc import ABC, abstractmethod
from enum import Enum

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Keypoints, Sample


class Button(Enum):
    """What the wearer asked for on a device."""

    CALIBRATE = "calibrate"
    RESET_HEADING = "reset_heading"


Event = Sample | Keypoints | Button | Pose
"""A `Pose` is the true pose, which only a simulation knows."""


class Source(ABC):
    """Delivers samples as they happen. The constructor takes `setup` (a Setup) and the plugin's options."""

    finished = False
    """True once nothing more will come."""
    prerecorded = False
    """True if it can wait: its time starts at the first `read`, which comes once somebody listens."""
    sensors: tuple[str, ...] | None = None
    """Optional: the sensors of a prerecorded source. Left out, they are taken to be the estimator's usual set."""

    @abstractmethod
    def read(self, timeout: float) -> list[Event]:
        """Wait up to `timeout` seconds for something, and return all that is due.

        Times are on the clock of `time.monotonic()`.
        """

    def request(self, needs: Needs) -> None:  # noqa: B027
        """Optional: hear what the estimator needs, for a source that can choose what it delivers."""

    def status(self) -> dict[str, str]:
        """Optional: values to show on /diagnostics. One called `warning` raises the level."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Optional: release sockets and files."""
