"""Calibrations that need no pose, since the data itself says where the bones are."""

from collections.abc import Mapping, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, matrix_from_quaternion
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import QUATERNION, unusable_quaternions

_MOST_INSTANTS = 2000
_HEADINGS = np.radians(np.arange(-180, 180, 0.5))
_FAVOUR = 2e-5  # Where no bone tilts, all headings fit alike. This much favours that of the bones' own world.


def on_the_bones(sensors: Sequence[str]) -> Calibration:
    """For orientations that are the bones' already."""
    return Calibration({name: np.eye(3) for name in sensors}, dict.fromkeys(sensors, 0.0))


def fitted_to_bones(aligned: Aligned, bones: Mapping[str, Track]) -> Calibration | None:
    """The calibration that brings each sensor nearest to its bone; None unless every bone is given.

    The sensors share one heading, except for any that fits far better with its own.
    """
    pairs = {}
    for index, name in enumerate(aligned.sensors):
        bone = bones.get(name)
        if bone is None or bone.orientation is None:
            return None
        known = np.flatnonzero(~unusable_quaternions(bone.orientation))
        known = known[:: len(known) // _MOST_INSTANTS + 1]
        after = np.searchsorted(aligned.time, bone.time[known]).clip(1, len(aligned.time) - 1)
        ticks = after - (bone.time[known] < (aligned.time[after - 1] + aligned.time[after]) / 2)
        heard = aligned.valid[ticks, index] & (np.abs(aligned.time[ticks] - bone.time[known]) < 0.02)
        if not heard.any():
            return None
        sensor = matrix_from_quaternion(aligned.rows[ticks[heard], index, QUATERNION])
        pairs[name] = sensor, matrix_from_quaternion(bone.orientation[known[heard]])
    shared, heading = fit_mountings(list(pairs.values()))
    calibration = Calibration(dict(zip(pairs, shared, strict=True)), dict.fromkeys(pairs, heading))
    for (name, pair), mounting in zip(pairs.items(), shared, strict=True):
        (own,), own_heading = fit_mountings([pair])
        if _misfit(pair, own, own_heading) < _misfit(pair, mounting, heading) / 2:
            calibration.sensor_from_bone[name], calibration.heading[name] = own, own_heading
    return calibration


def fit_mountings(pairs: Sequence[tuple[Array, Array]]) -> tuple[Array, float]:
    """sensor_from_bone (S, 3, 3) and one heading, from S pairs of world_from_sensor and world_from_bone (N, 3, 3).

    They minimise the sum over sensors of the mean of ‖Rz(heading) · world_from_sensor · mounting − world_from_bone‖².
    """
    products = np.array([np.einsum("nia,njb->ijab", sensor, bone) / len(bone) for sensor, bone in pairs])
    left, sizes, right = np.linalg.svd(np.einsum("hji,sijab->hsab", about_axis(2, _HEADINGS), products))
    sense = np.linalg.det(left @ right)
    sizes[..., 2] *= sense
    left[..., 2] *= sense[..., None]
    best = (sizes.sum(axis=(1, 2)) + _FAVOUR * np.cos(_HEADINGS)).argmax()
    return left[best] @ right[best], float(_HEADINGS[best])


def _misfit(pair: tuple[Array, Array], mounting: Array, heading: float) -> float:
    return float(angle_between(about_axis(2, heading) @ pair[0] @ mounting, pair[1]).mean())
