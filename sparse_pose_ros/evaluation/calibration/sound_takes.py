"""A figure of docs/validation.md: how often a sound take is corrected or doubted.

python -m sparse_pose_ros.evaluation.calibration.sound_takes DATA/motion/test DATA/exercises/test
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, cycle
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import about_axis, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL, still_pose
from sparse_pose_ros.evaluation.calibration.mistakes import SLOPPINESS, estimate
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.stances import Stances, straightened
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sources.simulation.motion import from_origin, with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

# Degrees of the left and the right leg: the hip's flexion, abduction and outward rotation, and the knee's flexion.
LEGS = {
    "seated": ((80, 10, 5, 85), (80, 10, 5, 85)),
    "knees crossed": ((100, -20, 25, 70), (75, -8, 0, 85)),
    "ankle on knee": ((95, 20, 70, 95), (80, 0, 0, 85)),
    "ankles crossed": ((60, -10, 20, 20), (55, -10, 20, 20)),
    "ankles crossed under the chair": ((75, 15, 35, 110), (75, 15, 35, 110)),
    "cross-legged": ((85, 40, 70, 130), (85, 40, 70, 130)),
    "kneeling": ((5, 5, 0, 95), (5, 5, 0, 95)),
    "on the heels": ((65, 8, 0, 150), (65, 8, 0, 150)),
    "standing with crossed legs": ((10, -20, 10, 15), (0, -8, 5, 0)),
}
# The same of the shoulder and the elbow, and the forearm's pronation.
ARMS = {
    "arms folded": ((25, 10, -70, 105, 0),) * 2,
    "hands behind the back": ((-30, 15, -85, 55, 30),) * 2,
    "hands on the hips": ((-20, 40, -65, 90, 50),) * 2,
    "hands behind the head": ((20, 115, 80, 130, 0),) * 2,
    "hands on a table": ((25, 10, -20, 70, 75),) * 2,
    "chin in hand": ((40, 5, -25, 140, -40), (20, 10, -65, 95, 40)),
}


def in_posture(clip: Motion, posture: str, rng: np.random.Generator) -> Motion:
    """The clip with legs, or arms, that keep one posture and only fidget."""
    poses, fidget = clip.poses.copy(), 0.1 * (clip.poses - clip.poses.mean(axis=0))
    for index, (side, angles) in enumerate(zip((1, -1), (LEGS | ARMS)[posture], strict=True)):
        flexion, abduction, outward, bend, *twist = np.radians(angles + rng.normal(0, 5, len(angles)))
        upper = about_axis(0, -flexion) @ about_axis(2, side * abduction) @ about_axis(1, side * outward)
        joints, lower = [1 + index, 4 + index], about_axis(0, bend)
        if twist:
            joints, upper = [16 + index, 18 + index], upper @ still_pose("n")[16 + index]
            lower = about_axis(1, -side * bend) @ about_axis(0, twist[0])
        poses[:, joints] = rotvec_from_matrix(np.array([upper, lower])) + fidget[:, joints]
    if posture in ARMS:
        return replace(clip, poses=poses)
    lean = about_axis(0, np.radians(rng.uniform(-20, 10) if LEGS[posture][0][0] > 30 else 0))
    poses[:, 0] = rotvec_from_matrix(ROS_FROM_SMPL @ lean @ matrix_from_rotvec(fidget[:, 3]))
    return replace(clip, poses=poses, trans=clip.trans[:1] + 0 * clip.trans)


def posture_takes(folder: Path, postures: dict) -> Iterator[tuple[str, Recording]]:
    """Every clip of 8 s or more, in one of the postures, after a T- or an N-pose."""
    clips = [each for each in read_clips(folder).items() if each[1].duration >= 8]
    for seed, ((name, clip), posture) in enumerate(zip(clips, cycle(postures), strict=False)):
        rng = np.random.default_rng(seed)
        motion = with_calibration(in_posture(clip, posture, rng), [str(rng.choice(["t", "n"]))])
        yield f"{name}, {posture}", simulate(motion, seed=seed)


def sound_takes(folder: Path, sloppy: bool) -> Iterator[tuple[str, Recording]]:
    """Every clip, whole: as `sparse-pose simulate` makes it, or after a sloppy pose in the person's own stance."""
    clips = read_clips(folder)
    stances = Stances(clips)
    for seed, (name, clip) in enumerate(clips.items()):
        if not sloppy:
            yield name, simulate(with_calibration(from_origin(clip)))
            continue
        pose = "tn"[seed % 2]
        if (stance := stances.of(name)) is not None:
            clip = straightened(clip, stance, pose)
        errors = matrix_from_rotvec(np.random.default_rng(seed).normal(0, SLOPPINESS, (24, 3)))
        yield name, simulate(with_calibration(clip, [still_pose(pose) @ errors]), seed=seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    folders = parser.parse_args().folders
    print("| takes | of | corrected | doubted |\n" + "|---" * 4 + "|")
    for title, takes_of in {
        "as `simulate` makes them": partial(sound_takes, sloppy=False),
        "after a sloppy pose, in the person's own stance": partial(sound_takes, sloppy=True),
        "with made-up legs: seated, crossed or kneeling": partial(posture_takes, postures=LEGS),
        "with made-up arms: folded, on the hips and the like": partial(posture_takes, postures=ARMS),
    }.items():
        counts = Counter[str]()
        for name, recording in chain.from_iterable(map(takes_of, folders)):
            frames, said = estimate(recording)
            counts.update(
                takes=1, corrected="Corrected" in said, doubted=frames is None or frames.doubted is not None
            )
            if said:
                print(f"{name}: {said}", file=sys.stderr)
        print(f"| {title} | {counts['takes']} | {counts['corrected']} | {counts['doubted']} |", flush=True)
