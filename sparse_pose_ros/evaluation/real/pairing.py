"""A recording's frames with the truth at the same instants, and an estimator's errors on them."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, heading_of, inverse
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.real.offset import best_match
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import Prepared
from sparse_pose_ros.sensing.sites import SITES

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
