"""A table of docs/validation.md: what becomes of each mistake, on 40 clips and the real walk.

python -m sparse_pose_ros.evaluation.calibration.mistakes DATA [--split val] [--write docs/validation.md]
"""

import argparse
import re
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import all_joints, global_from_local, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips
from sparse_pose_ros.evaluation.calibration.made_up_mistakes import MISTAKES, Sound
from sparse_pose_ros.evaluation.sets import walk_setup
from sparse_pose_ros.evaluation.stances import Stances, straightened
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration.hypotheses import case_of_one_pose
from sparse_pose_ros.sensing.calibration.pose import Stretch, stance_of
from sparse_pose_ros.sensing.calibration.solve import Calibration
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

CLIPS = {"motion": 28, "exercises": 12}
SHORTEST, LONGEST = 5.0, 20.0  # Seconds of a clip.
SLOPPINESS = np.radians(3)  # Per axis of every joint in the pose.
HOLD = 2.5
REFERENCES = ("left_upper_arm", "right_upper_arm", "left_thigh", "right_thigh")
JOINTS = [SITES[name].joint for name in REFERENCES]
BEGIN, END = "<!-- mistakes -->\n", "<!-- /mistakes -->"
_POSES: tuple[Literal["t", "n"], ...] = ("t", "t", "n")
ESTIMATOR = load_estimator("stream")


class Take(NamedTuple):
    name: str
    recording: Recording
    pose: Literal["t", "n"]
    pose_end: float
    truth: Callable[[Array], Array]
    """Upper arms and thighs (N, 4, 3, 3) in the pelvis's axes, at these times."""


def simulated_takes(
    data: Path, split: str, all_clips: bool = False, own_stance: bool = False
) -> Iterator[Take]:
    """Clips evenly spread over each folder, after a sloppy T-pose or, every third, N-pose."""
    for folder, count in CLIPS.items():
        by_name = benchmark_clips(data / folder / split)
        clips, stances = [each for each in by_name.items() if each[1].duration > SHORTEST], Stances(by_name)
        chosen = np.linspace(0, len(clips) - 1, len(clips) if all_clips else count)
        for seed, index in enumerate(np.unique(chosen.round().astype(int))):
            (name, clip), pose = clips[index], _POSES[seed % 3]
            if own_stance and (stance := stances.of(name)) is not None:
                clip = straightened(clip, stance, pose)
            end = round(LONGEST * clip.rate)
            held = still_pose(pose) @ matrix_from_rotvec(
                np.random.default_rng(seed).normal(0, SLOPPINESS, (24, 3))
            )
            motion = with_calibration(
                replace(clip, poses=clip.poses[:end], trans=clip.trans[:end]), [held], HOLD
            )

            def truth(times: Array, motion: Motion = motion) -> Array:
                bones = motion.at(times)[0]
                return inverse(bones[:, :1]) @ bones[:, JOINTS]

            yield Take(name, simulate(motion, seed=seed), pose, HOLD, truth)


def real_walk(data: Path) -> Take:
    setup = walk_setup((*SIX_SENSORS, *REFERENCES))
    recording = read_recording(data / "imu" / "walk_17_sensors", setup)
    frames = prepare(recording, Needs(SIX_SENSORS + REFERENCES), setup).frames
    bones = frames.orientation[:, [(frames.sensors or ()).index(name) for name in REFERENCES]]
    six = Recording({name: recording.tracks[name] for name in SIX_SENSORS})
    return Take(
        "the real walk",
        six,
        "n",
        frames.time[0] + 4.5,
        lambda times: bones[np.searchsorted(frames.time, times - 1e-3)],
    )


def plain_calibration(take: Take) -> Calibration:
    """From the true pose at its true time, with no test against the movement."""
    still = [
        track.part((take.pose_end - track.time - 1.5) ** 2 < 0.75**2)
        for track in take.recording.tracks.values()
    ]
    rows = np.stack([np.asarray(track.orientation) for track in still], axis=1)
    stance = stance_of(Aligned(SIX_SENSORS, still[0].time, rows, np.ones(rows.shape[:2], dtype=bool)))
    return case_of_one_pose([Stretch(0.0, stance)], CalibrationSettings(take.pose), False).calibration()


