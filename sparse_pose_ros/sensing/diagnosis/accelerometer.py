"""What an accelerometer's readings say by themselves: their unit, whether gravity is in them, and saturation."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.diagnosis.verdict import Verdict
from sparse_pose_ros.sensing.samples import GRAVITY

# Converters of 10 to 20 bits, then milli-g, cm/s² and ft/s².
_USUAL_COUNTS = np.array([*(2.0 ** np.arange(5, 19)), 1000, 980.665, 32.174])
_LEAST_COUNTS = 25.0
_LEAST_CLIPPED = 5


def judge_unit(verdict: Verdict, acceleration: Array, period: float, oriented: bool) -> None:
    """By its steady seconds alone: in brisk motion an acceleration can have any size."""
    given = verdict.given
    length = int(np.clip(round(1 / period), 5, len(acceleration)))
    seconds = acceleration[: len(acceleration) // length * length].reshape(-1, length, 3)
    raw, spread = np.linalg.norm(seconds.mean(axis=1), axis=1), np.sqrt(seconds.var(axis=1).sum(axis=1))
    steady = spread < 0.15 * raw
    scale = GRAVITY / given.counts_per_g if given.counts_per_g else 1.0
    sizes = raw * scale
    votes = {
        "m/s2": steady & (np.abs(np.log(np.maximum(sizes, 1e-9) / GRAVITY)) < 0.3),
        "g": steady & (np.abs(sizes - 1) < 0.2) & (not given.counts_per_g),
        "removed": (sizes < 0.7) & (spread * scale < 1.2) & ~(steady & bool(given.counts_per_g)),
    }
    claimed = (
        "removed" if given.gravity == "removed" else "m/s2" if given.counts_per_g else given.acceleration_unit
    )
    found = max(votes, key=lambda kind: votes[kind].sum() * (5.5 if kind == claimed else 1))
    if not votes[found].any():
        if steady.any():
            _judge_odd_size(verdict, float(np.median(raw[steady])), steady.mean() > 0.5 or steady.sum() > 10)
        return
    verdict.rest = float(np.median(raw[votes[found]]))
    finding = f"its acceleration at rest is {verdict.rest:.2f}"
    if found != "removed":
        if not given.counts_per_g:
            verdict.correct(f"{finding}, so the unit is {found}", acceleration_unit=found)
        verdict.correct(f"{finding}, so gravity is included", gravity="included")
    elif oriented and acceleration.any():
        verdict.correct(f"{finding}, not 9.8 m/s²: gravity has been removed", gravity="removed")
    else:
        verdict.refuse(f"{finding}, where gravity alone would give 9.8 m/s²")


def _judge_odd_size(verdict: Verdict, size: float, mostly_steady: bool) -> None:
    finding = f"its acceleration at rest is {size:.5g}, which is neither 9.8 m/s² nor 1 g"
    if size > (_LEAST_COUNTS if mostly_steady else 4 * _LEAST_COUNTS):
        usual = _USUAL_COUNTS[np.abs(np.log(_USUAL_COUNTS / size)).argmin()]
        counts = float(usual if abs(usual / size - 1) < 0.06 else round(size))
        verdict.rest = size
        verdict.correct(
            f"{finding}: raw counts, {counts:g} to the g", counts_per_g=counts, gravity="included"
        )
    elif mostly_steady:
        verdict.refuse(f"{finding}. `counts_per_g` says what it reads for 1 g")


def saturated(acceleration: Array) -> Array:
    """(N,) which of the readings (N, 3) stop at the end of the accelerometer's range.

    A real peak is reached once. A limit is reached again and again, while the other axes go on changing.
    """
    largest = np.abs(acceleration).max(axis=1)
    at_limit = largest >= 0.9995 * largest.max()
    at_limit[1:] &= (acceleration[1:] != acceleration[:-1]).any(axis=1)
    beyond_gravity = largest.max() > 1.45 * np.percentile(np.linalg.norm(acceleration, axis=1), 15)
    return at_limit & (at_limit.sum() >= _LEAST_CLIPPED and beyond_gravity)


def saturation_warning(acceleration: Array, clipped: Array) -> str:
    """For readings of which some are `saturated`."""
    return (
        f"its accelerometer saturates at {np.abs(acceleration).max():.4g}, in {clipped.sum()} of {len(clipped)} "
        "samples. Choose a wider range on the sensor, or set `ignore_acceleration: true`"
    )
