"""Calibrations that need no pose, since the data itself says where the bones are."""

from collections.abc import Mapping, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_quaternion
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import QUATERNION, unusable_quaternions

_MOST_INSTANTS = 2000
_HEADINGS = np.radians(np.arange(-180, 180))
# Of a bone that never tilts, every heading fits alike. This much favours the one of the bones' own world.
_FAVOUR = 2e-4


def on_the_bones(sensors: Sequence[str]) -> Calibration:
    """For orientations that are the bones' already."""
    return Calibration({name: np.eye(3) for name in sensors}, dict.fromkeys(sensors, 0.0))


def fitted_to_bones(aligned: Aligned, bones: Mapping[str, Track]) -> Calibration | None:
    """The calibration that brings each sensor nearest to its bone; None unless every bone is given."""
    mountings, headings = {}, {}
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
        mountings[name], headings[name] = _fit(sensor, matrix_from_quaternion(bone.orientation[known[heard]]))
    return Calibration(mountings, headings)


def _fit(world_from_sensor: Array, world_from_bone: Array) -> tuple[Array, float]:
    """At the right heading, sensor_from_bone is the same at all N instants, so its mean stays a rotation."""
    products = np.einsum("nia,njb->ijab", world_from_sensor, world_from_bone) / len(world_from_bone)
    means = np.einsum("hij,ijab->hab", inverse(about_axis(2, _HEADINGS)), products)
    best = (np.square(means).sum(axis=(1, 2)) + _FAVOUR * np.cos(_HEADINGS)).argmax()
    left, _, right = np.linalg.svd(means[best])
    return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right, float(_HEADINGS[best])
