"""Takes to fit on: a pose, then captured or made-up movement, as loosely worn sensors read it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_rotvec,
    rotate,
    rotvec_from_matrix,
    twist_about_x,
)
from sparse_pose_ros.body.skeleton import JOINTS, joint_positions, local_from_global
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.stances import Stances, straightened
from sparse_pose_ros.sensing.calibration.plausibility import RATE, Movement, moments_of
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import synthesise, usual_offsets
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.training.recipes.stream.generated.at_work import at_work

_NAMES = list(SITES)
_ALONG_BONE = np.array([(0.5, 2.2) if "shank" in name else (0.6, 1.25) for name in _NAMES])
"""How far from its joint a sensor may sit, over the usual distance."""
_TAKES = (4000, 700)  # Drawn from the first folder, and from each further one.
_MADE_UP = 800
_IN_OWN_STANCE = 0.6  # The share of wearers who calibrate in their own stance.
KEPT = 32
"""Moments of a take."""


def take_of(clip: Motion, stance: Array | None, rng: np.random.Generator) -> tuple[Array, int]:
    """(S, N, 3, 12) `Moments.vectors` of all sites during a pose and some of the clip, and which pose.

    `stance` is how that person stands, if it is known.
    """
    length, pose = round(rng.uniform(3, 22) * clip.rate), int(rng.integers(2))
    start = int(rng.integers(max(len(clip.poses) - length, 0) + 1))
    at = slice(start, start + length, 2 if clip.rate > 50 else 1)
    rate = clip.rate / at.step * np.exp(rng.normal(-0.05, 0.15))
    motion = replace(clip, poses=clip.poses[at], trans=clip.trans[at], rate=rate)
    if stance is not None and rng.random() < _IN_OWN_STANCE:
        motion = straightened(motion, stance, "tn"[pose])
    motion = with_calibration(motion, ["tn"[pose]], hold=0.5, blend=rng.uniform(0.9, 2))
    bones, trans = motion.at(motion.times(RATE))
    positions = joint_positions(bones, motion.joints) + trans[:, None]
    offsets = usual_offsets(_NAMES) * rng.uniform(*_ALONG_BONE.T)[:, None] + rng.normal(
        0, 0.025, (len(_NAMES), 3)
    )
    offsets[0] = about_axis(1, rng.uniform(-np.pi, np.pi) * (rng.random() < 0.5)) @ offsets[0]
    _twist_forearms(bones, rng)
    ideal = synthesise(bones, positions, RATE, _NAMES, offsets)

    shape = ideal.acceleration.shape
    time = np.arange(shape[0]) / RATE
    wander = np.sin(time[:, None, None] * rng.uniform(0.2, 2, shape[1:]) + rng.uniform(0, 7, shape[1:]))
    error = matrix_from_rotvec(wander * np.radians([1.5, 1.5, 6]) * rng.uniform())
    up = np.array([0, 0, GRAVITY])
    acceleration = (
        rotate(error, ideal.acceleration.clip(-50, 50) * rng.normal(1, 0.07, (shape[1], 1)) + up) - up
    )
    acceleration += rotate(ideal.world_from_bone, rng.normal(0, 0.15 * rng.uniform(), shape[1:]))
    acceleration += rng.normal(0, 0.2 * rng.uniform(), shape)
    movement = Movement(time, error @ ideal.world_from_bone, acceleration, np.ones(shape[:2], dtype=bool))
    return np.moveaxis(moments_of(movement, KEPT).vectors, -1, 1), pose


def _twist_forearms(bones: Array, rng: np.random.Generator) -> None:
    """Captured forearms hardly twist. Real ones take some of the wrist's twist, and turn at will when lifted."""
    habit = rng.normal(0.4, 0.6) * (rng.random() < 0.6)
    time = np.arange(len(bones)) / RATE
    for side, outward in (("left", 1), ("right", -1)):
        elbow, wrist = (JOINTS.index(f"{side}_{joint}") for joint in ("elbow", "wrist"))
        hand = inverse(bones[:, elbow]) @ bones[:, wrist]
        captured = np.unwrap(twist_about_x(hand)).clip(-2, 2)
        lifted = (1 + outward * bones[:, elbow, 2, 0]).clip(0, 1) * (time / 2 - 0.4).clip(0, 1)
        free = lifted * (habit + rng.uniform(0, 0.7) * np.sin(time * rng.uniform(0.3, 2) + rng.uniform(0, 7)))
        bones[:, elbow] = bones[:, elbow] @ about_axis(0, captured * rng.uniform() + free)
        bones[:, wrist] = bones[:, wrist] @ about_axis(0, free)


def takes_of(folders: list[Path], rng: np.random.Generator) -> tuple[Array, Array]:
    """Takes (K, S, N, 3, 12), and the pose (K,) with which each began."""
    takes = []
    for index, folder in enumerate(folders):
        clips = {name: clip for name, clip in read_clips(folder).items() if clip.rate > 20}
        stances, shares = Stances(clips), np.sqrt([clip.duration for clip in clips.values()])
        drawn = rng.choice(list(clips), _TAKES[min(index, 1)], p=shares / shares.sum())
        for name in tqdm(drawn, desc=str(folder), disable=None):
            takes.append(take_of(clips[name], stances.of(name), rng))
    takes += [take_of(_reaching(rng), None, rng) for _ in tqdm(range(_MADE_UP), desc="made up", disable=None)]
    return np.array([vectors for vectors, _ in takes]), np.array([pose for _, pose in takes])


def _reaching(rng: np.random.Generator) -> Motion:
    """An operator who stands on one spot and reaches. Few captured clips leave the legs so still."""
    rate = 30.0
    excerpt = at_work(np.arange(round(22 * rate)) / rate, squats=0.25, rng=rng)
    poses = rotvec_from_matrix(local_from_global(excerpt.world_from_bone))
    return Motion(poses, excerpt.trans, rate, excerpt.joints)
