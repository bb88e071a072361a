"""The first still stretch of a recording that could be the pose, or the one at a given time."""

import math

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.cases import Case
from sparse_pose_ros.sensing.calibration.procedure import Procedure
from sparse_pose_ros.sensing.calibration.solution import NoPoseError
from sparse_pose_ros.sensing.calibration.stillness import STILL_SECONDS
from sparse_pose_ros.sensing.diagnosis.calibration_words import WAYS_ON
from sparse_pose_ros.sensing.stages.alignment import Aligned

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
    raise InputError(f"{near}{passed_over or procedure.failure} {WAYS_ON}")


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
