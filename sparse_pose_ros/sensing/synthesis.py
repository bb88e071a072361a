"""What perfect sensors would measure on a moving body. The simulator and training both start here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.sensing.sites import SITES


@dataclass(slots=True)
class Readings:
    """S sensors over T instants, each aligned with its bone."""

    world_from_bone: Array
    """(T, S, 3, 3)"""
    acceleration: Array
    """(T, S, 3) m/s² in the world's axes, without gravity."""
    angular_velocity: Array
    """(T, S, 3) rad/s in the bone's axes."""


def usual_offsets(sensors: Sequence[str]) -> Array:
    """(S, 3) where the sensors usually sit: metres from their joints, in their bones' axes."""
    return np.array([SITES[sensor].offset for sensor in sensors], dtype=np.float32).reshape(-1, 3)


def small_turn(before: Array, after: Array) -> Array:
    """(..., 3) the rotation vector from `before` to `after`, in their own axes; for turns well under 90°."""
    turn = inverse(before) @ after
    sine = (turn[..., (2, 0, 1), (1, 2, 0)] - turn[..., (1, 2, 0), (2, 0, 1)]) / 2
    length = np.clip(np.linalg.norm(sine, axis=-1, keepdims=True), 1e-9, 1.0)
    return sine * (np.arcsin(length) / length)


def synthesise(
    world_from_bone: Array,
    positions: Array,
    rate: float,
    sensors: Sequence[str],
    offsets: Array | None = None,
) -> Readings:
    """Readings by central differences, so for all but the first and last of the T + 2 instants given.

    `world_from_bone` is (T + 2, 24, 3, 3) and `positions` (T + 2, 24, 3), the joints in the world.
    """
    bones = [SITES[sensor].joint for sensor in sensors]
    orientation = world_from_bone[:, bones]
    place = positions[:, bones] + rotate(orientation, usual_offsets(sensors) if offsets is None else offsets)
    turn = small_turn(orientation[:-1], orientation[1:])
    return Readings(
        orientation[1:-1], np.diff(place, 2, axis=0) * rate**2, (turn[:-1] + turn[1:]) * (rate / 2)
    )
