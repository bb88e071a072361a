"""What the network's outputs mean: the orientation of each bone of the trunk and the left limbs, and its spread.

A bone with a sensor is a small correction to that sensor. Any other is the sum of a part in the root's axes and a
part in the nearest sensor's, so the network need not multiply rotations to hang an upper arm on a forearm.
"""

import torch
from torch import Tensor

from sparse_pose_ros.body.skeleton import JOINTS, PARENTS
from sparse_pose_ros.estimators.stream.features import ORIENTATION, PELVIS, STERNUM, VALID
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.sensing.sites import SITES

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
_NEAREST = UPPER_BONES | LOWER_BONES
BONES = tuple(_NEAREST)
BONE_JOINTS = [JOINTS.index(bone) for bone in BONES]
PARENT_BONES = [BONE_JOINTS.index(max(PARENTS[joint], 0)) for joint in BONE_JOINTS]
"""The pelvis stands as its own parent."""
PER_BONE = 24
"""Six numbers each: the part in the root's axes, the part in the nearest sensor's, the correction, the spread."""

_CORRECTION = 0.15
"""Scales the correction, so that the network's outputs for it are about as large as its others."""
_OWN = torch.tensor([[float(site.joint == joint) for joint in BONE_JOINTS] for site in SITES.values()])
_PREFERENCE = torch.zeros(len(BONES), len(SENSORS))
for _row, _sensors in zip(_PREFERENCE, _NEAREST.values(), strict=True):
    for _rank, _sensor in enumerate(dict.fromkeys([*_sensors, "pelvis", "sternum"])):
        _row[SENSORS.index(_sensor)] = len(SENSORS) - _rank
_NEXT_AXIS = torch.eye(3).roll(1, 0)


def has_sensor(x: Tensor) -> Tensor:
    """(..., bones) one for each bone whose own sensor is valid in the features `x` (..., 17, PER_SENSOR)."""
    return x[..., VALID] @ _OWN.to(x.device)


def bone_axes(outputs: Tensor, x: Tensor) -> Tensor:
    """(N, bones, 2, 3) each bone's x and y axis in the root's frame, not yet of unit length or at right angles.

    `outputs` are (N, bones, PER_BONE), and `x` the features that they came from. The root's own bone is the identity.
    """
    in_root, in_sensor, correction, _ = outputs.reshape(-1, len(BONES), 8, 3).split(2, 2)
    valid = x[..., VALID]
    nearest = (valid[:, None] * _PREFERENCE.to(x.device)).argmax(2, keepdim=True)
    root_from_sensor = x[..., ORIENTATION].gather(1, nearest.expand(-1, -1, 9)).reshape(-1, len(BONES), 3, 3)
    own = _OWN.to(x.device)
    is_root = own[STERNUM] + valid[:, PELVIS : PELVIS + 1] * (own[PELVIS] - own[STERNUM])
    measured, is_root = (flags.reshape(-1, len(BONES), 1, 1) for flags in (valid @ own, is_root))
    inferred = 1 - measured
    on_sensor = (
        torch.eye(2, 3, device=x.device)
        + inferred * in_sensor
        + _CORRECTION * (measured - is_root) * correction
    )
    return on_sensor @ root_from_sensor.transpose(2, 3) + inferred * in_root


def orthonormal(axes: Tensor) -> Tensor:
    """(..., 3, 3) bone_from_root, whose rows are the bone's axes, from the first two (..., 2, 3) by Gram-Schmidt."""
    x, y = axes.split(1, -2)
    x = x / torch.linalg.vector_norm(x, dim=-1, keepdim=True)
    y = y - x * (x * y).sum(-1, keepdim=True)
    y = y / torch.linalg.vector_norm(y, dim=-1, keepdim=True)
    return torch.cat([x, y, _cross(x, y)], -2)


def _cross(a: Tensor, b: Tensor) -> Tensor:
    """torch.linalg.cross, which would be exported as four times as many operations."""
    next_axis = _NEXT_AXIS.to(a.device)
    return (a * (b @ next_axis) - (a @ next_axis) * b) @ next_axis


def length(vectors: Tensor) -> Tensor:
    """Along the last axis, and never quite zero, so that it has a gradient."""
    return ((vectors * vectors).sum(-1) + 1e-8).sqrt()


def spread_factors(spread: Tensor) -> tuple[Tensor, Tensor]:
    """A covariance's Cholesky factor diag(σ) · U from six outputs: σ (..., 3) in radians, and U's entries (1, 0),
    (2, 0) and (2, 1) below its diagonal of ones (..., 3)."""
    log_sigma, below = spread.split(3, -1)
    return 0.01 + 0.15 * log_sigma.clamp(max=3).exp(), below
