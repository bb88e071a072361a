"""Fits the functions by which a calibration is tested against the movement.

python -m sparse_pose_ros.training.plausibility DATA/motion/train DATA/exercises/train

Each learns to rank a sloppy but sound calibration above mistaken ones, by its mean over a take's moments.
"""

import sys
from collections import deque
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    heading_of,
    inverse,
    matrix_from_rotvec,
    rotate,
    rotvec_from_matrix,
    twist_about_x,
)
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    ROS_FROM_SMPL,
    joint_positions,
    local_from_global,
    other_side,
)
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.stances import Stances, straightened
from sparse_pose_ros.sensing.calibration import plausibility as judged
from sparse_pose_ros.sensing.calibration.plausibility import RATE, Movement, moments_of
from sparse_pose_ros.sensing.calibration.solve import bones_in
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import synthesise, usual_offsets
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.training.recipes.stream.generated import at_work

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


_OTHER = np.array([_NAMES.index(other_side(name)) for name in _NAMES])
_POSES = np.array([[bones_in(pose)[name] for name in _NAMES] for pose in "tn"])
_DRAWN = 8  # Moments of a take that a step uses.
_GROUPS, _WRONG = 64, 5  # Takes in a step, and mistaken calibrations of each.
_MISTAKES = {
    "facing": 3, "first heading": 1, "second heading": 3, "drift": 1, "sides": 2.5, "limbs": 0.7,
    "pose": 1.5, "twist": 1.5, "stance": 1.2, "slip": 1.2,
}  # fmt: skip


def _sloppy_stances(pose: Array, rng: np.random.Generator) -> Array:
    """(G, S, 3, 3) where the bones really were while the wearer meant to hold each pose (G,)."""
    spread = np.array([(18, 7, 7) if judged.part_of(name) in judged.ARM else (6, 9, 4) for name in _NAMES])
    errors = rng.normal(size=(len(pose), *spread.shape)) * spread
    for side, sign in (("left", 1), ("right", -1)):  # Both arms are twisted, bent and lifted alike.
        if side == "left":
            habit = rng.normal(0, (15, 7, 5), (len(pose), 3)) + np.outer(pose, (0, -7, 5))
        for part in ("forearm", "hand"):
            errors[:, _NAMES.index(f"{side}_{part}")] += habit * (1, sign, sign)
    errors *= rng.uniform(0.3, 1.3, (len(pose), 1, 1))
    return _POSES[pose] @ matrix_from_rotvec(np.radians(errors))


