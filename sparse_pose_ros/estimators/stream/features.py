"""The network's input: the same numbers for each of the 17 sites, and zeros where there is no sensor.

Nothing in it depends on the way the wearer faces.
"""

from functools import cache

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.estimators.stream.history import SENSORS, History
from sparse_pose_ros.sensing.frame import Frame, Frames

STRIDE = 3
"""The recurrent state advances this many frames per step. The network is trained on every third frame."""
PELVIS, STERNUM = SENSORS.index("pelvis"), SENSORS.index("sternum")

MIRRORED_SENSORS = [SENSORS.index(other_side(sensor)) for sensor in SENSORS]
_FLIP = np.array([-1, 1, 1])
MIRROR_SIGNS = np.hstack([1, 1, *np.outer(_FLIP, _FLIP), _FLIP, -_FLIP, *[_FLIP] * 12], dtype=np.float32)
"""What a mirror does to each of a sensor's features."""
PER_SENSOR = len(MIRROR_SIGNS)
VALID, ORIENTATION = 0, slice(2, 11)
"""Where those two stand among a sensor's features."""
SUMMARY = 23
"""The first so many features are enough to tell roughly what a distant limb is doing."""

# Movement is scaled by arcsinh(value / unit): in proportion up to about the unit, and compressed beyond it. So a
# slow reach is not drowned by the scale of a jump.
_TURN_UNIT = 0.015  # Radians a frame.
_ACCELERATION_UNITS = np.array([[1.0], [0.6], [0.3]], dtype=np.float32)  # m/s², for each running mean.
_SWING_UNITS = np.array([[0.08], [0.2], [0.4]], dtype=np.float32)
_UNITS = np.concatenate([[[_TURN_UNIT]], *[_ACCELERATION_UNITS, _SWING_UNITS] * 2], dtype=np.float32)
_IS_ACCELERATION = np.array([[1], [1], [1], [0], [0], [0]], dtype=np.float32)


def by_site(frames: Frame | Frames, sensors: tuple[str, ...]) -> tuple[Array, Array, Array, Array]:
    """Orientations (..., 17, 3, 3) and accelerations (..., 17, 3) in the world, and two flags (..., 17): which
    sensors are valid, and which of those give an acceleration."""
    rows, shape = _rows(sensors), (*frames.valid.shape[:-1], len(SENSORS))
    world_from_bone, acceleration = np.zeros((*shape, 3, 3), np.float32), np.zeros((*shape, 3), np.float32)
    valid = np.zeros(shape, dtype=bool)
    world_from_bone[..., rows, :, :] = frames.world_from_root[..., None, :, :] @ frames.orientation
    acceleration[..., rows, :] = frames.acceleration @ inverse(frames.world_from_root)
    valid[..., rows] = frames.valid
    return world_from_bone, acceleration, valid, valid & acceleration.any(axis=-1)


@cache
def _rows(sensors: tuple[str, ...]) -> Array:
    return np.array([SENSORS.index(sensor) for sensor in sensors])


def of_root(values: Array, valid: Array) -> Array:
    """(..., 1, a, b): the pelvis's entry of (..., 17, a, b) where that sensor is valid, otherwise the sternum's."""
    if valid.ndim == 1:
        return values[PELVIS if valid[PELVIS] else STERNUM, None]
    return np.where(valid[:, PELVIS, None, None], values[:, PELVIS], values[:, STERNUM])[:, None]


def features(history: History, valid: Array, has_acceleration: Array) -> Array:
    """(..., 17, PER_SENSOR), given two flags (..., 17) for each sensor.

    In order: the two flags, root_from_bone, the upward direction and the turn in the bone's axes, the running means
    in the root's axes, and the same in the bone's axes, there with the root's acceleration taken away.
    """
    world_from_bone, turn, means = history
    world_from_root = of_root(world_from_bone, valid)
    against_root = means - of_root(means, valid) * _IS_ACCELERATION * has_acceleration[..., None, None]
    movement = np.concatenate(
        [turn[..., None, :], means @ world_from_root, against_root @ world_from_bone], -2
    )
    root_from_bone = inverse(world_from_root).copy() @ world_from_bone
    rows = np.concatenate([root_from_bone, world_from_bone[..., 2:, :], np.arcsinh(movement / _UNITS)], -2)
    flags = valid[..., None], has_acceleration[..., None]
    return np.concatenate([*flags, rows.reshape(*valid.shape, -1)], -1) * valid[..., None]
