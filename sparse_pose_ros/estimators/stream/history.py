"""What is kept of each sensor's recent past: frame by frame while running, and for whole takes in training.

Means are taken in the world's axes, so a turning pelvis adds no false velocity, and impacts and wobble, which
integrate to almost nothing, hardly show. Arrays have a row for each of the 17 sites, worn or not.
"""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import CROSS_OF_AXES, Array, inverse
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
