"""Sudden turns of one sensor that no limb could make: a strap that gave way, or a filter that reset."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotvec_from_matrix
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import QUATERNION

_LEAST = np.radians(17)
_LONGEST = 0.05  # Seconds that a jump may take. A slow sensor's is spread over several ticks.
_CONTEXT = 6  # Steps to either side, in which the sensor must turn smoothly: soft tissue rings.
_ROUGHEST = np.radians(6)  # By how much those steps may differ from one to the next, for a jump of one step.


class Jump(NamedTuple):
    """When, which sensor, and by how many degrees."""

    time: float
    sensor: str
    degrees: float


def first_jump(aligned: Aligned, rate: float) -> Jump | None:
    """The earliest. Where several sensors jump at once, the data was cut or looped, and no strap slipped."""
    quaternions, most = aligned.rows[..., QUATERNION], max(round(_LONGEST * rate), 1)
    products = np.einsum("tsi,tsi->ts", quaternions[1:], quaternions[:-1]) ** 2
    lengths = np.einsum("tsi,tsi->ts", quaternions, quaternions)
    angles = 2 * np.arccos(np.sqrt(products / (lengths[1:] * lengths[:-1])).clip(max=1))
    # Only a step that differs in size from the one before can begin a jump.
    tick, sensor = np.nonzero(np.abs(np.diff(angles, axis=0)) > _LEAST / 6)
    around = tick[:, None] + 1 + np.arange(-_CONTEXT, most + _CONTEXT + 1)
    inside = (around[:, 0] >= 0) & (around[:, -1] < len(aligned.time))
    around, sensor = around[inside], sensor[inside]
    whole = aligned.valid[around, sensor[:, None]].all(axis=1)
    whole &= np.diff(aligned.time[around], axis=1).max(axis=1, initial=0) < 1.6 / rate
    whole &= ~_were_held_up(quaternions[around[:, : _CONTEXT + 1], sensor[:, None]])
    around, sensor = around[whole], sensor[whole]
    if not len(sensor):
        return None
    rotations = matrix_from_quaternion(quaternions[around, sensor[:, None]].astype(float))
    turns = rotvec_from_matrix(inverse(rotations[:, :-1]) @ rotations[:, 1:])
    sizes = np.max(
        [_jump_sizes(turns[:, : 2 * _CONTEXT + steps], steps) for steps in range(1, most + 1)], axis=0
    )
    times, sensor, sizes = aligned.time[around[sizes > 0, _CONTEXT]], sensor[sizes > 0], sizes[sizes > 0]
    for time, which, size in zip(times, sensor, sizes, strict=True):
        if (sensor[np.abs(times - time) < 2 * _LONGEST] == which).all():
            return Jump(float(time), aligned.sensors[which], float(np.degrees(size)))
    return None


def _were_held_up(quaternions: Array) -> Array:
    """(N,) whether runs (N, L, 4) hold ticks that were interpolated across a wait for the next sample.

    Samples that are stamped on arrival come in a burst after such a wait, and make a limb seem to leap.
    """
    moving = np.abs(np.diff(quaternions, axis=1)).max(axis=-1)[:, 1:] > 1e-5
    straight = moving & (np.abs(np.diff(quaternions, 2, axis=1)).max(axis=-1) < 5e-7)
    return (straight[:, 1:] & straight[:, :-1]).any(axis=1)


def _jump_sizes(turns: Array, most: int) -> Array:
    """(N,) radians, or zero, for runs of steps (N, L, 3) whose middle `most` might hold a jump."""
    before, during, after = np.split(turns, [_CONTEXT, _CONTEXT + most], axis=1)
    usual = (before[:, -1] + after[:, 0]) / 2
    jump = during.sum(axis=1) - most * usual
    size = np.linalg.norm(jump, axis=1)
    changes = np.concatenate(
        [np.diff(before, axis=1), np.diff(after, axis=1), after[:, :1] - before[:, -1:]], axis=1
    )
    return size * ((size > _LEAST) & (np.linalg.norm(changes, axis=-1).max(axis=1) < _ROUGHEST / most))
