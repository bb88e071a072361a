"""From the network's outputs, for the body and for its mirror image, to the joints and their covariances.

The outputs are the orientation of each bone of the trunk and the left limbs, and its spread.
A bone with a sensor is a small correction to that sensor. Any other is the sum of a part in the root's axes and a
part in the nearest sensor's, so the network need not multiply rotations to hang an upper arm on a forearm.
"""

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
from sparse_pose_ros.estimators.stream.features import MIRRORED_SENSORS, SENSORS
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES

# Each bone, by the joint that turns it, with the sensors that tell most about it, the best first.
UPPER_BONES = {
    "spine1": ["pelvis"],
    "spine2": ["sternum"],
    "spine3": ["sternum", "left_shoulder"],
    "neck": ["head", "sternum"],
    "head": ["head", "sternum"],
    "left_collar": ["left_shoulder", "sternum"],
    "left_shoulder": ["left_upper_arm", "left_forearm", "left_hand", "sternum"],
    "left_elbow": ["left_forearm", "left_hand", "left_upper_arm", "sternum"],
    "left_wrist": ["left_hand", "left_forearm", "left_upper_arm", "sternum"],
}
LOWER_BONES = {
    "pelvis": ["pelvis"],
    "left_hip": ["left_thigh", "left_shank", "left_foot"],
    "left_knee": ["left_shank", "left_foot", "left_thigh"],
    "left_ankle": ["left_foot", "left_shank", "left_thigh"],
}
BONES = (*UPPER_BONES, *LOWER_BONES)
BONE_JOINTS = [JOINTS.index(bone) for bone in BONES]

PER_BONE = 24
"""Six numbers each: the part in the root's axes, the part in the nearest sensor's, the correction, the spread.

The first three are a bone's x and y axis. The spread is the Cholesky factor diag(σ) · U of its joint's covariance:
three logarithms for σ, then the entries (1, 0), (2, 0) and (2, 1) below U's diagonal of ones."""
TRAVEL = 5
"""The last outputs: the left foot's contact logit, the velocity in the root's axes, the clearance above the floor."""

CORRECTION = 0.15
"""Scales the correction, so that the network's outputs for it are about as large as its others."""
LEAST_SIGMA, SIGMA_UNIT, MOST_LOG_SIGMA = 0.01, 0.15, 3.0
"""σ = least + unit · exp(output), in radians."""

OWN_SENSOR = np.array([[site.joint == joint for joint in BONE_JOINTS] for site in SITES.values()], np.float32)
"""(17, bones) one where the sensor sits on the bone."""


def _preference(best_first: list[str]) -> list[int]:
    order = [*best_first, "pelvis", "sternum"]
    return [len(order) - order.index(sensor) if sensor in order else 0 for sensor in SENSORS]


PREFERENCE = np.array([_preference(each) for each in (UPPER_BONES | LOWER_BONES).values()], np.float32)
"""(bones, 17) a bone's nearest sensor is the valid one with the largest entry."""


DOUBTED_COVARIANCE = np.radians(25) ** 2 * np.eye(3)
"""Added to every joint's while the wearer's movement contradicts the calibration."""
LOST_COVARIANCE = np.radians(25) ** 2 * np.eye(3)
"""Added at the joints of a limb's or the head's sensor that is worn but lost. The network guesses a bone without
a sensor from how people mostly move, and a robot must not take that guess for the limb that it was following."""

_AT_JOINT = np.array(
    [[SITES[sensor].joint in pair for pair in enumerate(PARENTS)] for sensor in SENSORS], dtype=int
)

_OFF_TRUNK = ~np.isin(SENSORS, ROOT_SENSORS)


def sensors_at_joints(valid: Array) -> Array:
    """(..., 24) how many of each joint's two bones have a sensor that is `valid` (..., 17): 0, 1 or 2."""
    return valid @ _AT_JOINT


def added_where_lost(lost: Array) -> Array:
    """(24, 3, 3) LOST_COVARIANCE at the joints of the sensors that are `lost` (17,), and zero elsewhere."""
    return ((sensors_at_joints(lost & _OFF_TRUNK) > 0)[:, None, None] * LOST_COVARIANCE).astype(np.float32)


def factors_for(valid: Array, scale: Array | None) -> Array:
    """(24, 3, 3) factors for the joints' covariances, with the sensors that are `valid` (17,).

    `scale` (3, 24) was fitted on `val`, for each joint with no, one and two sensors at it.
    """
    factors = np.broadcast_to(1.0 if scale is None else scale, (3, len(JOINTS)))
    chosen = factors[sensors_at_joints(valid), np.arange(len(JOINTS))]
    return np.tile(chosen[:, None, None], (1, 3, 3)).astype(np.float32)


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
        nearest = (both[:, None] * PREFERENCE).argmax(axis=2)
        self._nearest = np.concatenate([nearest[0], np.take(MIRRORED_SENSORS, nearest[1])])

        measured = (both @ OWN_SENSOR)[..., None] > 0
        correction = CORRECTION * (1 - OWN_SENSOR[root, :, None])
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
    logarithms = np.minimum(spread[:, :3], MOST_LOG_SIGMA)
    sigma = LEAST_SIGMA + SIGMA_UNIT * np.exp(logarithms)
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
