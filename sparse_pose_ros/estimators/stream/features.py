"""The network's input: the same numbers for each of the 17 sites, and zeros where there is no sensor.

Nothing in it depends on the way the wearer faces. Each sensor's recent past enters as running means. They are taken
in the world's axes, so a turning pelvis adds no false velocity, and impacts and wobble hardly show.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import CROSS_OF_AXES, Array, inverse
from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.frame import Frame, Frames
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import usual_offsets

RATE = 60.0
SENSORS = tuple(SITES)
TIME_CONSTANTS = np.array([0.08, 0.3, 1.2])
"""Seconds, of the three running means."""

GAINS = (1 - np.exp(-1 / (RATE * TIME_CONSTANTS))).astype(np.float32)
"""Per frame: mean += gain · (value - mean)."""


def _pointing_axis(sensor: str) -> tuple[int, int, int]:
    """Outward along a limb, and forward for trunk, head and feet."""
    if sensor.endswith(("shoulder", "arm", "hand")):
        return (1, 0, 0) if sensor.startswith("left") else (-1, 0, 0)
    return (0, -1, 0) if sensor.endswith(("thigh", "shank")) else (0, 0, 1)


_POINTING_AND_LEVER = np.stack(
    [[_pointing_axis(sensor) for sensor in SENSORS], usual_offsets(SENSORS)], 1
).astype("f4")
"""(17, 2, 3) in each bone's axes: where it points, and the way from its joint to its sensor."""
_KEPT = (1 - GAINS)[:, None]
_SINE = CROSS_OF_AXES / -2
"""(9, 3) takes a flat matrix to the vector of its antisymmetric part."""


def _transition(has_acceleration: bool) -> Array:
    """(10, 13) takes a sensor's state and its three latest vectors, as rows, to its next state.

    The state is its six means, the three vectors of the frame before, and the step that its lever took then.
    """
    rows = np.eye(13, dtype=np.float32)
    acceleration_means, swing = rows[:3], rows[3:6]
    last_pointing, last_lever, last_acceleration, last_lever_step, pointing, lever, acceleration = rows[6:]
    lever_step = lever - last_lever
    # A second difference describes the frame before, so it goes with that frame's acceleration.
    at_joint = (last_acceleration - (lever_step - last_lever_step) * RATE**2) * has_acceleration
    acceleration_means = _KEPT * acceleration_means + (1 - _KEPT) * at_joint
    swing = _KEPT * (swing - (pointing - last_pointing))
    return np.vstack([acceleration_means, swing, pointing, lever, acceleration, lever_step])


_MEANS, _LAST_VECTORS = slice(0, 6), slice(6, 8)  # Rows of a state.
_TRANSITIONS = np.array([_transition(False), _transition(True)])
_SLOWEST_MEANS = np.array([np.eye(10)[2], np.eye(10)[5] + np.eye(10)[6]], dtype=np.float32)
"""(2, 10) of a state: the third mean of acceleration, and the third swing plus where the bone points."""


class History(NamedTuple):
    """The sensors at one instant, or with a leading axis at many."""

    world_from_bone: Array
    """(17, 3, 3)"""
    turn: Array
    """(17, 3) radians since the frame before, in the bone's axes."""
    means: Array
    """(17, 6, 3). Three running means of the acceleration, in m/s², of the joint that the bone hangs from: that is the
    sensor's, less what the bone's own turning adds, so a forearm's tells how the upper arm moves. Then the swing:
    three running means of where the bone points, less where it points now."""


class LiveHistory:
    """Builds the History frame by frame. A sensor that appears or comes back starts as if it had been at rest."""

    def __init__(self) -> None:
        count = len(SENSORS)
        self._valid = self._had_acceleration = np.zeros(count, dtype=bool)
        self._world_from_bone = np.zeros((count, 3, 3), dtype=np.float32)
        self._state = np.zeros((count, 10, 3), dtype=np.float32)

    def add(
        self, world_from_bone: Array, acceleration: Array, valid: Array, has_acceleration: Array
    ) -> History:
        """Take the next orientations (17, 3, 3), accelerations (17, 3) in the world's axes, and flags (17,)."""
        vectors = _POINTING_AND_LEVER @ inverse(world_from_bone)
        if valid.tolist() != self._valid.tolist():
            changed = valid != self._valid
            self._world_from_bone = np.where(changed[:, None, None], world_from_bone, self._world_from_bone)
            self._state = self._state * ~changed[:, None, None]
            self._state[changed, _LAST_VECTORS] = vectors[changed]
            self._had_acceleration = self._had_acceleration & ~changed
            has_acceleration = has_acceleration & ~changed

        rows = np.concatenate([self._state, vectors, acceleration[:, None]], axis=1)
        self._state = _TRANSITIONS.take(self._had_acceleration, 0) @ rows
        turn = _turn(self._world_from_bone, world_from_bone)
        self._world_from_bone, self._valid, self._had_acceleration = world_from_bone, valid, has_acceleration
        return History(world_from_bone, turn, self._state[:, _MEANS])

    @property
    def slowest_means(self) -> Array:
        """(17, 2, 3) of the joint's acceleration and of where the bone points."""
        return _SLOWEST_MEANS @ self._state


def whole_history(
    world_from_bone: Array, acceleration: Array, valid: Array, has_acceleration: Array
) -> History:
    """What `LiveHistory.add` gives for each of T frames, but many times faster where no sensor is lost."""
    from scipy.signal import lfilter  # Slow to import, and only training needs it.

    if (valid != valid[0]).any():
        live = LiveHistory()
        frames = zip(world_from_bone, acceleration, valid, has_acceleration, strict=True)
        return History(*map(np.array, zip(*(live.add(*frame) for frame in frames), strict=True)))

    vectors = _POINTING_AND_LEVER @ np.ascontiguousarray(inverse(world_from_bone))
    news = np.zeros_like(vectors)
    at_joint = acceleration[1:-1] - np.diff(vectors[:, :, 1], 2, axis=0) * RATE**2
    news[2:, :, 0], news[1:, :, 1] = (
        at_joint * has_acceleration[1:-1, :, None],
        np.diff(vectors[:, :, 0], axis=0),
    )
    sums = [lfilter(np.ones(1, "f4"), np.array([1, -kept], "f4"), news, axis=0) for kept in _KEPT[:, 0]]
    means = (np.stack(sums, axis=3) * np.array([1 - _KEPT, -_KEPT])).reshape(*valid.shape, 6, 3)
    turn = _turn(np.concatenate([world_from_bone[:1], world_from_bone[:-1]]), world_from_bone)
    return History(world_from_bone, turn, means)


def _turn(before: Array, after: Array) -> Array:
    """The rotation vector of a small turn: the antisymmetric part of beforeᵀ · after."""
    return (inverse(before) @ after).reshape(-1, 9).dot(_SINE).reshape(after.shape[:-1])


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
