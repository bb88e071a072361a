"""A sensor that fitted its bone at first, and from some time on fits it better turned."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.calibration.cases import Case
from sparse_pose_ros.sensing.calibration.explanation import Explanation
from sparse_pose_ros.sensing.calibration.judge import Judge, Work, finish
from sparse_pose_ros.sensing.calibration.movement import Movement, moments_of
from sparse_pose_ros.sensing.calibration.variants import slips_of

_MOMENTS = 64
_WINDOW = 30.0  # Seconds of a recording that are compared with its opening at a time.
_LEAST_SECONDS = 3.0  # Of movement before a slip, and after it.
_TURN = 20  # Degrees. A sensor that has turned further also fits better turned by this much.
# It takes evidence for the turned sensor afterward, and a rise over the evidence before.
_LEAST_GAIN, _LEAST_RISE = 8.0, 16.0
# Less of both will do for a turn whose rise is this many times its spread. A change of posture is not so steady.
_LEAST_STEADY_GAIN, _LEAST_STEADY_RISE, _STEADY = 2.0, 7.0, 3.0
_LEAST_VARIANCE = 0.3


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
    judge, turned = Judge(moments, case.sites, case.root), slips_of(explanation, _TURN)
    yield from judge.weigh([explanation, *turned])
    slips = [each.slip for each in turned if each.slip]
    gains = np.array([judge.by_moment(each) for each in turned]) - judge.by_moment(explanation)
    gains /= np.array([judge.breadth(slip.site) for slip in slips])[:, None]
    time, splits = moments.time, np.arange(_MOMENTS // 5, _MOMENTS - _MOMENTS // 5)
    splits = splits[np.minimum(time[splits] - time[0], time[-1] - time[splits]) > _LEAST_SECONDS]
    if not len(splits):
        return None
    clarity = _clarity(gains, splits, np.array([any(slip.turn) for slip in slips])).max(axis=1)
    which = int(clarity.argmax())
    when = time[splits[gains[which].cumsum()[splits - 1].argmin()]]
    return Slipped(slips[which].site, float(when)) if clarity[which] > 1 else None


def _clarity(gains: Array, splits: Array, is_turn: Array) -> Array:
    """(K, splits) above one where the gains (K, N) of K slips rise clearly at that moment."""
    before, variance_before = _mean_and_variance(gains, splits)
    after, variance_after = _mean_and_variance(gains[:, ::-1], gains.shape[1] - splits)
    rise, spread = after - before, np.sqrt((variance_before + variance_after) / 2 + _LEAST_VARIANCE)
    large = np.minimum(after / _LEAST_GAIN, rise / _LEAST_RISE)
    steady = np.min(
        [after / _LEAST_STEADY_GAIN, rise / _LEAST_STEADY_RISE, rise / (_STEADY * spread)], axis=0
    )
    return np.maximum(large, steady * is_turn[:, None])


def _mean_and_variance(values: Array, counts: Array) -> tuple[Array, Array]:
    """Of the first so many of each row's values."""
    mean, mean_square = (each.cumsum(axis=1)[:, counts - 1] / counts for each in (values, values**2))
    return mean, mean_square - mean**2
