"""What training makes small."""

import torch
from torch import Tensor
from torch.nn import functional

from sparse_pose_ros.body.skeleton import PARENTS, bone_offsets, rest_joints
from sparse_pose_ros.estimators.stream import decoding
from sparse_pose_ros.estimators.stream.decoding import BONE_JOINTS, BONES, PER_BONE, TRAVEL
from sparse_pose_ros.estimators.stream.features import ORIENTATION, PELVIS, STERNUM, VALID
from sparse_pose_ros.training.recipe import Batch

PARENT_BONES = [BONE_JOINTS.index(max(PARENTS[joint], 0)) for joint in BONE_JOINTS]
"""The pelvis stands as its own parent."""

_OWN, _PREFERENCE = torch.from_numpy(decoding.OWN_SENSOR), torch.from_numpy(decoding.PREFERENCE)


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
        + decoding.CORRECTION * (measured - is_root) * correction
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
    return decoding.LEAST_SIGMA + decoding.SIGMA_UNIT * log_sigma.clamp(
        max=decoding.MOST_LOG_SIGMA
    ).exp(), below


SIP_BONES = [BONES.index("left_shoulder"), BONES.index("left_hip")]
_ARM, _LEG = (
    [BONES.index(f"left_{joint}") for joint in limb]
    for limb in (("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle"))
)
_WEIGHTS = torch.tensor(
    [
        {"left_shoulder": 4, "left_hip": 4, "left_elbow": 1.5, "left_knee": 1.5}.get(bone, 0.5)
        for bone in BONES
    ]
)
_UNSEEN = 0.3
"""The weight of a limb without any sensor. Its errors are mostly chance, and would drown what can be learned."""
_MEASURED_LIMB = 3.0
"""The weight of the position of a limb with sensors on both bones. Its errors are small, and a robot follows them."""
_SPREAD_EVERY = 3  # Steps. Neighbouring ones have much the same errors.
_OFFSETS = torch.from_numpy(bone_offsets(rest_joints())[BONE_JOINTS]).float()


def estimated_bones(outputs: Tensor, x: Tensor) -> Tensor:
    """(T, B, bones, 3, 3) bone_from_root, from the network's outputs (T, B, n) and their features."""
    per_bone = outputs[..., :-TRAVEL].reshape(-1, len(BONES), PER_BONE)
    return orthonormal(bone_axes(per_bone, x.flatten(0, 1))).unflatten(0, outputs.shape[:2])


def degrees_off(estimated: Tensor, true: Tensor) -> Tensor:
    """(...) the angles between rotations (..., 3, 3)."""
    chord = length((estimated - true).flatten(-2))
    return 2 * (chord / 8**0.5).clamp(max=1).asin().rad2deg()


def stream_loss(outputs: Tensor, batch: Batch) -> Tensor:
    """Of the outputs (T, B, n). A take that is not `trusted` teaches only the spread."""
    bones, true = estimated_bones(outputs, batch["features"]), batch["bone_from_root"]
    measured = has_sensor(batch["features"])
    weight = batch["trusted"].expand_as(measured).clone()
    for limb in (_ARM, _LEG):
        weight[..., limb] *= measured[..., limb].amax(-1, keepdim=True).clamp(min=_UNSEEN)

    error = (bones - true).flatten(3)
    weights = weight * _WEIGHTS.to(error.device) / _WEIGHTS.sum()
    rotation = (length(error) * weights).sum(-1).mean()
    change = (length(error.diff(dim=0)) * weights[1:]).sum(-1).mean()
    position = sum(_limb_position_error(bones, true, limb, weight, measured) for limb in (_ARM, _LEG))

    some = slice(None, None, _SPREAD_EVERY)
    spread = outputs[some, :, :-TRAVEL].unflatten(2, (len(BONES), PER_BONE))[..., -6:]
    estimated_local, true_local = (
        each[:, :, PARENT_BONES] @ each.transpose(-1, -2) for each in (bones[some].detach(), true[some])
    )
    likelihood = negative_log_likelihood(estimated_local, true_local, spread)
    likelihood = likelihood[..., [bone != "pelvis" for bone in BONES]].mean()
    contact, velocity, clearance = outputs[..., -TRAVEL:].split([1, 3, 1], -1)
    travel = travel_loss(contact, velocity, clearance, batch)
    return rotation + 0.6 * position + 0.7 * change + 0.06 * likelihood + travel


def _limb_position_error(
    bones: Tensor, true: Tensor, limb: list[int], weight: Tensor, measured: Tensor
) -> Tensor:
    """Metres, of the ends of a limb's first two bones relative to its shoulder or hip."""
    error = bones[:, :, limb[:2]] - true[:, :, limb[:2]]
    ends = (error * _OFFSETS[limb[1:], :, None].to(error.device)).sum(-2).cumsum(2)
    emphasis = 1 + (_MEASURED_LIMB - 1) * measured[..., limb[:2]].amin(-1)
    return ((length(ends) * weight[..., limb[:2]]).sum(-1) * emphasis).mean()


def negative_log_likelihood(estimated: Tensor, true: Tensor, spread: Tensor) -> Tensor:
    """Of log(estimatedᵀ · true), under a Student's t: a few wild frames should not set the scale."""
    turn = (estimated.transpose(-1, -2) @ true).flatten(-2)
    sine = (turn[..., [7, 2, 3]] - turn[..., [5, 6, 1]]) / 2
    cosine = (turn[..., ::4].sum(-1) - 1) / 2
    error = sine * (torch.atan2(length(sine), cosine) / length(sine))[..., None]
    sigma, below = spread_factors(spread)
    x, y, z = (error / sigma).unbind(-1)
    y = y - below[..., 0] * x
    z = z - below[..., 1] * x - below[..., 2] * y
    return sigma.log().sum(-1) + 7.5 * torch.log1p((x * x + y * y + z * z) / 12)


def travel_loss(contacts: Tensor, velocity: Tensor, clearance: Tensor, batch: Batch) -> Tensor:
    """Of what the body's position is worked out from."""
    losses = (
        0.05
        * functional.binary_cross_entropy_with_logits(contacts, batch["contacts"], reduction="none").mean(-1)
        + 0.15 * length(velocity - batch["velocity"])
        + 0.2 * functional.smooth_l1_loss(clearance, batch["clearance"], beta=0.02, reduction="none")[..., 0]
    )
    return (losses * batch["trusted"][..., 0]).mean()
