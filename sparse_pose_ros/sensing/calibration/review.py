"""Tests a live calibration against the wearer's movement, in slices of a millisecond or two."""

from collections import deque

import numpy as np

from sparse_pose_ros.sensing.calibration.cases import Case, case_of_one_pose
from sparse_pose_ros.sensing.calibration.conclusion import conclude
from sparse_pose_ros.sensing.calibration.explanation import Explanation
from sparse_pose_ros.sensing.calibration.judge import Work
from sparse_pose_ros.sensing.calibration.jumps import first_jump
from sparse_pose_ros.sensing.calibration.movement import Movement, movement_of, ticks_per_instant
from sparse_pose_ros.sensing.calibration.slips import find_slip
from sparse_pose_ros.sensing.calibration.solution import can_be_a_pose
from sparse_pose_ros.sensing.calibration.stretches import Stretch, later_stretches
from sparse_pose_ros.sensing.diagnosis import calibration_words as words
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.stages.alignment import Aligned

_CHUNK = 8  # Instants of movement, about half a second, that are taken in at once.
_OPENING, _RECENT = 56, 36  # Chunks that are kept: the first since the pose, and the latest.
_SOON, _SELDOM = 2, 8  # New chunks between searches: early or in doubt, and otherwise.
_REST = 3  # Still chunks in a row that are kept.
_MOST_STRETCHES = 8
_SLICES_A_SECOND = 60  # At least, so that a slow estimator is not warned later than a quick one.


class Review:
    """`feed` is cheap, and goes with every tick. `advance` does the work, and sets `doubt`.

    A finding counts once two searches in a row have made it. A correction waits for a third, so that
    whatever follows the poses has been told to hold before they change.
    """

    def __init__(self, case: Case, rate: float, settings: CalibrationSettings, first: Stretch | None) -> None:
        """With the `first` stretch of a calibration from one pose, later stretches may take its place."""
        self.case, self.in_use = case, case.first_guess()
        self.doubt = words.HEADINGS_UNKNOWN if case.own_headings else ""
        """Empty when all is well."""
        self._settings = settings
        self._stretches, self._last_stretch = [first] if first else [], first
        self._clock = self._last_time = first.time if first else 0.0
        self._kept: list[Movement] = []
        self._resting = self._unsearched = self._findings = 0
        self._proposal: Explanation | None = None
        self._jumped = ""
        self._work: Work[bool] | None = None
        self.go_on_at(rate)

    def go_on_at(self, rate: float) -> None:
        """Ticks come at this rate from now on, and do not continue the last. What was found so far stays."""
        self._rate, self._chunk = rate, _CHUNK * ticks_per_instant(rate)
        self._ticks: deque[Aligned] = deque(maxlen=4 * self._chunk)
        self._latest: deque[Aligned] = deque(maxlen=4)  # Chunks of ticks: enough for a still stretch.

    def feed(self, tick: Aligned) -> None:
        """Take one tick."""
        self._ticks.append(tick)

    def advance(self) -> bool:
        """Do one tick's share of the work, if there is any. True if `in_use` has just changed."""
        if len(self._ticks) >= self._chunk:
            self._take_in([self._ticks.popleft() for _ in range(self._chunk)])
            return False
        hurried = self.doubt or self._findings or len(self._kept) < _OPENING
        if self._work is None and self._unsearched >= (_SOON if hurried else _SELDOM):
            self._work, self._unsearched = self._search(), 0
        if self._work is None:
            return False
        try:
            for _ in range(max(round(_SLICES_A_SECOND / self._rate), 1)):
                next(self._work)
        except StopIteration as end:
            self._work = None
            return bool(end.value)
        return False

    def _take_in(self, ticks: list[Aligned]) -> None:
        if any(tick.sensors != ticks[0].sensors for tick in ticks):
            return
        chunk = Aligned.joined(ticks).of(self.case.sensors)
        # The review keeps a clock of its own, on which a jump of the sensors' clock is a gap of a second.
        steps = np.diff(chunk.time, prepend=self._last_time)
        self._last_time = chunk.time[-1]
        chunk.time = self._clock + np.where((steps > 0) & (steps < 1), steps, 1).cumsum()
        self._clock = chunk.time[-1]
        self._latest.append(chunk)
        if not self._jumped and (jump := first_jump(Aligned.joined(list(self._latest)[-2:]), self._rate)):
            self.doubt = self._jumped = words.jump(jump, "after the calibration")
        if self._last_stretch and (self.doubt or len(self._kept) < _OPENING):
            self._note_stretches(self._last_stretch)

        movement = movement_of(chunk, self._rate)
        self._resting = 0 if movement.turning().sum(axis=0).max() > np.radians(2) else self._resting + 1
        if self._resting <= _REST:
            self._kept.append(movement)
            del self._kept[_OPENING:-_RECENT]
        if self._resting <= _REST or self._findings in (1, 2):
            self._unsearched += 1

    def _note_stretches(self, last: Stretch) -> None:
        for stretch in later_stretches(Aligned.joined(self._latest), self._rate, last):
            self._last_stretch = stretch
            if can_be_a_pose(stretch.stance, self._settings):
                self._stretches.append(stretch)
                del self._stretches[1 : 1 - _MOST_STRETCHES]
                self.case = case_of_one_pose(self._stretches, self._settings, self.case.own_headings)

    def _search(self) -> Work[bool]:
        case, movement = self.case, Movement.joined(self._kept)
        conclusion = yield from conclude(movement, case, self.in_use)
        if conclusion.score is None:
            return False
        chosen, doubt = conclusion.chosen, words.doubt(conclusion, case)
        correcting = chosen != self.in_use
        if not (doubt or correcting) and (slipped := (yield from find_slip(movement, case, chosen))):
            doubt = words.slip(slipped.site, "since the calibration")
        self._findings = self._findings + 1 if doubt or correcting else 0
        agreed = self._proposal is not None and _kind(self._proposal) == _kind(chosen)
        self._proposal = chosen if correcting else None
        if correcting and agreed and self.doubt and self._findings > 2:
            if chosen.start.time > self.in_use.start.time:
                self._kept = [each for each in self._kept if each.time[-1] > chosen.start.time - 1]
            self.in_use, self.doubt, self._findings = chosen, self._jumped or doubt, int(bool(doubt))
            return True
        if self._findings != 1:
            self.doubt = self._jumped or (words.pending(chosen, case) if correcting else doubt)
        return False


def _kind(explanation: Explanation) -> tuple[object, ...]:
    return explanation.start.time, explanation.start.pose, explanation.mistakes, explanation.sources
