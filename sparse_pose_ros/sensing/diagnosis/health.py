"""A state to report, as /diagnostics wants it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_pose_ros.sensing.diagnosis.faults import Fault


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Health:
    """How bad, and why. The message is for people; code looks at `level` and `fault`."""

    level: Level
    message: str
    fault: "Fault | None" = None
    detail: str = ""
    """What the message says beyond the fault's own words."""
