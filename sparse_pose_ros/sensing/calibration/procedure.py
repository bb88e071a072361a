"""One attempt to calibrate: ask for a pose, wait until the wearer holds it, solve."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.cases import Case, case_of_given, case_of_one_pose, case_of_two_poses
from sparse_pose_ros.sensing.calibration.solution import (
    LEAST_TILT,
    Calibration,
    can_be_a_pose,
    nearest_pose,
    tilts_in_a_bow,
    with_new_headings,
    with_new_sensors,
)
from sparse_pose_ros.sensing.calibration.stillness import STILL_SECONDS, have_turned, stance_of, unrest
from sparse_pose_ros.sensing.calibration.stretches import Stretch, lies_flat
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
    add_to: Calibration | None = None
    """Given to calibrate only the sensors that this one lacks."""


class Procedure:
    """Fed tick by tick. `check(window)` may refuse the first still stretch by raising InputError."""

    def __init__(self, needs: Needs, request: Request, check: Callable[[Aligned], None]) -> None:
        self.request = request
        self._needs, self._check = needs, check
        self._ticks = round(STILL_SECONDS * needs.rate)
        self._window: deque[Aligned] = deque(maxlen=self._ticks)
        self.first: Stretch | None = None
        """The pose, once it has been held."""
        self._asked: float | None = None
        self._remaining = request.settings.countdown
        self._looked = -math.inf
        self._calmest = (math.inf, f"there was under {STILL_SECONDS} s of data from all sensors together")
        self.obstacle = ""
        """Why the latest look did not succeed."""

    @property
    def prompt(self) -> str:
        """What the wearer should do now."""
        pose = self.request.settings.asked_pose
        action = (
            _POSES[pose]
            if self.first is None
            else f"Bend your knees, lean forward, look down and {_BOWS[pose]}"
        )
        return (
            f"{action}: {math.ceil(self._remaining)}" if self._remaining > 0 else f"{action}, and hold still."
        )

    @property
    def failure(self) -> str:
        """Why it has not succeeded so far, going by the wearer's best try."""
        named = self.request.settings.pose
        pose = f"{named.upper()}-pose" if named in _POSES else "T- or N-pose"
        pose = "bow after the first pose" if self.first else pose
        return (
            f"Found no still stretch of {STILL_SECONDS} s to take as the {pose}. At best, {self._calmest[1]}."
        )

    def interrupt(self) -> None:
        """The clock jumped: start the present pose again."""
        self._window.clear()
        self._asked, self._looked = None, -math.inf

    def feed(self, tick: Aligned, own_headings: bool = False) -> Case | None:
        """Take one tick. Returns the calibration's case when there is one; raises InputError on giving up.

        `own_headings` says that the sensors are known not to share a heading.
        """
        time = float(tick.time[0])
        if self._asked is None:
            self._asked = time
        self._remaining = self._asked + self.request.settings.countdown - time
        if self._remaining > 0:
            return None
        if -self._remaining > self.request.patience + (self.first is not None) * TIME_TO_BOW:
            raise InputError(self.failure)
        window = self._still_window(tick)
        if window is None:
            return None
        stance = stance_of(window)
        if self.first is None:
            self._check(window)
            return self._after_first(Stretch(time, stance), own_headings)
        tilt, sensor = min(
            (np.arccos(min(self.first.stance[s][2] @ stance[s][2], 1)), s)
            for s in stance
            if tilts_in_a_bow(s)
        )
        if tilt >= LEAST_TILT:
            return case_of_two_poses(self.first, stance, self.request.settings)
        self._note(1 - tilt, f"{sensor} tilted by only {np.degrees(tilt):.0f}°")
        return None

    def _still_window(self, tick: Aligned) -> Aligned | None:
        """The last STILL_SECONDS of the sensors to calibrate, if the wearer was still throughout."""
        time = float(tick.time[0])
        if self._window and self._window[0].sensors != tick.sensors:
            self._window.clear()
        self._window.append(tick)
        if time - self._window[0].time[0] < STILL_SECONDS * (1 - 1.5 / self._ticks):
            return None
        # Any tick may end a still stretch. One that plainly does not is looked at only to name the cause.
        if abs(time - self._looked) < _EVERY and have_turned(self._window[0], tick):
            return None
        self._looked = time
        window = Aligned.joined([each for each in self._window if time - each.time[0] < STILL_SECONDS])
        try:
            window = window.of(self._sensors_in(window))
        except InputError as error:
            self._note(math.inf, str(error)[0].lower() + str(error)[1:])
            return None
        how_far, cause = unrest(window, self._ticks)
        if how_far > 1:
            self._note(how_far, cause)
        return window if how_far <= 1 else None

    def _sensors_in(self, window: Aligned) -> tuple[str, ...]:
        """An optional sensor that gave nothing at all is left out."""
        if self.first is not None:
            return tuple(self.first.stance)
        present = {*compress(window.sensors, window.valid.sum(axis=0)), *self._needs.required}
        if self.request.keep_mounting_of is not None:
            present &= self.request.keep_mounting_of.heading.keys()
        return self._needs.choose(present)

    def _note(self, how_far: float, cause: str) -> None:
        self.obstacle = cause
        if how_far <= self._calmest[0]:
            self._calmest = how_far, cause

    def _after_first(self, stretch: Stretch, own_headings: bool) -> Case | None:
        settings, stance = self.request.settings, stretch.stance
        if known := self.request.keep_mounting_of or self.request.add_to:
            pose = settings.pose if settings.pose in _POSES else nearest_pose(known, stance)
            if self.request.keep_mounting_of:
                return case_of_given(with_new_headings(known, stance, pose), tuple(stance))
            added = with_new_sensors(known, stance, pose) if stance.keys() - known.heading.keys() else None
            return case_of_given(added, tuple(stance)) if added else None
        if lies_flat(stance) and (settings.two_poses or not can_be_a_pose(stance, settings)):
            self._note(0.0, "every sensor lay flat, as on a table")
            self._window.clear()
            return None
        if not settings.two_poses:
            case = case_of_one_pose([stretch], settings, own_headings)
            self.first = stretch
            return case
        self.first, self._calmest, self.obstacle = stretch, (math.inf, "the data ended"), ""
        self._remaining = settings.countdown
        self.interrupt()
        return None
