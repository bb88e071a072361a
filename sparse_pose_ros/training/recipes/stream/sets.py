"""Random sets of sensors: mostly those that people wear, and now and then any at all."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.stream.features import PELVIS, STERNUM
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.sensing.sites import SIX_SENSORS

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