def batch(takes: Array, poses: Array, kind: tuple[str, str], rng: np.random.Generator) -> Array:
    """(G, 1 + W, N, F) the features of G takes under a sound calibration and W mistaken ones."""
    root = "sternum" if rng.random() < 0.3 else "pelvis"
    links = [link for link in judged.links_of(_NAMES, root) if link.kind == kind]
    link = links[rng.integers(len(links))]
    arms = [judged.part_of(site) in judged.ARM for site in link[:2]]
    sided = [site != other_side(site) for site in link[:2]]
    chosen = rng.integers(len(takes), size=_GROUPS)
    take = np.repeat(chosen, 1 + _WRONG)
    group, count = np.repeat(np.arange(_GROUPS), 1 + _WRONG), len(take)

    absent = {"pose": not any(arms), "twist": not any(arms), "sides": not any(sided)}
    odds = np.array([share * (not absent.get(name)) for name, share in _MISTAKES.items()])
    drawn = rng.choice(len(odds), (2, count), p=odds / odds.sum())
    drawn[1, rng.random(count) < 0.75] = -1
    drawn[:, :: 1 + _WRONG] = -1
    made = {name: (drawn == index).any(axis=0) for index, name in enumerate(_MISTAKES)}

    def angle(name: str) -> Array:
        return made[name] * rng.uniform(0.5, 2 * np.pi - 0.5, count)

    stances = _sloppy_stances(poses[chosen], rng)
    moments = (np.arange(_DRAWN) * KEPT + rng.integers(KEPT * _DRAWN)) // _DRAWN % KEPT
    pause = rng.integers(KEPT, size=count)
    paused_facing = about_axis(2, -heading_of(takes[take, 0, pause, :, :3] @ ROS_FROM_SMPL.T))
    pose = np.where(made["stance"], rng.integers(2, size=count), poses[take] ^ made["pose"])
    facing = angle("facing") + rng.normal(0, 0.1, _GROUPS)[group]
    twist = made["twist"] * rng.choice([-1.6, 1.6, np.pi], count) + made["twist"] * rng.normal(0, 0.2, count)
    affected = rng.integers(2, size=count)
    together = (kind[0] == kind[1]) | (rng.random(count) < 0.4) | (not all(sided))
    bones = []
    for end, site in enumerate(link[:2]):
        own = _NAMES.index(site)
        source = np.where(made["sides"] & (together | (affected == end)), _OTHER[own], own)
        source = np.where(made["limbs"] & (affected == end), rng.integers(len(_NAMES), size=count), source)
        paused = paused_facing @ takes[take, source, pause, :, :3]
        stance = np.where(made["stance"][:, None, None], paused, stances[group, source])
        heading = (
            facing + angle(("first heading", "second heading")[end]) + rng.normal(0, 0.12, _GROUPS)[group]
        )
        slip = rng.normal(size=(count, 3))
        slip *= (
            made["slip"] * (affected == end) * rng.uniform(0.35, 0.9, count) / np.linalg.norm(slip, axis=1)
        )[:, None]
        assumed = _POSES[pose, own] @ about_axis(0, twist * arms[end]) @ matrix_from_rotvec(slip)
        mounting = inverse(about_axis(2, heading) @ stance) @ assumed
        vectors = np.moveaxis(takes[take[:, None], source[:, None], moments], 1, -1).copy()
        bones.append(judged.place(vectors, site, mounting, heading + angle("drift") * end))
    if link.mirrored or (not any(sided) and rng.random() < 0.5):
        bones = [judged.mirror(bone) for bone in bones]
    values = judged.features(bones[0], bones[1], (rng.random(_GROUPS) < 0.85)[group])
    return values.swapaxes(1, 2).reshape(_GROUPS, 1 + _WRONG, _DRAWN, -1)


_MAIN_STEPS, _STEPS = 12000, 3000  # For the links among the usual six sensors, and for the others.


def fit(takes: Array, poses: Array, kind: tuple[str, str], rng: np.random.Generator) -> dict[str, Array]:
    """One kind's layers, by their names in the weights file."""
    steps = _MAIN_STEPS if set(kind) <= {judged.TRUNK, "head", "forearm", "shank"} else _STEPS
    sizes = (batch(takes, poses, kind, rng).shape[-1], 64, 32, 1)
    layers = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.012, total_steps=steps, pct_start=0.1)
    softplus, losses = torch.nn.functional.softplus, []
    recent: deque[torch.Tensor] = deque(maxlen=100)
    for step in tqdm(range(steps), desc=" and ".join(kind), disable=None):
        if step % 2 == 0:  # Making a batch costs more than learning from it, so each serves twice.
            recent.append(torch.from_numpy(batch(takes, poses, kind, rng)).contiguous())
        scores = network(recent[0 if step % 2 else -1])[..., 0].mean(dim=-1)
        ranking = -scores.log_softmax(dim=1)[:, 0].mean()
        sign = softplus(-scores[:, 0]).mean() + softplus(scores[:, 1:]).mean()
        optimiser.zero_grad()
        (ranking + 0.5 * sign).backward()
        optimiser.step()
        schedule.step()
        losses.append(ranking.item())
    print(f"{' and '.join(kind)}: ranking loss {np.mean(losses[-100:]):.2f}", flush=True)
    return {
        judged.layer_name(kind, index): torch.cat([layer.weight, layer.bias[:, None]], dim=1)
        .detach()
        .half()
        .numpy()
        for index, layer in enumerate(layers)
    }


def main(folders: list[Path]) -> None:
    """Fit every kind of link, and replace the shipped weights."""
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    takes, poses = takes_of(folders, rng)
    layers = {name: layer for kind in judged.KINDS for name, layer in fit(takes, poses, kind, rng).items()}
    np.savez(judged.WEIGHTS, **layers)  # type: ignore[arg-type]


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
