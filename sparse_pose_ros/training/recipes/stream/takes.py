"""Takes to train on: captured and made-up motion, through all 17 sensors, with every fault they should survive.

Motion capture gives each person constant offsets, such as knees bent by 20° while standing straight. A calibration
takes those out, since it calls the wearer's own stance straight. So takes are calibrated in that stance too.
Gross mistakes, such as exchanged limbs, teach only the covariance.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.standing import STANDING
from sparse_pose_ros.estimators.stream.features import PELVIS, RATE, SENSORS, STERNUM
from sparse_pose_ros.evaluation.corpus import Corpus, Excerpt
from sparse_pose_ros.evaluation.wear import Take, Wear, turn_headings, wear_sensors
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.training.recipes.stream import generated
from sparse_pose_ros.training.recipes.stream.generated import at_work
from sparse_pose_ros.training.recipes.stream.miscalibration import sloppy_pose

_SIX = 0.27
_TRUNKS = {
    "pelvis": 3,
    "pelvis head": 2,
    "pelvis sternum": 1.2,
    "pelvis sternum head": 1.6,
    "sternum": 1.8,
    "sternum head": 0.6,
}
_ARMS = {
    "forearm": 3.2,
    "upper_arm forearm": 1.4,
    "upper_arm forearm hand": 1.4,
    "shoulder upper_arm forearm hand": 1,
    "hand": 1.3,
    "forearm hand": 0.5,
    "upper_arm": 0.5,
    "upper_arm hand": 0.3,
    "": 0.5,
}
_LEGS = {
    "shank": 3.2,
    "thigh shank": 1.6,
    "thigh shank foot": 1.3,
    "foot": 1.4,
    "shank foot": 0.6,
    "thigh": 0.5,
    "": 1.2,
}


def draw_set(steps: int, changing: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """(steps, 17) twice: which sensors are valid, and which give an acceleration. There is always a root.

    With the chance `changing`, sensors are lost or added on the way.
    """
    names = list(SIX_SENSORS)
    if rng.random() > _SIX:
        limbs = _choose(_ARMS, rng) + _choose(_LEGS, rng)
        names = _choose(_TRUNKS, rng) + [f"{side}_{part}" for side in ("left", "right") for part in limbs]
    valid = np.tile([sensor in names for sensor in SENSORS], (steps, 1))
    if rng.random() < 0.15:
        valid ^= rng.random(len(SENSORS)) < 0.2
    if rng.random() < changing:
        for sensor in rng.integers(len(SENSORS), size=3):
            start, stop = np.sort(rng.uniform(-0.3, 1.3, 2).clip(0, 1) * steps).astype(int)
            valid[start:stop, sensor] ^= True
    valid[:, STERNUM] |= ~valid[:, PELVIS]
    share_without = rng.choice([0, 0.3, 1], p=[0.83, 0.06, 0.11])
    return valid, valid & (rng.random(len(SENSORS)) >= share_without)


def _choose(weights: dict[str, float], rng: np.random.Generator) -> list[str]:
    chances = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(chances), p=chances / chances.sum())].split()


@dataclass(frozen=True)
class Augmentation:
    """The share of takes that get each treatment."""

    ideal: float
    """Sensors that sit exactly on their bones."""
    rough: float
    """Mounting and acceleration errors well beyond the benchmark's."""
    calibrated: float
    """Bones, of sensors and truth alike, as a sloppy calibration pose defines them. Made-up arms get two chances."""
    heading: float
    heading_sigma: float
    """Sensors whose headings are apart, by a standard deviation of up to so many degrees."""
    lost_sensor: float
    """Sensors that are lost or added on the way."""
    pause: float
    squats: float
    other_arms: float
    other_body: float
    generated: float = 0.0
    """No captured motion at all: a body that stands, squats or sits, and reaches."""
    reaches: float = 0.0
    """Made-up arms on a captured body."""
    short_steps: float = 0.0
    collars: float = 0.0
    """Of takes whose captured collars never move."""
    wrists: float = 0.0
    leaky: float = 0.0
    """Sensors that leave some gravity in their acceleration, strapped anywhere along their bones."""
    mistaken: float = 0.0
    """A calibration that is simply wrong. These takes teach only the covariance."""


