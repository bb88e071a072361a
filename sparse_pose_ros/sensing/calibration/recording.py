"""The calibration of a whole recording: the pose is chosen, tested against the movement, and bettered."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress, islice

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.standing import WALKING_TURNS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration import words
from sparse_pose_ros.sensing.calibration.hypotheses import Case, Mistake, case_of_given, case_of_one_pose
from sparse_pose_ros.sensing.calibration.live import Procedure, Request
from sparse_pose_ros.sensing.calibration.plausibility import Movement, movement_of
from sparse_pose_ros.sensing.calibration.pose import STILL_SECONDS, later_stretches, rough_poses
from sparse_pose_ros.sensing.calibration.search import Conclusion, conclude, finish
from sparse_pose_ros.sensing.calibration.slips import first_jump, first_slip
from sparse_pose_ros.sensing.calibration.solve import (
    Calibration,
    NoPoseError,
    can_be_a_pose,
    relaxed_arms,
    turned_in_pose,
)
from sparse_pose_ros.sensing.calibration.words import WAYS_ON
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import SITES

_SEARCHED_S = 600.0  # Seconds after the first still stretch in which later ones are considered.
_MOST_STRETCHES = 30
_JUDGED_S = 120.0  # Seconds of movement by which the calibration is chosen.
_ENOUGH = 8.0  # With fewer seconds than this after the pose, the movement before it is judged too.
_GOOD_FIT = 1.1  # Below it, a rough pose is doubted, and is no ground for a correction.
# The logarithm of the odds that hanging arms are relaxed: in a still stretch, in a named N-pose, and in a rough pose.
_RELAXED_ODDS, _RELAXED_ODDS_IF_ROUGH = (0.0, -2.0), 2.0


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
    conclusion = finish(conclude(movement.between(-np.inf, aligned.time[0] + _JUDGED_S), case))
    return _with_doubts(Outcome(calibration, origin=origin), aligned, rate, movement, case, conclusion)


def calibrate_from_pose(
    aligned: Aligned,
    needs: Needs,
    settings: CalibrationSettings,
    check: Callable[[Aligned], None],
    own_headings: bool,
    at: float | None = None,
) -> Outcome:
    """From the pose held `at` seconds into the recording or, by default, the one that fits the movement best.

    Without a still stretch that can be the pose, a rough one has to do.
    """
    try:
        return _from_still_stretch(aligned, needs, settings, check, own_headings, at)
    except NoPoseError as error:
        if not settings.two_poses and (
            outcome := _from_rough_pose(aligned, needs, settings, own_headings, at)
        ):
            return outcome
        raise NoPoseError(f"{error} {'' if settings.two_poses else words.NO_ROUGH_POSE}{WAYS_ON}") from None


def _from_still_stretch(
    aligned: Aligned,
    needs: Needs,
    settings: CalibrationSettings,
    check: Callable[[Aligned], None],
    own_headings: bool,
    at: float | None,
) -> Outcome:
    begin = float(aligned.time[0])
    procedure = Procedure(needs, Request(replace(settings, countdown=0.0)), check)
    case = first_case(aligned, procedure, own_headings, at)
    assert procedure.first is not None
    aligned, stretches = aligned.of(case.sites), [procedure.first]
    if at is None and not settings.two_poses:
        early = aligned.part(slice(np.searchsorted(aligned.time, stretches[0].time + _SEARCHED_S)))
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
    origin = f"Calibrated from {words.pose_name(start.pose, case.sites)}, {span} into the recording."
    unnamed = at is None and settings.pose == "auto"
    if unnamed and _fits_no_pose(conclusion) and movement.between(-np.inf, start.time).is_telling():
        raise NoPoseError(f"The wearer pauses {span}, but in neither a T- nor an N-pose.")
    outcome = Outcome(case.calibration(conclusion.chosen), start.time, origin)
    if not settings.two_poses:
        _relax(outcome, start.pose, _judged(movement, start.time), case, _RELAXED_ODDS[settings.pose == "n"])
    return _with_doubts(
        _with_corrections(outcome, case, conclusion), aligned, needs.rate, movement, case, conclusion
    )


def _from_rough_pose(
    aligned: Aligned, needs: Needs, settings: CalibrationSettings, own_headings: bool, at: float | None
) -> Outcome | None:
    """From a calm moment and any walk; None if the take has neither, or if the movement contradicts them."""
    heard = compress(aligned.sensors, aligned.valid.mean(axis=0) > 0.5)
    try:
        aligned = aligned.of(needs.choose(tuple(heard)))
    except InputError:
        return None
    begin, movement = aligned.time[0], movement_of(aligned, needs.rate)
    judged = movement.between(begin + (at or 0) - _JUDGED_S / 2, begin + (at or 0) + _JUDGED_S)
    allowed = np.abs(judged.time - begin - (at or 0)) < (np.inf if at is None else _NEAR_S)
    poses = [
        each
        for each in rough_poses(judged, aligned.sensors, allowed)
        if can_be_a_pose(each.stretch.stance, settings)
    ]
    if not poses:
        return None
    # People who do not pose let their arms hang, so the N-pose comes first.
    case = case_of_one_pose([each.stretch for each in poses], settings, own_headings, likelier="n")
    case = replace(case, correctable=case.correctable - {Mistake.TWIST})
    conclusion = finish(conclude(judged, case))
    if conclusion.fit is None and settings.pose == "auto" and not poses[0].walking.any():
        return None  # Nothing tells which posture the moment was.
    if _fits_no_pose(conclusion) or (conclusion.fit or 0) < 0:
        return None
    if poor := conclusion.fit is not None and conclusion.fit < _GOOD_FIT:
        case = replace(case, correctable=case.correctable & ({Mistake.HEADINGS} if own_headings else set()))
        conclusion = finish(conclude(judged, case))
    start = conclusion.chosen.start
    pose = next(each for each in poses if each.stretch.time == start.time)
    shares = zip(case.sites, pose.walking[list(conclusion.chosen.sources)], strict=True)
    turns = {site: share * WALKING_TURNS[SITES[site].joint] for site, share in shares}
    sigma = float(np.sqrt(np.mean(pose.sigma**2)))
    calibration = replace(turned_in_pose(case.calibration(conclusion.chosen), start.pose, turns), sigma=sigma)
    outcome = Outcome(
        calibration, origin=words.rough(start.pose, case.sites, start.time - begin, pose.walking, sigma)
    )
    if poor and not conclusion.suspects:
        outcome.warnings, outcome.doubted_from = [words.POOR_FIT], -np.inf
    _relax(outcome, start.pose, judged, case, _RELAXED_ODDS_IF_ROUGH)
    return _with_doubts(
        _with_corrections(outcome, case, conclusion), aligned, needs.rate, movement, case, conclusion
    )


def _fits_no_pose(conclusion: Conclusion) -> bool:
    return bool(conclusion.suspects) and Mistake.NO_POSE in conclusion.suspects[0].mistakes


def _relax(outcome: Outcome, pose: str, movement: Movement, case: Case, odds: float) -> None:
    if pose == "n" and (turns := relaxed_arms(outcome.calibration, movement, case.sites, odds)):
        outcome.calibration = turned_in_pose(outcome.calibration, pose, turns)
        outcome.origin += " The arms hung relaxed, with the elbows a little bent."


def _with_corrections(outcome: Outcome, case: Case, conclusion: Conclusion) -> Outcome:
    if corrections := words.corrections(conclusion.chosen, case):
        if words.is_remark(conclusion.chosen, case):
            outcome.origin += f" {corrections}"
        else:
            outcome.warnings.append(corrections)
    return outcome


def _judged(movement: Movement, pose_time: float) -> Movement:
    """The movement that follows the pose, however long the wearer rests first."""
    after = movement.between(pose_time - STILL_SECONDS / 2)
    earlier = movement.time[0] < pose_time - _ENOUGH or (
        not after.is_telling() and movement.between(-np.inf, pose_time).is_telling()
    )
    if len(after.time) * after.period < _ENOUGH and earlier:
        return movement.between(pose_time - _JUDGED_S)
    moving = np.cumsum(after.turning().any(axis=1)) * after.period
    return after.part(slice(np.searchsorted(moving, _JUDGED_S) + 1))


def _with_doubts(
    outcome: Outcome, aligned: Aligned, rate: float, movement: Movement, case: Case, conclusion: Conclusion
) -> Outcome:
    outcome.score, begin = conclusion.score, aligned.time[0]
    if jump := first_jump(aligned.part(slice(np.searchsorted(aligned.time, outcome.time), None)), rate):
        outcome.warnings.append(words.jump(jump, f"{jump.time - begin:.1f} s into the recording"))
        outcome.doubted_from = min(outcome.doubted_from, jump.time)
    if doubt := words.doubt(conclusion, case):
        outcome.warnings.append(doubt)
        outcome.doubted_from = -np.inf
    elif not jump and (slipped := first_slip(movement.between(outcome.time), case, conclusion.chosen)):
        when = f"about {slipped.time - begin:.0f} s into the recording"
        outcome.warnings.append(words.slip(slipped.site, when))
        outcome.doubted_from = min(outcome.doubted_from, slipped.time)
    return outcome


_NEAR_S = 1.0  # Seconds by which a still stretch may miss a given time.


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
    raise NoPoseError(f"{near}{passed_over or procedure.failure}")


def _spans(time: Array, at: float | None) -> list[tuple[float, float]]:
    """Where to look, in order: a stretch that is centred on the time is best, but one that is near will do."""
    if at is None:
        return [(-math.inf, math.inf)]
    duration = time[-1] - time[0]
    if not 0 <= at <= duration:
        raise InputError(
            f"The calibration time {at:g} s is outside the recording, which lasts {duration:.1f} s."
        )
    centre, wide = time[0] + at, STILL_SECONDS + _NEAR_S
    return [(centre - STILL_SECONDS / 2, centre + STILL_SECONDS), (centre - wide, centre + wide)]
