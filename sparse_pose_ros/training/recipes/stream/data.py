"""Training examples for `stream`: long takes with every fault that it is meant to survive."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, leg_scale
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS, STRIDE, sequence_inputs
from sparse_pose_ros.evaluation.corpus import Corpus, Excerpt
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, lose_sensor, turn_headings, wear_sensors
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.stream.motions import (
    ARMS,
    calibration_offsets,
    on_another_body,
    with_squats,
)
from sparse_pose_ros.training.recipes.stream.network import features

_FEET = [[JOINTS.index(f"{side}_{part}") for part in ("ankle", "foot")] for side in ("left", "right")]
_PLANTED_SPEED = 0.3  # m/s


@dataclass(frozen=True)
class Augmentation:
    """The share of takes that get each treatment."""

    ideal: float
    """Perfect sensors on untouched motion."""
    rough: float
    """Mounting and acceleration errors well beyond the benchmark's, with soft-tissue wobble."""
    pause: float
    squats: float
    calibrated: float
    """Bones, of sensors and truth alike, as an N-pose calibration on a natural stance would define them."""
    other_arms: float
    other_body: float
    lost_sensor: float
    heading: float
    heading_sigma: float
    """Degrees, for the takes whose limb sensors are turned about the vertical."""


def draw_example(
    corpus: Corpus, rng: np.random.Generator, steps: int, most: int, shares: Augmentation
) -> Batch:
    """An example of up to `most` times `steps` recurrent steps."""
    pause = rng.random() < shares.pause
    excerpt = corpus.draw(rng, NEEDS.rate, steps * STRIDE, most, pause=pause)
    if rng.random() < shares.squats:
        excerpt = with_squats(excerpt, NEEDS.rate, rng)
    # Memory must outlast busy arms on resting legs: that is how a seated operator works.
    if rng.random() < (0.7 if pause else shares.other_arms):
        excerpt = excerpt.with_arms_of(corpus.draw_looped(rng, NEEDS.rate, len(excerpt.trans)))
    if rng.random() < shares.other_body:
        excerpt = on_another_body(excerpt, rng)
    kind = rng.random()
    wear = replace(CONDITIONS["worn"], placement=0.035, wobble=rng.uniform(0, 0.15))
    if kind < shares.ideal:
        wear = replace(CONDITIONS["ideal"], placement=0.02)
    elif kind > 1 - shares.rough:
        wear = replace(
            wear, mounting=6.0, forearm_twist=30.0, bias=0.3, placement=0.06, wobble=rng.uniform(0, 0.6)
        )
    offsets = _miscalibration(excerpt, corpus, rng) if rng.random() < shares.calibrated else None
    take = wear_sensors(excerpt, NEEDS, wear, rng, offsets)
    if rng.random() < shares.heading:
        turn_headings(take.frames, np.r_[0, rng.normal(0, np.radians(shares.heading_sigma), SENSORS - 1)])
    if rng.random() < shares.lost_sensor:
        for sensor in rng.integers(1, SENSORS, 1 + (rng.random() < 0.15)):
            start, stop = np.sort(rng.uniform(-0.7, 1.7, 2).clip(0, 1) * len(take.frames)).astype(int)
            lose_sensor(take.frames, sensor, slice(start, stop))
    return example(take)


def example(take: Take) -> Batch:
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
    }
    return {"features": features(**inputs).flatten(1)} | {
        name: _tensor(values) for name, values in targets.items()
    }


def _miscalibration(excerpt: Excerpt, corpus: Corpus, rng: np.random.Generator) -> Array | None:
    """From the excerpt's own stance or, if it has none, for the arms alone from somebody else's."""
    offsets = calibration_offsets(excerpt.world_from_bone[::10])
    for _ in range(5 if offsets is None else 0):
        if (other := calibration_offsets(corpus.draw_looped(rng, 2.0, 20).world_from_bone)) is not None:
            return np.where(ARMS[:, None, None], other, np.eye(3, dtype=np.float32))
    return offsets


def _tensor(values: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float32))
