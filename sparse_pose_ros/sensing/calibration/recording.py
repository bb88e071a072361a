"""The calibration of a whole recording: the pose is chosen, tested against the movement, and bettered."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.hypotheses import Case, Mistake, case_of_given, case_of_one_pose
from sparse_pose_ros.sensing.calibration.live import Procedure, Request
from sparse_pose_ros.sensing.calibration.plausibility import Movement, movement_of
from sparse_pose_ros.sensing.calibration.pose import STILL_SECONDS, later_stretches
from sparse_pose_ros.sensing.calibration.search import Conclusion, conclude, finish
from sparse_pose_ros.sensing.calibration.slips import first_jump, first_slip
from sparse_pose_ros.sensing.calibration.solve import Calibration, NoPoseError, can_be_a_pose
from sparse_pose_ros.sensing.diagnosis import calibration_words as words
from sparse_pose_ros.sensing.diagnosis.calibration_words import WAYS_ON
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.stages.alignment import Aligned

_SEARCHED = 600.0  # Seconds after the first still stretch in which later ones are considered.
_MOST_STRETCHES = 30
_JUDGED = 120.0  # Seconds of movement by which the calibration is chosen.
_ENOUGH = 8.0  # With fewer seconds than this after the pose, the movement before it is judged too.


@dataclass
class Outcome:
    """A recording's calibration, and what there is to say of it."""

    calibration: Calibration
    time: float = -np.inf
    """When the pose ended, if one was used."""
    origin: str = ""
    """Where the calibration came from, in words."""
    warnings: list[str] = field(default_factory=list)
    doubted_from: float = np.inf
    """The time from which the movement speaks against it."""
    score: float | None = None
    """How well it fits, if the movement could tell."""


def check_given(aligned: Aligned, rate: float, calibration: Calibration, origin: str = "") -> Outcome:
    """Use this calibration as it is, but say what the movement has against it."""
    case = case_of_given(calibration, aligned.sensors)
    movement = movement_of(aligned.of(case.sensors), rate)
    conclusion = finish(conclude(movement.between(-np.inf, aligned.time[0] + _JUDGED), case))
    return _with_doubts(Outcome(calibration, origin=origin), aligned, rate, movement, case, conclusion)


def calibrate_from_pose(
    aligned: Aligned,
    needs: Needs,
    settings: CalibrationSettings,
    check: Callable[[Aligned], None],
    own_headings: bool,
    at: float | None = None,
) -> Outcome:
    """From the pose held `at` seconds into the recording or, by default, the one that fits the movement best."""
    begin = float(aligned.time[0])
    procedure = Procedure(needs, Request(replace(settings, countdown=0.0)), check)
    case = first_case(aligned, procedure, own_headings, at)
    assert procedure.first is not None
    aligned, stretches = aligned.of(case.sites), [procedure.first]
    if at is None and not settings.two_poses:
        early = aligned.part(slice(np.searchsorted(aligned.time, stretches[0].time + _SEARCHED)))
        later = later_stretches(early, needs.rate, stretches[0])
        stretches += islice((each for each in later if can_be_a_pose(each.stance, settings)), _MOST_STRETCHES)
        case = case_of_one_pose(stretches, settings, own_headings)

    movement = movement_of(aligned, needs.rate)
    conclusion = finish(conclude(_judged(movement, stretches[0].time), case))
    # What came before a later pose may be the putting on of the sensors, and must not be held against it.
    if (time := conclusion.chosen.start.time) > stretches[0].time and time + _ENOUGH < movement.time[-1]:
        case = case_of_one_pose([each for each in stretches if each.time == time], settings, own_headings)
        conclusion = finish(conclude(_judged(movement, time), case))

    start = conclusion.chosen.start
    span = f"from {max(start.time - STILL_SECONDS - begin, 0):.1f} to {start.time - begin:.1f} s"
    no_pose = bool(conclusion.suspects) and Mistake.NO_POSE in conclusion.suspects[0].mistakes
    if (
        no_pose
        and at is None
        and settings.pose == "auto"
        and movement.between(-np.inf, start.time).is_telling()
    ):
        raise NoPoseError(f"The wearer pauses {span}, but in neither a T- nor an N-pose. {words.WAYS_ON}")
    origin = f"Calibrated from the {start.pose.upper()}-pose, {span} into the recording."
    outcome = Outcome(case.calibration(conclusion.chosen), start.time, origin)
    if corrections := words.corrections(conclusion.chosen, case):
        if words.is_remark(conclusion.chosen, case):
            outcome.origin += f" {corrections}"
        else:
            outcome.warnings.append(corrections)
    return _with_doubts(outcome, aligned, needs.rate, movement, case, conclusion)


def _judged(movement: Movement, pose_time: float) -> Movement:
    """The movement that follows the pose, however long the wearer rests first."""
    after = movement.between(pose_time - STILL_SECONDS / 2)
    if len(after.time) * after.period < _ENOUGH and movement.time[0] < pose_time - _ENOUGH:
        return movement.between(pose_time - _JUDGED)
    moving = np.cumsum(after.turning().any(axis=1)) * after.period
    return after.part(slice(np.searchsorted(moving, _JUDGED) + 1))


def _with_doubts(
    outcome: Outcome, aligned: Aligned, rate: float, movement: Movement, case: Case, conclusion: Conclusion
) -> Outcome:
    outcome.score, begin = conclusion.score, aligned.time[0]
    if jump := first_jump(aligned.part(slice(np.searchsorted(aligned.time, outcome.time), None)), rate):
        outcome.warnings.append(words.jump(jump, f"{jump.time - begin:.1f} s into the recording"))
        outcome.doubted_from = jump.time
    if doubt := words.doubt(conclusion, case):
        outcome.warnings.append(doubt)
        outcome.doubted_from = -np.inf
    elif not jump and (slipped := first_slip(movement.between(outcome.time), case, conclusion.chosen)):
        when = f"about {slipped.time - begin:.0f} s into the recording"
        outcome.warnings.append(words.slip(slipped.site, when))
        outcome.doubted_from = slipped.time
    return outcome


_NEAR = 1.0  # Seconds by which a still stretch may miss a given time.


def first_case(aligned: Aligned, procedure: Procedure, own_headings: bool, at: float | None) -> Case:
    """Feed the procedure as the live graph would. `at` is in seconds from the recording's start."""
    passed_over = ""
    for start, stop in _spans(aligned.time, at):
        procedure.interrupt()
        for index in range(int(np.searchsorted(aligned.time, start)), len(aligned.time)):
            if procedure.first is None and aligned.time[index] > stop:  # A bow may come at any later time.
                break
            try:
                if case := procedure.feed(aligned.part(slice(index, index + 1)), own_headings):
                    return case
            except NoPoseError as error:
                passed_over = str(error)
                procedure.interrupt()
    near = "" if at is None else f"Around {at:g} s: "
    raise NoPoseError(f"{near}{passed_over or procedure.failure} {WAYS_ON}")


def _spans(time: Array, at: float | None) -> list[tuple[float, float]]:
    """Where to look, in order: a stretch that is centred on the time is best, but one that is near will do."""
    if at is None:
        return [(-math.inf, math.inf)]
    duration = time[-1] - time[0]
    if not 0 <= at <= duration:
        raise InputError(
            f"The calibration time {at:g} s is outside the recording, which lasts {duration:.1f} s."
        )
    centre, wide = time[0] + at, STILL_SECONDS + _NEAR
    return [(centre - STILL_SECONDS / 2, centre + STILL_SECONDS), (centre - wide, centre + wide)]
