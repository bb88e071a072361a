"""The bones that the network's outputs stand for, as estimators/stream/bones.py defines them, with gradients."""

import torch
from torch import Tensor

from sparse_pose_ros.body.skeleton import PARENTS
from sparse_pose_ros.estimators.stream import bones
from sparse_pose_ros.estimators.stream.bones import BONE_JOINTS, BONES
from sparse_pose_ros.estimators.stream.features import ORIENTATION, PELVIS, STERNUM, VALID

PARENT_BONES = [BONE_JOINTS.index(max(PARENTS[joint], 0)) for joint in BONE_JOINTS]
"""The pelvis stands as its own parent."""

_OWN, _PREFERENCE = torch.from_numpy(bones.OWN_SENSOR), torch.from_numpy(bones.PREFERENCE)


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
        + bones.CORRECTION * (measured - is_root) * correction
    )
    return on_sensor @ root_from_sensor.transpose(2, 3) + inferred * in_root


def orthonormal(axes: Tensor) -> Tensor:
    """(..., 3, 3) bone_from_root, whose rows are the bone's axes, from the first two (..., 2, 3) by Gram-Schmidt."""
    x, y = axes.split(1, -2)
    x = x / torch.linalg.vector_norm(x, dim=-1, keepdim=True)
    y = y - x * (x * y).sum(-1, keepdim=True)
    y = y / torch.linalg.vector_norm(y, dim=-1, keepdim=True)
    return torch.cat([x, y, torch.linalg.cross(x, y)], -2)


def length(vectors: Tensor) -> Tensor:
    """Along the last axis, and never quite zero, so that it has a gradient."""
    return ((vectors * vectors).sum(-1) + 1e-8).sqrt()


def spread_factors(spread: Tensor) -> tuple[Tensor, Tensor]:
    """From a spread (..., 6): σ (..., 3) in radians, and U's entries below its diagonal (..., 3)."""
    log_sigma, below = spread.split(3, -1)
    return bones.LEAST_SIGMA + bones.SIGMA_UNIT * log_sigma.clamp(max=bones.MOST_LOG_SIGMA).exp(), below
