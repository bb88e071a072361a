"""A recording's frames with the truth at the same instants, and an estimator's errors on them.

Their offset in time is found from the movement that both show.
Angular speeds are compared, since they depend on neither a sensor's mounting nor its heading. Without sensors,
it is the joints' distances from the pelvis, which do not depend on where the camera stands.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import correlate

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, heading_of, inverse
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import Prepared
from sparse_pose_ros.sensing.sites import SITES

_SPAN_S = 0.05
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
    span = max(round(_SPAN_S * rate), 1)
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


_SHORTEST = 1.0  # s
_WORST_AGREEMENT = 30.0
"""Degrees between the sensors and their bones, on average, beyond which a pair is in doubt."""
_STAMP_TOLERANCE = 0.05  # s
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Timing:
    """When a reference took place."""

    start: float
    """The time of its first frame, on the recording's clock."""
    account: str
    """How that is known, in words for the user."""
    guessed: bool = False


@dataclass
class Pair:
    """A recording and its reference."""

    prepared: Prepared
    sensors: tuple[str, ...]
    takes: list[Take]
    """The unbroken stretches that both cover, on the recording's clock."""
    timing: Timing
    doubt: str
    """Why the two may not belong together; empty if nothing speaks against it."""

    def errors(self, estimator: Estimator, *, offline: bool = False) -> Errors:
        """Of the poses that `sparse-pose estimate` gives, wherever the reference covers them."""
        prepared = self.prepared
        poses = estimate_poses(
            estimator, prepared.frames, offline=offline, start=prepared.start, sigma=prepared.sigma
        )
        covered = [
            (poses.time >= take.frames.time[0]) & (poses.time <= take.frames.time[-1]) for take in self.takes
        ]
        parts = [
            compare(poses.part(mask), take)
            for mask, take in zip(covered, self.takes, strict=True)
            if mask.sum() > 3
        ]
        if not parts:
            raise InputError("The estimator gave no poses for the time that the reference covers.")
        return Errors.joined(parts)


def timing_of(name: str, frames: Frames, needs: Needs, stamps: Array | None, reference: Reference) -> Timing:
    """By the reference's `stamps` if they fall within the recording, and otherwise by the movement."""
    match = best_match(frames, needs, reference.motion)
    offset = match.start - frames.time[0]
    if stamps is not None and stamps[0] < frames.time[-1] and stamps[-1] > frames.time[0]:
        if match.convincing and abs(match.start - stamps[0]) > _STAMP_TOLERANCE:
            _log.warning(
                "%s is paired by stamps, but its movement fits the reference's best with --offset %.3f, "
                "where the stamps say %.3f. Are they of one clock?",
                *(name, offset, stamps[0] - frames.time[0]),
            )
        return Timing(float(stamps[0]), "paired by stamps")
    if not match.convincing:
        return Timing(float(frames.time[0]), "taken to start together", guessed=True)
    when = f"the reference starts {abs(offset):.3f} s {'before' if offset < 0 else 'after'} the recording"
    return Timing(match.start, f"offset {offset:+.3f} s: {when} (correlation {match.correlation:.2f})")


def pair_up(name: str, prepared: Prepared, needs: Needs, reference: Reference, timing: Timing) -> Pair:
    """Give each frame that the reference covers its true pose."""
    frames = prepared.frames.part(_covered(prepared.frames.time - timing.start, reference))
    runs = np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames.time) > 1.5 / needs.rate) + 1)
    runs = [run for run in runs if len(run) >= _SHORTEST * needs.rate]
    if not runs:
        raise InputError(f"{name} and its reference motion share no unbroken stretch of {_SHORTEST:g} s.")
    sensors = frames.sensors or needs.sensors
    body, doubt = Excerpt.of(reference.motion, frames.time - timing.start), ""
    if needs.calibrated:
        measured = (frames.world_from_root[:, None] @ frames.orientation)[frames.valid]
        true = body.world_from_bone[:, [SITES[sensor].joint for sensor in sensors]][frames.valid]
        yaw = about_axis(2, heading_of((measured @ inverse(true)).mean(axis=0)).astype(np.float32))
        body = replace(body, world_from_bone=yaw @ body.world_from_bone, trans=body.trans @ yaw.T)
        if (degrees := np.degrees(angle_between(measured, yaw @ true).mean())) > _WORST_AGREEMENT:
            doubt = (
                f"The sensors in {name} are {degrees:.0f}° from their bones in the reference motion, on average. "
                "Do both show the same take, and are the sensors' names and the calibration pose right?"
            )
    whole = Take(frames, body.world_from_bone, body.positions(), body.joints)
    return Pair(prepared, sensors, [take_part(whole, run) for run in runs], timing, doubt)


def take_part(take: Take, index: Array) -> Take:
    """A copy of some of a take's frames, with their truth."""
    return Take(take.frames.part(index), take.world_from_bone[index], take.positions[index], take.joints)


def _covered(times: Array, reference: Reference) -> Array:
    """Which of `times`, counted from the reference's first frame, lie within it and in none of its gaps."""
    step = 1 / reference.motion.rate
    covered = (times >= -step / 2) & (times <= reference.motion.duration + step / 2)
    if reference.stamps is not None:
        stamps = reference.stamps - reference.stamps[0]
        after = np.searchsorted(stamps, times).clip(1, len(stamps) - 1)
        covered &= np.minimum(np.abs(times - stamps[after - 1]), np.abs(stamps[after] - times)) < 0.75 * step
    return covered
