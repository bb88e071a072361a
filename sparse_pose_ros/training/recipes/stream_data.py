"""Training examples for `stream`: long takes with every fault that it is meant to survive."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, PARENTS, bone_offsets, rest_joints
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS, STRIDE, sequence_inputs
from sparse_pose_ros.training.corpus import Corpus, Excerpt
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.stream_network import features
from sparse_pose_ros.training.wear import CONDITIONS, Take, lose_sensor, turn_headings, wear_sensors

_FEET = [[JOINTS.index(f"{side}_{part}") for part in ("ankle", "foot")] for side in ("left", "right")]
_LEG = [JOINTS.index("left_knee"), JOINTS.index("left_ankle")]
_PLANTED_SPEED = 0.3  # m/s


@dataclass(frozen=True)
class Augmentation:
    """The share of takes that get each treatment."""

    ideal: float
    """Perfect sensors on untouched motion."""
    rough: float
    """Mounting and acceleration errors well beyond the benchmark's, with soft-tissue wobble."""
    pause: float
    other_arms: float
    other_body: float
    lost_sensor: float
    heading: float
    heading_sigma: float
    """Degrees, for the takes whose limb sensors are turned about the vertical."""


def leg_scale(joints: Array) -> float:
    """This body's leg length over that of the default body."""
    own, default = (
        np.linalg.norm(bone_offsets(body)[_LEG], axis=1).sum() for body in (joints, rest_joints())
    )
    return float(own / default)


def draw_example(
    corpus: Corpus, rng: np.random.Generator, steps: int, most: int, shares: Augmentation
) -> Batch:
    """An example of up to `most` times `steps` recurrent steps."""
    excerpt = corpus.draw(rng, NEEDS.rate, steps * STRIDE, most, pause=rng.random() < shares.pause)
    if rng.random() < shares.other_arms:
        excerpt = excerpt.with_arms_of(corpus.draw_looped(rng, NEEDS.rate, len(excerpt.trans)))
    if rng.random() < shares.other_body:
        excerpt = _on_another_body(excerpt, rng)
    kind = rng.random()
    wear = replace(CONDITIONS["worn"], placement=0.035, wobble=rng.uniform(0, 0.15))
    if kind < shares.ideal:
        wear = replace(CONDITIONS["ideal"], placement=0.02)
    elif kind > 1 - shares.rough:
        wear = replace(
            wear, mounting=6.0, forearm_twist=30.0, bias=0.3, placement=0.06, wobble=rng.uniform(0, 0.6)
        )
    take = wear_sensors(excerpt, NEEDS, wear, rng)
    heading = np.zeros(SENSORS)
    if rng.random() < shares.heading:
        heading[1:] = rng.normal(0, np.radians(shares.heading_sigma), SENSORS - 1)
        turn_headings(take.frames, heading)
    if rng.random() < shares.lost_sensor:
        for sensor in rng.integers(1, SENSORS, 1 + (rng.random() < 0.15)):
            start, stop = np.sort(rng.uniform(-0.7, 1.7, 2).clip(0, 1) * len(take.frames)).astype(int)
            lose_sensor(take.frames, sensor, slice(start, stop))
    return example(take, heading)


def example(take: Take, heading: Array | None = None) -> Batch:
    """Features and targets at every STRIDE-th frame."""
    every = slice(0, None, STRIDE)
    inputs = {name: _tensor(values) for name, values in sequence_inputs(take.frames, every).items()}
    bones = take.world_from_bone[every]
    scale = leg_scale(take.joints)
    velocity = np.gradient(take.positions[every], axis=0) * (NEEDS.rate / STRIDE)
    lowest = take.positions[every, :, 2].min(axis=1)
    targets = {
        "bone_from_root": inverse(bones[:, ESTIMATED]) @ bones[:, :1],
        "contacts": np.linalg.norm(velocity[:, _FEET], axis=-1).min(axis=-1) < _PLANTED_SPEED,
        "velocity": (velocity[:, :1] @ take.frames.world_from_root[every])[:, 0] / scale,
        "clearance": np.clip(lowest - np.median(lowest) - 0.02, 0, 0.5)[:, None] / scale,
        "heading": np.broadcast_to(
            np.zeros(SENSORS - 1) if heading is None else heading[1:], (len(bones), SENSORS - 1)
        ),
    }
    return {"features": features(**inputs)} | {name: _tensor(values) for name, values in targets.items()}


def _on_another_body(excerpt: Excerpt, rng: np.random.Generator) -> Excerpt:
    """Most of the corpus shares one skeleton. This moves it toward the default one, and resizes it."""
    size, share = np.exp(rng.normal(0, 0.05)), rng.random()
    offsets = bone_offsets(excerpt.joints)
    other = (1 - share) * offsets + share * bone_offsets(rest_joints()) * leg_scale(excerpt.joints)
    upper_body = np.array([not name.endswith(("hip", "knee", "ankle", "foot")) for name in JOINTS])
    joints = (
        np.where(upper_body[:, None], other, offsets) * size
    )  # Legs keep their shape, so feet stay planted.
    for joint, parent in enumerate(PARENTS[1:], start=1):
        joints[joint] += joints[parent]
    return Excerpt(excerpt.world_from_bone, excerpt.trans * np.float32(size), joints.astype(np.float32))


def _tensor(values: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float32))
