"""Takes to train on: captured and made-up motion, through all 17 sensors, with every fault they should survive."""

from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.estimators.stream.history import RATE, SENSORS
from sparse_pose_ros.evaluation.corpus import Corpus, Excerpt
from sparse_pose_ros.evaluation.wear import Take, Wear, turn_headings, wear_sensors
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.training.recipes.stream.generated import arms, body
from sparse_pose_ros.training.recipes.stream.generated.at_work import at_work
from sparse_pose_ros.training.recipes.stream.miscalibration import sloppy_pose


@dataclass(frozen=True)
class Augmentation:
    """The share of takes that get each treatment."""

    ideal: float
    """Sensors that sit exactly on their bones."""
    rough: float
    """Mounting and acceleration errors well beyond the benchmark's."""
    calibrated: float
    """Bones, of sensors and truth alike, as a sloppy calibration pose defines them. Twice as many with made-up arms."""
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


def draw_take(
    corpus: Corpus, rng: np.random.Generator, frames: int, most: int, chances: Augmentation
) -> Take:
    """A take of `frames` frames, or of up to `most` times as many."""
    if rng.random() < chances.generated:
        length = frames * int(rng.integers((most + 1) // 2, most + 1))
        excerpt, made_up = at_work(np.arange(length + 2) / RATE, squats=0.55, rng=rng), True
    else:
        excerpt, made_up = _captured(corpus, rng, frames, most, chances)
    if rng.random() < chances.other_body:
        excerpt = body.on_another_body(excerpt, rng)
    sloppy = rng.random() < chances.calibrated * (1 + made_up)
    redefined = sloppy_pose(excerpt.world_from_bone[::10], rng) if sloppy else None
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
) -> tuple[Excerpt, bool]:
    """An excerpt, and whether its arms are made up."""
    pause = rng.random() < chances.pause
    excerpt = corpus.draw(rng, RATE, frames, most, pause=pause)
    time = np.arange(len(excerpt.trans)) / RATE
    if rng.random() < chances.squats:
        excerpt = body.with_squats(excerpt, time, rng)
    if rng.random() < chances.short_steps:
        excerpt = body.with_short_steps(excerpt, rng)
    # Memory must outlast busy arms on resting legs: that is how a seated operator works.
    if rng.random() < (0.4 if pause else chances.reaches):
        return arms.with_reaches(excerpt, time, rng), True
    if rng.random() < (0.5 if pause else chances.other_arms):
        excerpt = excerpt.with_arms_of(corpus.draw_looped(rng, RATE, len(time)))
    if rng.random() < chances.collars and arms.has_rigid_collars(excerpt):
        excerpt = arms.with_moving_collars(excerpt, time, rng)
    if rng.random() < chances.wrists:
        excerpt = arms.with_moving_wrists(excerpt, time, rng)
    return excerpt, False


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
