"""Calibration while samples flow: one attempt, the test of its result, and the keeper of the one in use."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, takewhile

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration import words
from sparse_pose_ros.sensing.calibration.hypotheses import (
    Case,
    Explanation,
    Mistake,
    case_of_given,
    case_of_one_pose,
    case_of_two_poses,
)
from sparse_pose_ros.sensing.calibration.plausibility import Movement, movement_of, ticks_per_instant
from sparse_pose_ros.sensing.calibration.pose import (
    STILL_SECONDS,
    Stretch,
    have_turned,
    later_stretches,
    lies_flat,
    stance_of,
    unrest,
)
from sparse_pose_ros.sensing.calibration.search import Work, conclude
from sparse_pose_ros.sensing.calibration.slips import Returns, find_slip, first_jump
from sparse_pose_ros.sensing.calibration.solve import (
    LEAST_TILT,
    Calibration,
    can_be_a_pose,
    nearest_pose,
    on_the_bones,
    tilts_in_a_bow,
    with_new_headings,
    with_new_sensors,
)
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import SITES

_POSES = {
    "t": "Stand upright, arms straight out to the sides, palms down",
    "n": "Stand upright, arms hanging, palms inward",
}
_BOWS = {"t": "let your arms hang straight down", "n": "point both arms straight ahead"}
_EVERY_S = 0.1  # Seconds between looks at a wearer who moves.
TIME_TO_BOW_S = 10.0


@dataclass(frozen=True)
class Request:
    """What is asked of the procedure."""

    settings: CalibrationSettings
    keep_mounting_of: Calibration | None = None
    """Given for a heading reset."""
    timeout_s: float = math.inf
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
    def pose(self) -> str:
        """The pose that the prompt asks for: t or n, or the bow after either."""
        pose = self.request.settings.asked_pose
        return pose if self.first is None else f"bow after {pose}"

    @property
    def progress(self) -> float:
        """For how much of the time that it takes the wearer has now been still, from 0 to 1."""
        still = takewhile(lambda tick: not have_turned(tick, self._window[-1]), reversed(self._window))
        return sum(1 for _ in still) / self._ticks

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
        if -self._remaining > self.request.timeout_s + (self.first is not None) * TIME_TO_BOW_S:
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
        if abs(time - self._looked) < _EVERY_S and have_turned(self._window[0], tick):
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


_CHUNK = 8  # Instants of movement, about half a second, that are taken in at once.
_OPENING, _RECENT = 56, 36  # Chunks that are kept: the first since the pose, and the latest.
_SOON, _SELDOM = 2, 8
"""New chunks between searches: the first in doubt, and otherwise a quarter of those kept, between these two."""
_REST = 3  # Still chunks in a row that are kept.
_MOST_STRETCHES = 8
_LASTING_TWIST_S = 20.0
"""Once the forearms have looked right, they must look twisted for this long. People at work turn their palms."""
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
        self._fitted_at = -math.inf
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
        due = _SOON if self.doubt or self._findings else min(max(len(self._kept) // 4, _SOON), _SELDOM)
        if self._work is None and self._unsearched >= due:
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
        if not (doubt or correcting) and (conclusion.untwisted or self._fitted_at > -math.inf):
            self._fitted_at = self._clock
        elif self._clock - self._fitted_at < _LASTING_TWIST_S:
            rival = chosen if correcting else conclusion.suspects[0] if conclusion.suspects else self.in_use
            if Mistake.TWIST in rival.mistakes - self.in_use.mistakes:
                return False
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


STILL_TIMEOUT_S = 4.0
"""Seconds that a requested calibration waits for the wearer to stand still."""


class CalibrationKeeper:
    """Calibrates by itself when it has no calibration, and again on request. A failure keeps the one before.

    The calibration in use is tested against the wearer's movement, and corrected if it was measured here.
    A sensor that comes later is added the next time that the others show the wearer in the calibration pose.
    """

    def __init__(
        self,
        needs: Needs,
        settings: CalibrationSettings,
        check: Callable[[Aligned], None],
        heard_since: Callable[[str], float],
    ) -> None:
        """`check(window)` may refuse a still stretch by raising InputError. `heard_since` is as for `Returns`."""
        self.settings = settings
        self.calibration: Calibration | None = None
        self.changes = 0
        """Rises with every new calibration, or loss of one. Adding a sensor is no such change."""
        self.procedure: Procedure | None = None
        """The attempt that the wearer is being asked for."""
        self.failure = ""
        """Why the latest attempt failed."""
        self.outcome = ""
        """How the latest attempt went, or where the calibration came from."""
        self.on_finished: Callable[[str], None] = lambda error: None
        """Called when an attempt ends, with an empty error if it succeeded."""
        self.measured = False
        """Whether the calibration was measured in this run, rather than loaded."""
        self._check, self._heard_since = check, heard_since
        self._returns = Returns(heard_since)
        self._clearing: Work[None] | None = None
        self._saved_doubt = ""
        self._loaded: set[str] = set()  # The sensors whose heading was measured in an earlier run.
        self._review: Review | None = None
        self._adding: Procedure | None = None
        if settings.pose == "none":
            self.calibration = on_the_bones(tuple(SITES))
        self.serve(needs)

    @property
    def ready(self) -> bool:
        """Whether frames can be made."""
        return not self._needs.calibrated or self._covers_enough

    @property
    def prompt(self) -> str:
        """What the wearer should do now or, failing that, the `outcome`."""
        return self.procedure.prompt if self.procedure else self.outcome

    @property
    def doubt(self) -> str:
        """What the wearer's movement says against the calibration in use; empty if nothing."""
        if not self._needs.calibrated:
            return ""
        doubts = (
            words.saved(self._saved_doubt) if self._saved_doubt else "",
            words.returned(self.unconfirmed) if self.unconfirmed else "",
            self._review.doubt if self._review else "",
        )
        return " ".join(filter(None, doubts))

    @property
    def unconfirmed(self) -> list[str]:
        """The sensors in use that have returned or joined late, and that the movement has not cleared yet."""
        usable = self._needs.usable if self._needs.calibrated else ()
        return [name for name in self._returns.doubted if name in usable]

    @property
    def lasting_doubts(self) -> tuple[str, tuple[str, ...]]:
        """The `doubt` and `unconfirmed` of the calibration, were it saved now."""
        suspects = self._returns.suspects
        # How a sensor was added is not saved, so after loading only a new calibration can clear it.
        added = [name for name, suspect in suspects.items() if suspect.added_in]
        doubt = self._saved_doubt or (self._review.doubt if self._review else "")
        return doubt or (words.returned(added) if added else ""), tuple(suspects)

    def to_save(self) -> Calibration | None:
        """The calibration with its doubts, so that they outlast this process."""
        doubt, unconfirmed = self.lasting_doubts
        return self.calibration and replace(self.calibration, doubt=doubt, unconfirmed=unconfirmed)

    def serve(self, needs: Needs) -> None:
        """Calibrate for an estimator with these needs from now on. A doubt stays, and its search goes on."""
        self._needs = needs
        self._begin()
        if self._review:
            self._review.go_on_at(needs.rate)

    def adopt(self, calibration: Calibration | None, *, measured: bool = False) -> None:
        """Use this calibration, with its saved doubts, if it covers enough sensors; otherwise set about getting one."""
        self.calibration = calibration and replace(calibration, doubt="", unconfirmed=())
        self.measured = measured
        self._loaded = set(calibration.heading if calibration and not measured else ())
        self._review, self._returns = None, Returns(self._heard_since)
        self._saved_doubt = calibration.doubt if calibration else ""
        self._returns.suspect(calibration.unconfirmed if calibration else ())
        self._begin()

    def request(self, *, headings_only: bool = False) -> None:
        """Begin an attempt, which gives up if the wearer does not stand still in time."""
        if not self._needs.calibrated:
            raise InputError("The running estimator takes raw readings and needs no calibration.")
        if self.settings.pose == "none":
            raise InputError("The calibration pose is `none`, so there is nothing to calibrate.")
        if headings_only and not self.ready:
            raise InputError("There is no calibration yet whose headings could be reset.")
        request = Request(self.settings, self.calibration if headings_only else None, STILL_TIMEOUT_S)
        self.procedure = Procedure(self._needs, request, self._check)

    def give_up(self, reason: str) -> None:
        """End the attempt in progress as failed."""
        self.failure = reason
        self.outcome = f"{reason} The calibration before is kept." if self.calibration else reason
        self._wait_for_pose_if_needed()
        self.on_finished(reason)

    def interrupt(self) -> None:
        """The clock jumped: start the present pose again."""
        self._adding = None
        if self.procedure:
            self.procedure.interrupt()

    def feed(self, tick: Aligned, own_headings: Sequence[str] = ()) -> None:
        """Take one tick, which may complete an attempt. `own_headings` are the sensors without a magnetometer."""
        if self.calibration and self._needs.calibrated:
            # A saved heading holds only until such a sensor, or its filter here, restarts.
            self._returns.suspect(name for name in own_headings if name in self._loaded)
            self._loaded.difference_update(own_headings)
            self._feed_review(tick, self._returns.feed(tick, self.calibration))
        procedure = self.procedure
        if procedure is None:
            self._add_latecomers(tick)
            return
        try:
            case = procedure.feed(tick, bool(own_headings))
        except InputError as error:
            self.give_up(str(error))
            return
        if case:
            self.failure, self.outcome = "", "Calibrated."
            self.adopt(case.calibration(), measured=True)
            first = None if self.settings.two_poses else procedure.first
            self._review = Review(case, self._needs.rate, self.settings, first)
            self.on_finished("")

    def review(self) -> None:
        """Do a slice of the work of testing the calibration. A correction counts as a change."""
        if self._clearing is None and self.calibration and self.unconfirmed:
            self._clearing = self._returns.test(self.calibration, self._needs.rate)
        if self._clearing and next(self._clearing, True):
            self._clearing = None
        review = self._review
        if review and self._needs.calibrated and review.advance():
            self.calibration, self._adding = review.case.calibration(review.in_use), None
            self.changes += 1
            origin = f"Calibrated from {words.pose_name(review.in_use.start.pose, review.case.sites)}."
            self.outcome = f"{origin} {words.corrections(review.in_use, review.case)}".rstrip()

    def _begin(self) -> None:
        self._adding = self._clearing = None
        self.changes += 1
        try:
            self._covers_enough = bool(
                self._needs.choose(self.calibration.heading if self.calibration else ())
            )
        except InputError:
            self._covers_enough = False
        self._wait_for_pose_if_needed()

    def _feed_review(self, tick: Aligned, trusted: Aligned) -> None:
        if self._review is None and self.calibration and self._covers_enough:
            heard = tuple(compress(tick.sensors, tick.valid[0]))
            try:
                sites = self._needs.choose(self.calibration.sites_of(heard))
            except InputError:
                return
            self._review = Review(
                case_of_given(self.calibration, sites), self._needs.rate, self.settings, None
            )
        if self._review:
            self._review.feed(trusted)

    def _wait_for_pose_if_needed(self) -> None:
        self.procedure = None if self.ready else Procedure(self._needs, Request(self.settings), self._check)

    def _add_latecomers(self, tick: Aligned) -> None:
        known = self.calibration
        # One pose cannot calibrate a sensor that has a heading of its own.
        if known is None or not self._needs.calibrated or self.settings.two_poses:
            return
        if self._adding is None:
            if all(name in known.heading for name in compress(tick.sensors, tick.valid[0])):
                return
            request = Request(replace(self.settings, countdown=0.0), add_to=known)
            self._adding = Procedure(self._needs, request, self._check)
        try:
            case = self._adding.feed(tick)
        except InputError:  # The sensor's own health names what is wrong with its data.
            self._adding = None
            return
        if case:
            calibration = case.calibration()
            added = [name for name in calibration.heading if name not in known.heading]
            pose = nearest_pose(known, stance_of(tick.of(tuple(compress(tick.sensors, tick.valid[0])))))
            self._returns.suspect(added, added_in=pose)
            self.calibration, self._adding = calibration, None
            self.outcome = f"Calibrated, and added {', '.join(added)}."
            self.on_finished("")
