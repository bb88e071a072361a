"""Differentiable rotations and forward kinematics, for the networks and their losses."""

import torch
from torch import Tensor
from torch.nn import functional

from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, PARENTS
from sparse_pose_ros.estimators.papers.decoding import CHAINS, lineage

ESTIMATED_PARENTS = [ESTIMATED.index(PARENTS[joint]) if PARENTS[joint] else -1 for joint in ESTIMATED]
"""For each estimated joint, its parent among them; -1 for the pelvis."""

_CARRIER = [
    next((ESTIMATED.index(older) + 1 for older in lineage(joint) if older in ESTIMATED), 0)
    for joint in range(len(JOINTS))
]
SIX_D_IDENTITY = torch.tensor([1.0, 0.0, 0.0, 0.0, 1.0, 0.0])


def matrix_from_six(six: Tensor) -> Tensor:
    """(..., 6), the first two columns before Gram-Schmidt (Zhou et al.), to (..., 3, 3)."""
    first, second = six.float().split(3, dim=-1)
    x = functional.normalize(first, dim=-1, eps=1e-6)
    y = functional.normalize(second - (x * second).sum(-1, keepdim=True) * x, dim=-1, eps=1e-6)
    return torch.stack([x, y, torch.cross(x, y, dim=-1)], dim=-1)


def chain(local: Tensor) -> Tensor:
    """root_from_bone (..., 15, 3, 3) from the estimated joints' parent_from_joint."""
    bones: list[Tensor] = []
    for rotation, parent in zip(local.unbind(-3), ESTIMATED_PARENTS, strict=True):
        bones.append(rotation if parent < 0 else bones[parent] @ rotation)
    return torch.stack(bones, dim=-3)


def all_bones(root_from_bone: Tensor) -> Tensor:
    """(..., 24, 3, 3) from (..., 15, 3, 3): wrists, ankles and what they carry stay straight."""
    root = torch.eye(3).to(root_from_bone).expand_as(root_from_bone[..., :1, :, :])
    return torch.cat([root, root_from_bone], dim=-3)[..., _CARRIER, :, :]


def joint_centres(root_from_bone: Tensor, offsets: Tensor) -> Tensor:
    """(..., 24, 3) in the root's frame, from (..., 15, 3, 3) and `bone_offsets` (..., 24, 3)."""
    parents = all_bones(root_from_bone)[..., [0, *PARENTS[1:]], :, :]
    return torch.from_numpy(CHAINS).to(offsets) @ (parents * offsets[..., None, :]).sum(-1)


def distance(difference: Tensor) -> Tensor:
    """The length of the last axis, with a gradient at zero."""
    return (difference.square().sum(-1) + 1e-8).sqrt()


def rotation_angle(a: Tensor, b: Tensor) -> Tensor:
    """Radians (...) between rotations (..., 3, 3)."""
    return 2 * torch.asin((distance((a - b).flatten(-2)) / 8**0.5).clamp(max=0.999))
