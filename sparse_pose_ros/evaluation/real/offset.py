"""The offset in time between a recording and its reference, found from the movement that both show.

Angular speeds are compared, since they depend on neither a sensor's mounting nor its heading. Without sensors,
it is the joints' distances from the pelvis, which do not depend on where the camera stands.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, angle_between
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.sites import SITES

_SPAN = 0.05
"""Seconds before and after an instant over which its speed is taken, to be rid of noise."""
_SHORTEST_OVERLAP = 1.0  # s
_LEAST_CORRELATION = 0.7


@dataclass(frozen=True)
class Match:
    """The best way to lay a reference over a recording."""

    start: float
    """The time of the reference's first frame, on the recording's clock."""
    correlation: float

    @property
    def convincing(self) -> bool:
        """Whether the two show the same movement."""
        return self.correlation >= _LEAST_CORRELATION


def best_match(frames: Frames, needs: Needs, motion: Motion) -> Match:
    """Either may begin first. They must overlap for a second, and for a quarter of the shorter one."""
    ticks = np.round((frames.time - frames.time[0]) * needs.rate).astype(int)
    measured, true = _signals(frames, ticks, needs, Excerpt.of(motion, motion.times(needs.rate)))
    known = np.isfinite(measured).astype(float), np.isfinite(true).astype(float)
    measured, true = np.nan_to_num(measured), np.nan_to_num(true)

    def sums(first: Array, second: Array) -> Array:
        """(shifts, channels) of first[t + shift] · second[t] over t, for shifts from 1 - len(second)."""
        return np.stack([correlate(a, b, method="fft") for a, b in zip(first.T, second.T, strict=True)], 1)

    # Pearson's correlation at every shift, with each channel centred on its mean within the overlap.
    count = np.maximum(sums(*known), 1)
    x, y = sums(measured, known[1]), sums(known[0], true)
    covariance = (sums(measured, true) - x * y / count).sum(axis=1)
    x_variance = (sums(measured**2, known[1]) - x * x / count).sum(axis=1)
    y_variance = (sums(known[0], true**2) - y * y / count).sum(axis=1)
    floor = 1e-6 * count.sum(axis=1)  # Keeps stillness from correlating with stillness.
    correlation = covariance / np.sqrt((x_variance.clip(0) + floor) * (y_variance.clip(0) + floor))

    overlap = count.max(axis=1)
    correlation[overlap < max(_SHORTEST_OVERLAP * needs.rate, overlap.max() / 4)] = 0
    # The log-likelihood of a linear fit. Of repeated movements it picks the longest overlap that fits.
    best = int((-overlap * np.log(1.001 - correlation.clip(0, 1) ** 2)).argmax())
    shift = best - (len(true) - 1) + _peak(correlation[max(best - 1, 0) : best + 2])
    return Match(float(frames.time[0] + shift / needs.rate), float(correlation[best]))


def _signals(frames: Frames, ticks: Array, needs: Needs, body: Excerpt) -> tuple[Array, Array]:
    """The same (T, channels) quantities of the recording and of the body, at even steps; NaN where unknown."""

    def even(values: Array) -> Array:
        spread = np.full((ticks[-1] + 1, *values.shape[1:]), np.nan)
        spread[ticks] = values
        return spread

    sensors = frames.sensors or needs.sensors
    if not sensors:
        assert frames.keypoints is not None
        return _reach(even(frames.keypoints)), _reach(body.positions())
    true = _speeds(body.world_from_bone[:, [SITES[sensor].joint for sensor in sensors]], needs.rate)
    if needs.calibrated:
        bones = frames.world_from_root[:, None] @ frames.orientation
        measured = _speeds(even(np.where(frames.valid[..., None, None], bones, np.nan)), needs.rate)
    else:
        measured = even(np.where(frames.valid, np.linalg.norm(frames.angular_velocity, axis=-1), np.nan))
    return np.sqrt(measured), np.sqrt(true)  # So that a few jolts do not decide.


def _speeds(rotations: Array, rate: float) -> Array:
    """(T, S) rad/s of (T, S, 3, 3)."""
    span = max(round(_SPAN * rate), 1)
    speeds = np.full(rotations.shape[:2], np.nan)
    speeds[span:-span] = angle_between(rotations[: -2 * span], rotations[2 * span :]) * rate / (2 * span)
    return speeds


def _reach(points: Array) -> Array:
    return np.linalg.norm(points[:, 1:] - points[:, :1], axis=-1)


def _peak(values: Array) -> float:
    """Where a parabola through three values peaks, in steps from the middle one."""
    if len(values) < 3 or (curvature := values[0] - 2 * values[1] + values[2]) >= 0:
        return 0.0
    return float(np.clip((values[0] - values[2]) / (2 * curvature), -1, 1))
