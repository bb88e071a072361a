"""The benchmark: known motion through seeded sensors, and an estimator's errors on it."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import inverse
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.corpus import Excerpt, read_clips
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, Wear, wear_sensors
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS


def benchmark_clips(path: Path, smpl: Path | None = None) -> dict[str, Motion]:
    """The clips under `path` that were captured at 60 Hz or more; slower ones lack true accelerations."""
    clips = {
        name: clip for name, clip in read_clips(path, smpl).items() if clip.rate > 59.5 or path.is_file()
    }
    if not clips:
        raise InputError(f"None of the clips in {path} has 60 frames per second or more.")
    return clips


def clip_rng(name: str) -> np.random.Generator:
    """A generator that depends on the clip's name alone."""
    return np.random.default_rng(zlib.crc32(name.encode()))


def benchmark_takes(clips: dict[str, Motion], needs: Needs, condition: str) -> dict[str, Take]:
    """Each clip, whole, as sensors give it under one of CONDITIONS."""
    return {
        name: whole_take(clip, needs, CONDITIONS[condition], clip_rng(name)) for name, clip in clips.items()
    }


def takes_of_all_sensors(clips: dict[str, Motion], condition: str) -> Iterator[tuple[str, Take]]:
    """Each clip with all 17 sensors, to choose sets from. The six have exactly the faults of `benchmark_takes`."""
    six = [list(SITES).index(sensor) for sensor in SIX_SENSORS]
    for name, clip in clips.items():
        take, usual = (
            whole_take(clip, Needs(sensors), CONDITIONS[condition], clip_rng(name))
            for sensors in (tuple(SITES), SIX_SENSORS)
        )
        frames = take.frames
        usual_from_own = inverse(usual.frames.world_from_root) @ frames.world_from_root
        frames.world_from_root = usual.frames.world_from_root
        frames.orientation = usual_from_own[:, None] @ frames.orientation
        frames.acceleration = frames.acceleration @ inverse(usual_from_own)
        for field in ("orientation", "acceleration", "angular_velocity"):
            getattr(frames, field)[:, six] = getattr(usual.frames, field)
        yield name, take


def whole_take(clip: Motion, needs: Needs, wear: Wear, rng: np.random.Generator) -> Take:
    """A clip from its first instant to its last."""
    times = np.arange(-1, len(clip.times(needs.rate)) + 1) / needs.rate
    return wear_sensors(Excerpt.of(clip, times), needs, wear, rng)


def measure(estimator: Estimator, takes: dict[str, Take], *, offline: bool = False) -> dict[str, Errors]:
    """The errors on each take. The estimator starts each one afresh, knowing nothing of its first pose."""
    progress = tqdm(takes.items(), unit="clip", leave=False, disable=None)
    return {
        name: compare(estimate_poses(estimator, take.frames, offline=offline), take)
        for name, take in progress
    }
