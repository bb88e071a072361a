"""The calibration in use while samples flow, and the attempts at a new one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.cases import case_of_given
from sparse_pose_ros.sensing.calibration.judge import Work
from sparse_pose_ros.sensing.calibration.known_bones import on_the_bones
from sparse_pose_ros.sensing.calibration.procedure import Procedure, Request
from sparse_pose_ros.sensing.calibration.returns import Returns
from sparse_pose_ros.sensing.calibration.review import Review
from sparse_pose_ros.sensing.calibration.solution import Calibration, nearest_pose
from sparse_pose_ros.sensing.calibration.stillness import stance_of
from sparse_pose_ros.sensing.diagnosis import calibration_words as words
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.stages.alignment import Aligned

PATIENCE = 4.0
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
        request = Request(self.settings, self.calibration if headings_only else None, PATIENCE)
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
            origin = f"Calibrated from the {review.in_use.start.pose.upper()}-pose."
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