def after_pose(frames: Frames, take: Take) -> Frames:
    return frames.part(frames.time > take.pose_end - 0.5)


def sip_error(frames: Frames, take: Take) -> float:
    poses = estimate_poses(ESTIMATOR, after_pose(frames, take))
    bones = global_from_local(all_joints(poses.rotations))[:, JOINTS]
    return float(np.degrees(angle_between(bones, take.truth(poses.time))).mean())


def are_alike(one: Frames, other: Frames, take: Take) -> bool:
    """Whether the estimator would get the same input to within 1°, so that it need not be run."""
    one, other = after_pose(one, take), after_pose(other, take)
    if one.orientation.shape != other.orientation.shape:
        return False
    apart = np.linalg.norm(one.acceleration - other.acceleration, axis=-1)
    same_acceleration = (apart < 0.05 + 0.03 * np.linalg.norm(other.acceleration, axis=-1)).all()
    return same_acceleration and np.degrees(angle_between(one.orientation, other.orientation)).max() < 1


def estimate(recording: Recording) -> tuple[Frames | None, str]:
    """The frames of `sparse-pose estimate` with no options, and all its warnings or its refusal."""
    said: list[str] = []
    try:
        return prepare(
            recording, ESTIMATOR.needs, Setup(), mend_settings=True, warn=said.append
        ).frames, " ".join(said)
    except InputError as error:
        return None, " ".join([*said, str(error)])


def outcomes(take: Take, mistakes: list[str]) -> tuple[bool, float, dict[str, str]]:
    """Whether the sound take draws a warning, what testing its calibration costs it, and each mistake's end."""
    calibration = plain_calibration(take)
    plain = prepare(take.recording, ESTIMATOR.needs, Setup(), calibration, warn=lambda _: None).frames
    clean, said = estimate(take.recording)
    assert clean is not None, said
    error = sip_error(clean, take)
    cost = 0.0 if are_alike(clean, plain, take) else error - sip_error(replace(plain, doubted=None), take)
    if said:
        print(f"{take.name}, sound: {said}", file=sys.stderr)
    ends = {}
    for name in mistakes:
        rng = np.random.default_rng(zlib.crc32(f"{take.name} {name}".encode()))
        frames, words = estimate(MISTAKES[name].make(Sound(take.recording, calibration, take.pose_end, rng)))
        if frames is not None and are_alike(frames, clean, take):
            ends[name] = "undone"
        elif re.search(MISTAKES[name].cause, words):
            ends[name] = "named"
        else:
            worse = np.inf if frames is None else sip_error(frames, take) - error
            ends[name] = "within 2°" if worse <= 2 else "missed"
            if worse > 2:
                print(f"{take.name} ({take.pose}), {name}: {worse:.1f}° worse. {words}", file=sys.stderr)
    return bool(said), cost, ends


def table(takes: list[Take], mistakes: list[str]) -> str:
    warned, costs, ends = zip(*(outcomes(take, mistakes) for take in takes), strict=True)
    lines = ["| mistake | undone | else named | else within 2° | missed | the real walk |", "|---" * 6 + "|"]
    for name in mistakes:
        counts = Counter(end[name] for end in ends)
        cells = [
            name,
            *(str(counts[end]) for end in ("undone", "named", "within 2°", "missed")),
            ends[-1][name],
        ]
        lines.append(f"| {' | '.join(cells)} |")
    passed = np.mean([end[name] != "missed" for end in ends for name in mistakes])
    lines.append(
        f"\nOf all tries, {100 * passed:.1f} % are not missed. Of the {len(takes)} sound takes, "
        f"a warning goes to {sum(warned)}, and\n"
        f"testing the calibration costs none of them more than {max(costs):.1f}°.\n"
    )
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--only", default="", help="the mistakes whose names match this")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="replace the table in this page")
    arguments = parser.parse_args()
    takes = [*simulated_takes(arguments.data, arguments.split), real_walk(arguments.data)]
    text = table(takes, [name for name in MISTAKES if re.search(arguments.only, name)])
    print(text)
    if arguments.write:
        page = arguments.write.read_text()
        arguments.write.write_text(page[: page.index(BEGIN)] + BEGIN + text + page[page.index(END) :])
