"""A state to report, as /diagnostics wants it, and what can be wrong with a sensor's stream of samples."""

from dataclasses import dataclass
from enum import Enum, IntEnum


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


class Fault(Enum):
    """Each value is a level, the verb that joins a sensor's name to the text, and the text."""

    SILENT = Level.ERROR, "is", "silent"
    FROZEN = Level.ERROR, "is", "frozen: it repeats one reading"
    STUCK = (
        Level.ERROR,
        "is",
        "stuck: its orientation stays the same, while its acceleration shows that it turns",
    )
    BAD_QUATERNION = Level.ERROR, "", "sends a NaN or zero quaternion"
    BAD_ACCELERATION = Level.ERROR, "", "sends a NaN or absurd acceleration"
    BAD_ANGULAR_VELOCITY = Level.ERROR, "", "sends a NaN or absurd angular velocity"
    NO_ORIENTATION = (
        Level.ERROR,
        "",
        "gives no orientation, or both acceleration and angular velocity to compute it from",
    )
    ORIENTATION_LAPSED = Level.ERROR, "", "gives no orientation any more"
    NO_ACCELERATION = Level.ERROR, "", "gives no acceleration"
    NO_ANGULAR_VELOCITY = Level.ERROR, "", "gives no angular velocity"
    NOT_RAW = (
        Level.ERROR,
        "",
        "gives no orientation, so its acceleration must be raw: in its own axes, with gravity",
    )
    DISORDERED = Level.WARN, "", "sends duplicated or reordered samples, which are dropped"
    GAPS = Level.WARN, "has", "gaps"
    NOT_CALIBRATED = (
        Level.WARN,
        "is",
        "not calibrated: take the calibration pose, or calibrate again, to use it",
    )
    UNCONFIRMED = (
        Level.WARN,
        "is",
        "doubted: it has returned or joined late, and its heading is not confirmed yet",
    )

    def __init__(self, level: Level, verb: str, text: str) -> None:
        self.level, self._verb, self._text = level, verb, text

    def health(self, detail: str = "") -> Health:
        """A sensor's own entry on /diagnostics, such as "silent: nothing publishes /imu/head/data"."""
        return Health(self.level, self._with(detail), self, detail)

    def sentence(self, subject: str, detail: str = "") -> str:
        """The same with a subject, such as "head is silent"."""
        return " ".join(filter(None, (subject, self._verb, self._with(detail))))

    def _with(self, detail: str) -> str:
        return f"{self._text}: {detail}" if detail else self._text