class _Wearer(NamedTuple):
    excerpt: Excerpt
    habit: Array | None
    """How they usually stand, if that is known."""
    arms: Literal["own", "other", "made up"]


def draw_take(
    corpus: Corpus, rng: np.random.Generator, frames: int, most: int, chances: Augmentation
) -> Take:
    """A take of `frames` frames, or of up to `most` times as many."""
    if rng.random() < chances.generated:
        length = frames * int(rng.integers((most + 1) // 2, most + 1))
        wearer = _Wearer(at_work(np.arange(length + 2) / RATE, squats=0.55, rng=rng), None, "made up")
    else:
        wearer = _captured(corpus, rng, frames, most, chances)
    excerpt, redefined = wearer.excerpt, None
    if rng.random() < chances.other_body:
        excerpt = generated.on_another_body(excerpt, rng)
    if rng.random(1 + (wearer.arms == "made up")).min() < chances.calibrated:
        redefined = sloppy_pose(excerpt.world_from_bone[::10], rng, wearer.habit, wearer.arms == "own")
    wear = _wear(rng, chances)
    if rng.random() < chances.leaky:
        wear = replace(wear, leak=rng.uniform(0, 0.15), skew=0.008, placement=rng.uniform(0.02, 0.07))
    take = wear_sensors(excerpt, Needs(SENSORS), wear, rng, redefined)
    if rng.random() < chances.heading:
        sigma = np.radians(chances.heading_sigma * rng.uniform(0.22, 1))
        turn_headings(take.frames, np.r_[0, rng.normal(0, sigma, len(SENSORS) - 1)])
    return take


def _captured(
    corpus: Corpus, rng: np.random.Generator, frames: int, most: int, chances: Augmentation
) -> _Wearer:
    pause = rng.random() < chances.pause
    excerpt, habit = corpus.draw_with_stance(rng, RATE, frames, most, pause)
    time = np.arange(len(excerpt.trans)) / RATE
    if rng.random() < chances.squats:
        excerpt = generated.with_squats(excerpt, time, rng)
    if rng.random() < chances.short_steps:
        excerpt = generated.with_short_steps(excerpt, STANDING if habit is None else habit, rng)
    # Memory must outlast busy arms on resting legs: that is how a seated operator works.
    if rng.random() < (0.4 if pause else chances.reaches):
        return _Wearer(generated.with_reaches(excerpt, time, rng), habit, "made up")
    if other_arms := rng.random() < (0.5 if pause else chances.other_arms):
        excerpt = excerpt.with_arms_of(corpus.draw_looped(rng, RATE, len(time)))
    if rng.random() < chances.collars and generated.has_rigid_collars(excerpt):
        excerpt = generated.with_moving_collars(excerpt, time, rng)
    if rng.random() < chances.wrists:
        excerpt = generated.with_moving_wrists(excerpt, time, rng)
    return _Wearer(excerpt, habit, "other" if other_arms else "own")


def _wear(rng: np.random.Generator, chances: Augmentation) -> Wear:
    """The noise is drawn by itself, or the network would take quiet sensors for well mounted ones."""
    kind, noise = rng.random(), rng.uniform(0.01, 0.6)
    if kind < chances.ideal:
        return Wear(noise=noise, placement=0.02)
    if kind < chances.ideal + chances.rough:
        return Wear(6.0, 30.0, 0.1, 0.3, noise, placement=0.06, wobble=rng.uniform(0, 0.6))
    return Wear(
        3.5, 20.0, rng.uniform(0.02, 0.12), rng.uniform(0.04, 0.24), noise, 0.03, rng.uniform(0, 0.15)
    )
