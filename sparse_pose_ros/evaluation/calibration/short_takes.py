"""A table of docs/validation.md: short takes that open with little or no standing.

python -m sparse_pose_ros.evaluation.calibration.short_takes DATA [--split val]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.body.skeleton import all_joints, global_from_local, local_from_global, still_pose
from sparse_pose_ros.body.standing import ARMS, STANDING
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.calibration.mistakes import ESTIMATOR
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.reference_sensors import UPPER_ARMS
from sparse_pose_ros.evaluation.sets import walk_setup
from sparse_pose_ros.evaluation.stances import Stances, straightened
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import ANY_SET
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

BONES = [f"{side}_{part}" for part in ("upper_arm", "thigh", "forearm") for side in ("left", "right")]
JOINTS = [SITES[name].joint for name in BONES]
ALONG = np.array([(1, 0, 0), (-1, 0, 0), (0, -1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)])
Take = tuple[Recording, Callable[[Array], Array]]
"""With the directions (N, 6, 3) of BONES in the pelvis's axes, at given times."""


def cuts(recording: Recording, starts: Array, seconds: float) -> Iterator[Recording]:
    tracks = {name: recording.tracks[name] for name in SIX_SENSORS}
    for start in tracks["pelvis"].time[0] + starts:
        yield Recording(
            {name: t.part((t.time > start) & (t.time < start + seconds)) for name, t in tracks.items()}
        )


def walk(data: Path, starts: Array, raw: bool = False) -> Iterator[Take]:
    """Against the sensors on those bones, calibrated from the whole take's still pose."""
    setup = walk_setup((*SIX_SENSORS, *UPPER_ARMS, "left_thigh", "right_thigh"))
    recording = read_recording(data / "imu" / "walk_17_sensors", setup)
    frames = prepare(recording, ANY_SET, setup).frames
    true = rotate(frames.orientation[:, [(frames.sensors or ()).index(name) for name in BONES]], ALONG)
    if raw:
        recording = Recording(
            {name: replace(track, orientation=None) for name, track in recording.tracks.items()}
        )
    for cut in cuts(recording, starts, 7):
        yield cut, lambda times: true[np.searchsorted(frames.time[:-1], times - 0.008)]


def sit_and_walk(data: Path, starts: Array) -> Iterator[Take]:
    """Against its authors' estimate, whose segments have x forward, y up along the bone and z to the right."""
    with np.load(data / "imu" / "sit_and_walk" / "segments.npz") as file:
        time, pelvis, *bones = (file[name].astype(float) for name in ("time", "pelvis", *BONES))
    relative = inverse(matrix_from_quaternion(pelvis))[:, None] @ matrix_from_quaternion(
        np.stack(bones, axis=1)
    )
    true = relative[..., ::-1, 1] * (1, -1, -1)
    for cut in cuts(read_recording(data / "imu" / "sit_and_walk" / "raw.csv"), starts, 10):
        yield cut, lambda times: true[np.searchsorted(time[:-1], times)]


def simulated(folder: Path, hold: float, relaxed: bool = True) -> Iterator[Take]:
    """Every second clip of a walk, after standing: as the person does, or with straight arms."""
    names = {
        row.split(".")[0].rpartition("/")[2]
        for row in (folder.parent / "index.csv").read_text().lower().splitlines()
        if "walk" in row
    }
    clips = read_clips(folder)
    stances = Stances(clips)
    for seed, name in enumerate([name for name in clips if name in names and clips[name].duration > 3][::2]):
        if (stance := stances.of(name)) is None:
            continue
        clip, end = straightened(clips[name], stance, "t"), round(8 * clips[name].rate)
        held = local_from_global(STANDING[0].T @ np.where(ARMS[:, None, None], stance, STANDING))
        clip = replace(clip, poses=clip.poses[:end], trans=clip.trans[:end])
        motion = with_calibration(clip, [held if relaxed else still_pose("n")], hold, 0.6) if hold else clip

        def truth(times: Array, motion: Motion = motion) -> Array:
            bones = motion.at(times)[0]
            return rotate(inverse(bones[:, :1]) @ bones[:, JOINTS], ALONG)

        yield simulate(motion, seed=seed), truth


def row(title: str, takes: Iterator[Take]) -> str:
    errors, count, warned = [], 0, 0
    for recording, truth in takes:
        count, said = count + 1, list[str]()
        try:
            prepared = prepare(recording, ESTIMATOR.needs, Setup(), mend_settings=True, warn=said.append)
        except InputError:
            continue
        warned += bool(said)
        poses = estimate_poses(ESTIMATOR, prepared.frames, start=prepared.start)
        found = rotate(global_from_local(all_joints(poses.rotations))[:, JOINTS], ALONG)
        degrees = np.degrees(np.arccos((found * truth(poses.time)).sum(axis=-1).clip(-1, 1)))
        errors.append(degrees.mean(axis=0).reshape(3, 2).mean(axis=1))
    means = " | ".join(f"{each:.1f}" for each in np.mean(errors or [[np.nan] * 3], axis=0))
    return f"| {title} | {len(errors)} of {count} | {warned} | {means} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", default="test")
    arguments = parser.parse_args()
    data, motion = arguments.data, arguments.data / "motion" / arguments.split
    print("| takes | run | warned | upper arms ° | thighs ° | forearms ° |\n" + "|---" * 6 + "|")
    for title, takes in {
        "simulated, 2 s of an exact N-pose": simulated(motion, 2.0, relaxed=False),
        "simulated, 2 s of relaxed standing": simulated(motion, 2.0),
        "simulated, 0.5 s of it": simulated(motion, 0.5),
        "simulated, no standing": simulated(motion, 0.0),
        "real walk, 7 s from just before the first step": walk(data, np.arange(3.6, 5.1, 0.3)),
        "the same from raw signals": walk(data, np.arange(3.6, 5.1, 0.3), raw=True),
        "real walk, 7 s from mid-stride": walk(data, np.arange(6.0, 13.0)),
        "real, no magnetometers, 10 s of walking": sit_and_walk(data, np.arange(54.0, 88.0, 4)),
    }.items():
        print(row(title, takes), flush=True)
