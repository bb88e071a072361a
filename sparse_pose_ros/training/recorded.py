"""Real recordings paired with reference motion, such as `walk.csv` beside `walk.bvh`."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, heading_of, inverse
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

_SUFFIXES = (".csv", ".mvnx", ".mcap", ".db3", ".bag", "")
_SHARE = 0.75
"""Of training takes that are real. The rest are synthesised, which keeps old skills from being forgotten."""
_SHORTEST = 1.0  # s
_WORST_AGREEMENT = 30.0
"""Degrees between the sensors and their bones, on average, beyond which a pair cannot belong together."""


@dataclass
class Recorded:
    """Unbroken takes from real sensors."""

    train: list[Take] = field(default_factory=list)
    val: list[Take] = field(default_factory=list)

    def draw(self, rng: np.random.Generator, frames: int, most: int = 1) -> Take | None:
        """A copy of `frames` frames, or of up to `most` times as many; None when it is synthesis's turn."""
        if not self.train or rng.random() > _SHARE:
            return None
        starts = np.array([max(len(take.frames) - frames + 1, 0) for take in self.train])
        if not starts.any():
            raise InputError(f"Training needs a recording with {frames} frames in a row; all are shorter.")
        take = self.train[rng.choice(len(starts), p=starts / starts.sum())]
        length = frames * min(most, len(take.frames) // frames)
        return _part(take, rng.integers(len(take.frames) - length + 1) + np.arange(length))


def recording_beside(motion_file: Path) -> Path | None:
    """The recording, a file or a folder of exports, that has this motion file's name."""
    for path in (motion_file.with_suffix(suffix) for suffix in _SUFFIXES):
        if path.is_file() or (
            path.is_dir() and not any(path.rglob("*.npz")) and not any(path.rglob("*.bvh"))
        ):
            return path
    return None


def paired_takes(path: Path, reference: Motion, needs: Needs, setup: Setup) -> list[Take]:
    """The recording as an estimator would receive it, with a reference that starts at its first sample."""
    recording = read_recording(path, setup)
    try:
        frames = frames_of(recording, needs, setup)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    starts = [track.time[0] for track in recording.tracks.values()]
    frames.time = frames.time - min(starts or [recording.keypoints[0].time])
    frames = frames.part(frames.time <= reference.duration)
    runs = np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames.time) > 1.5 / needs.rate) + 1)
    runs = [run for run in runs if len(run) >= _SHORTEST * needs.rate]
    if not runs:
        raise InputError(f"{path} and its reference motion share no unbroken stretch of {_SHORTEST:g} s.")
    body = Excerpt.of(reference, frames.time)
    if needs.calibrated:
        body = _facing(body, frames.world_from_root)
    take = Take(frames, body.world_from_bone, body.positions(), body.joints)
    if needs.calibrated:
        _require_agreement(path, take, needs)
    return [_part(take, run) for run in runs]


def _facing(body: Excerpt, world_from_root: Array) -> Excerpt:
    """The body turned about the vertical into the world of the calibration."""
    turn = (world_from_root @ inverse(body.world_from_bone[:, 0])).mean(axis=0)
    yaw = about_axis(2, heading_of(turn).astype(np.float32))
    return replace(body, world_from_bone=yaw @ body.world_from_bone, trans=body.trans @ yaw.T)


def _require_agreement(path: Path, take: Take, needs: Needs) -> None:
    bones = take.world_from_bone[:, [SITES[sensor].joint for sensor in needs.sensors]]
    angles = angle_between(take.frames.world_from_root[:, None] @ take.frames.orientation, bones)
    if (mean := np.degrees(angles[take.frames.valid].mean())) > _WORST_AGREEMENT:
        raise InputError(
            f"The sensors in {path} are {mean:.0f}° from their bones in the reference motion, on average. "
            "Do both start at the same instant, and is the calibration pose the one that --setup names?"
        )


def _part(take: Take, index: Array) -> Take:
    return Take(take.frames.part(index), take.world_from_bone[index], take.positions[index], take.joints)
