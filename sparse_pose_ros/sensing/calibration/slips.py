"""A sensor that fitted its bone at first, and from some time on fits it better turned."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.sensing.calibration.cases import Case
from sparse_pose_ros.sensing.calibration.explanation import Explanation
from sparse_pose_ros.sensing.calibration.judge import Judge, Work, finish
from sparse_pose_ros.sensing.calibration.movement import Movement, moments_of
from sparse_pose_ros.sensing.calibration.variants import slips_of

_MOMENTS = 64
_WINDOW = 30.0  # Seconds of a recording that are compared with its opening at a time.
_LEAST_SECONDS = 4.0  # Of movement before a slip, and after it.
_LEAST_GAIN = 8.0  # The evidence for the turned sensor afterward,
_LEAST_CHANGE = 16.0  # and by how much that must exceed the evidence before.


class Slipped(NamedTuple):
    """Where, and about when."""

    site: str
    time: float


def first_slip(movement: Movement, case: Case, explanation: Explanation) -> Slipped | None:
    """In a movement of any length."""
    size = round(_WINDOW / movement.period)
    for start in range(0, len(movement.time), size):
        parts = [movement.part(slice(at, at + size)) for at in sorted({0, start})]
        if slipped := finish(find_slip(Movement.joined(parts), case, explanation)):
            return slipped
    return None


def find_slip(movement: Movement, case: Case, explanation: Explanation) -> Work[Slipped | None]:
    """The clearest slip or drift during the movement, if any is clear enough."""
    if len(case.sites) < 2 or not movement.is_telling():
        return None
    moments = moments_of(movement.after_the_pose(), _MOMENTS)
    judge, slips = Judge(moments, case.sites, case.root), slips_of(explanation)
    yield from judge.weigh([explanation, *slips])
    gains = np.array([judge.by_moment(each) for each in slips]) - judge.by_moment(explanation)
    gains /= np.array([judge.breadth(each.slip.site) if each.slip else 1.0 for each in slips])[:, None]
    splits = np.arange(_MOMENTS // 5, _MOMENTS - _MOMENTS // 5)
    splits = splits[
        np.minimum(moments.time[splits] - moments.time[0], moments.time[-1] - moments.time[splits])
        > _LEAST_SECONDS
    ]
    if not len(splits):
        return None
    sums = gains.cumsum(axis=1)
    before, after = sums[:, splits - 1] / splits, (sums[:, -1:] - sums[:, splits - 1]) / (_MOMENTS - splits)
    clarity = np.minimum(after / _LEAST_GAIN, (after - before) / _LEAST_CHANGE)
    which = int(clarity.max(axis=1).argmax())
    slip = slips[which].slip
    assert slip is not None
    when = moments.time[splits[sums[which, splits - 1].argmin()]]
    return Slipped(slip.site, float(when)) if clarity.max() > 1 else None
