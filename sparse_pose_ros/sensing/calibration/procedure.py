"""One attempt to calibrate: ask for a pose, wait until the wearer holds it, solve."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.solution import (
    LEAST_TILT,
    Calibration,
    Stance,
    from_one_pose,
    from_two_poses,
    with_new_headings,
)
from sparse_pose_ros.sensing.calibration.stillness import STILL_SECONDS, have_turned, stance_of, unrest
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.stages.alignment import Aligned

_POSES = {
    "t": "Stand upright, arms straight out to the sides, palms down",
    "n": "Stand upright, arms hanging, palms inward",
}
_BOWS = {"t": "let your arms hang straight down", "n": "point both arms straight ahead"}
_EVERY = 0.1  # Seconds between looks at a wearer who moves.
TIME_TO_BOW = 10.0


@dataclass(frozen=True)
class Request:
    """What is asked of the procedure."""

    settings: CalibrationSettings
    keep_mounting_of: Calibration | None = None
    """Given for a heading reset."""
    patience: float = math.inf
    """Seconds after the countdown within which the wearer must have stood still."""


class Procedure:
    """Fed tick by tick. `check(start, stop)` may refuse the first still stretch by raising InputError."""

    def __init__(self, needs: Needs, request: Request, check: Callable[[float, float], None]) -> None:
        self.request = request
        self._sensors, self._check = needs.sensors, check
        self._ticks = round(STILL_SECONDS * needs.rate)
        self._window: deque[tuple[float, Array, Array]] = deque(maxlen=self._ticks)
        self._first: Stance | None = None
        self._asked: float | None = None
        self._remaining = request.settings.countdown
        self._looked = -math.inf
        self._calmest = (math.inf, f"there was under {STILL_SECONDS} s of data from all sensors together")
        self.obstacle = ""
        """Why the latest look did not succeed."""

    @property
    def prompt(self) -> str:
        """What the wearer should do now."""
        pose = self.request.settings.pose
        action = (
            _POSES[pose]
            if self._first is None
            else f"Bend your knees, lean forward, look down and {_BOWS[pose]}"
        )
        return (
            f"{action}: {math.ceil(self._remaining)}" if self._remaining > 0 else f"{action}, and hold still."
        )

    @property
    def failure(self) -> str:
        """Why it has not succeeded so far, going by the wearer's best try."""
        pose = (
            f"{self.request.settings.pose.upper()}-pose"
            if self._first is None
            else "bow after the first pose"
        )
        return (
            f"Found no still stretch of {STILL_SECONDS} s to take as the {pose}. At best, {self._calmest[1]}."
        )

    def interrupt(self) -> None:
        """The clock jumped: start the present pose again."""
        self._window.clear()
        self._asked, self._looked = None, -math.inf

    def feed(self, time: float, rows: Array, valid: Array) -> Calibration | None:
        """Take one tick. Returns the calibration when there is one; raises InputError on giving up."""
        if self._asked is None:
            self._asked = time
        self._remaining = self._asked + self.request.settings.countdown - time
        if self._remaining > 0:
            return None
        if -self._remaining > self.request.patience + (self._first is not None) * TIME_TO_BOW:
            raise InputError(self.failure)
        self._window.append((time, rows, valid))
        if time - self._window[0][0] < STILL_SECONDS * (1 - 1.5 / self._ticks):
            return None
        # Any tick may end a still stretch. One that plainly does not is looked at only to name the cause.
        if abs(time - self._looked) < _EVERY and have_turned(self._window[0][1:], (rows, valid)):
            return None
        self._looked = time
        recent = [tick for tick in self._window if time - tick[0] < STILL_SECONDS]
        window = Aligned(*(np.array(column) for column in zip(*recent, strict=True)))
        worst = unrest(window, self._sensors, self._ticks)
        if worst[0] <= 1:
            stance = stance_of(window, self._sensors)
            if self._first is None:
                self._check(float(window.time[0]), time)
                return self._after_first(stance)
            tilt, sensor = min(
                (np.arccos(min(self._first[s][2] @ stance[s][2], 1)), s) for s in self._sensors
            )
            if tilt >= LEAST_TILT:
                return from_two_poses(self._first, stance, self.request.settings.pose)
            worst = (1 - tilt, f"{sensor} tilted by only {np.degrees(tilt):.0f}°")
        self.obstacle = worst[1]
        if worst[0] <= self._calmest[0]:
            self._calmest = worst
        return None

    def _after_first(self, stance: Stance) -> Calibration | None:
        settings = self.request.settings
        if self.request.keep_mounting_of is not None:
            return with_new_headings(self.request.keep_mounting_of, stance, settings.pose)
        if not settings.two_poses:
            return from_one_pose(stance, settings)
        self._first, self._calmest, self.obstacle = stance, (math.inf, "the data ended"), ""
        self._remaining = settings.countdown
        self.interrupt()
        return None
