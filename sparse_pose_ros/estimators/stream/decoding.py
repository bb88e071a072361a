"""From the network's outputs, for the body and for its mirror image, to the whole body's joints."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, orthonormal
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    MIRRORED,
    PARENT_OR_ROOT,
    PARENTS,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.estimators.stream import bones
from sparse_pose_ros.estimators.stream.bones import BONE_JOINTS, BONES, PER_BONE, TRAVEL
from sparse_pose_ros.estimators.stream.features import MIRRORED_SENSORS


class Body(NamedTuple):
    """All 24 joints, in the root's frame."""

    rotations: Array
    """(24, 3, 3) parent_from_joint. The first is root_from_pelvis, the identity while the pelvis has a sensor."""
    covariance: Array
    """(24, 3, 3) as the network learned it, before it is scaled."""
    points: Array
    """(24, 3) metres from the pelvis."""
    travel: list[float]
    """As `Odometry.update` takes it."""


class Decoder:
    """For one set of sensors. Which outputs count, and on which sensor each bone hangs, is worked out once."""

    def __init__(self, valid: Array, root: int) -> None:
        """`valid` (17,) says which sensors there are, and `root` which of them is the root."""
        both = np.array([valid, valid[MIRRORED_SENSORS]])
        nearest = (both[:, None] * bones.PREFERENCE).argmax(axis=2)
        self._nearest = np.concatenate([nearest[0], np.take(MIRRORED_SENSORS, nearest[1])])

        measured = (both @ bones.OWN_SENSOR)[..., None] > 0
        correction = bones.CORRECTION * (1 - bones.OWN_SENSOR[root, :, None])
        places = np.arange(2 * (len(BONES) * PER_BONE + TRAVEL)).reshape(2, -1)[:, :-TRAVEL]
        in_root, in_sensor, corrections, spread = np.split(places.reshape(2, len(BONES), PER_BONE), 4, axis=2)
        self._places = np.array([in_root, np.where(measured, corrections, in_sensor), spread]).reshape(
            3, -1, 6
        )
        gains = np.array([~measured, np.where(measured, correction, 1), np.ones_like(measured)])
        self._gains = (gains * _SIGNS).reshape(3, -1, 6).astype(np.float32)

    def __call__(self, outputs: Array, root_from_sensor: Array) -> Body:
        """The body for the outputs (2, n) and the sensors' orientations (17, 3, 3)."""
        in_root, in_sensor, spread = outputs.take(self._places) * self._gains
        on_sensor = in_sensor.reshape(-1, 2, 3) + _X_AND_Y
        axes = (on_sensor @ inverse(root_from_sensor).take(self._nearest, 0)).reshape(-1, 6) + in_root
        bone_from_root = orthonormal(_JOINTS_FROM_SIDES.dot(axes))
        root_from_bone = inverse(bone_from_root).copy()
        rotations = bone_from_root.take(PARENT_OR_ROOT, 0) @ root_from_bone
        rotations[0] = root_from_bone[0]
        points = _POINTS_FROM_AXES.dot(bone_from_root.reshape(-1, 3))
        return Body(rotations, _covariance(_JOINTS_FROM_SIDES.dot(spread)), points, _travel(outputs))


def _covariance(spread: Array) -> Array:
    """(24, 3, 3) from (24, 6), as `PER_BONE` describes it."""
    logarithms = np.minimum(spread[:, :3], bones.MOST_LOG_SIGMA)
    sigma = bones.LEAST_SIGMA + bones.SIGMA_UNIT * np.exp(logarithms)
    transposed_factor = (_IDENTITIES + spread.dot(_ABOVE_DIAGONAL).reshape(-1, 3, 3)) * sigma[:, None]
    return inverse(transposed_factor).copy() @ transposed_factor


def _travel(outputs: Array) -> list[float]:
    """Each foot's contact from its own side's run, and the mean of the two runs for the rest."""
    (left, x, *others), (right, mirrored_x, *mirrored_others) = outputs[:, -TRAVEL:].tolist()
    means = [(one + other) / 2 for one, other in zip(others, mirrored_others, strict=True)]
    return [left, right, (x - mirrored_x) / 2, *means]


def _joints_from_sides() -> Array:
    """(24, 2 · bones) takes the bones of both runs to the whole body's. The trunk's are the mean of the two runs;
    fingers and toes go with their parents."""
    weights = np.zeros((len(JOINTS), 2, len(BONES)), dtype=np.float32)
    for bone, joint in enumerate(BONE_JOINTS):
        weights[joint, 0, bone] = weights[MIRRORED[joint], 1, bone] = 1
    for joint, parent in enumerate(PARENTS):
        if not weights[joint].any():
            weights[joint] = weights[parent]
    return weights.reshape(len(JOINTS), -1) / weights.sum(axis=(1, 2))[:, None]


def _points_from_axes() -> Array:
    """(24, 24 · 3): the joints' positions are linear in the bones' axes, so they follow from one axis at a time."""
    one_axis = np.zeros((len(JOINTS) * 3, len(JOINTS), 3, 3))
    one_axis[:, :, 0] = np.eye(len(JOINTS) * 3).reshape(-1, len(JOINTS), 3)
    return np.ascontiguousarray(joint_positions(one_axis, rest_joints())[..., 0].T, dtype=np.float32)


_JOINTS_FROM_SIDES, _POINTS_FROM_AXES = _joints_from_sides(), _points_from_axes()
_MIRRORED_AXES, _MIRRORED_SPREAD = [1, -1, -1, -1, 1, 1], [1, 1, 1, -1, -1, 1]
_SIGNS = np.array([[np.ones(6), signs] for signs in (_MIRRORED_AXES, _MIRRORED_AXES, _MIRRORED_SPREAD)])[
    :, :, None
]
"""(3, 2, 1, 6) turn the second run's two parts and its spread back from the mirror image."""
_IDENTITIES = np.tile(np.eye(3, dtype=np.float32), (len(JOINTS), 1, 1))
_X_AND_Y = np.tile(np.eye(2, 3, dtype=np.float32), (2 * len(BONES), 1, 1))
_ABOVE_DIAGONAL = np.vstack([np.zeros((3, 9)), np.eye(9)[[1, 2, 5]]], dtype=np.float32)
"""(6, 9) puts the last three numbers of a spread in their places in Uᵀ."""
