"""The two graphs that the plugin runs for each frame. Both see the body and its mirror image, as a batch of two."""

import numpy as np
import torch
from torch import Tensor, nn

from sparse_pose_ros.body.skeleton import JOINTS, MIRRORED, PARENTS, joint_positions, rest_joints
from sparse_pose_ros.estimators.stream.features import MIRROR_SIGNS, MIRRORED_SENSORS, PER_SENSOR
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.estimators.stream.network import POSE_INPUTS, STEP_INPUTS, STEP_OUTPUTS, Body
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipes.stream.bones import (
    BONE_JOINTS,
    BONES,
    PER_BONE,
    bone_axes,
    orthonormal,
    spread_factors,
)
from sparse_pose_ros.training.recipes.stream.network import TRAVEL, StreamNetwork


def _joints_from_sides() -> Tensor:
    """(24, 2 · bones) takes the bones of both runs to the whole body's. The trunk's are the mean of the two runs;
    fingers and toes go with their parents."""
    weights = torch.zeros(len(JOINTS), 2, len(BONES))
    for bone, joint in enumerate(BONE_JOINTS):
        weights[joint, 0, bone] = weights[MIRRORED[joint], 1, bone] = 1
    for joint, parent in enumerate(PARENTS):
        if not weights[joint].any():
            weights[joint] = weights[parent]
    return weights.flatten(1) / weights.sum((1, 2))[:, None]


def _points_from_axes() -> Tensor:
    """(24, 24 · 3): the joints' positions are linear in the bones' axes, so they follow from one axis at a time."""
    one_axis = np.zeros((len(JOINTS) * 3, len(JOINTS), 3, 3))
    one_axis[:, :, 0] = np.eye(len(JOINTS) * 3).reshape(-1, len(JOINTS), 3)
    return torch.from_numpy(joint_positions(one_axis, rest_joints())[..., 0].T.copy()).float()


def _second_mirrored(signs: Tensor) -> Tensor:
    return torch.stack([torch.ones_like(signs), signs])[:, None]


_FLIP = torch.tensor([-1.0, 1, 1])
_SENSOR_ORDERS = torch.tensor([list(range(len(SENSORS))), MIRRORED_SENSORS])
_FEATURE_SIGNS = _second_mirrored(torch.from_numpy(MIRROR_SIGNS))
_AXES_SIGNS = _second_mirrored(torch.outer(_FLIP[:2], _FLIP))
_SPREAD_SIGNS = _second_mirrored(torch.tensor([1.0, 1, 1, -1, -1, 1]))
_MOVEMENT_SIGNS = _second_mirrored(torch.tensor([-1.0, 1, 1, 1]))[:, 0]
_JOINTS_FROM_SIDES, _POINTS_FROM_AXES = _joints_from_sides(), _points_from_axes()
_BELOW_DIAGONAL = torch.eye(9)[[3, 6, 7]]


def _with_mirror_image(features: Tensor) -> Tensor:
    return features[_SENSOR_ORDERS] * _FEATURE_SIGNS


class _Step(nn.Module):
    def __init__(self, network: StreamNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor, upper: Tensor, lower: Tensor) -> tuple[Tensor, ...]:
        return self.network.step(_with_mirror_image(features), upper, lower)


class _Pose(nn.Module):
    def forward(self, features: Tensor, outputs: Tensor) -> tuple[Tensor, ...]:
        per_bone, contacts, movement = outputs.split([len(BONES) * PER_BONE, 1, TRAVEL - 1], 1)
        per_bone = per_bone.reshape(2, len(BONES), PER_BONE)

        axes = bone_axes(per_bone, _with_mirror_image(features)) * _AXES_SIGNS
        bone_from_root = orthonormal((_JOINTS_FROM_SIDES @ axes.reshape(-1, 6)).reshape(-1, 2, 3))
        parent_from_root = torch.cat([torch.eye(3)[None], bone_from_root[list(PARENTS[1:])]])
        rotations = parent_from_root @ bone_from_root.transpose(1, 2)
        points = _POINTS_FROM_AXES @ bone_from_root.reshape(-1, 3)

        sigma, below = spread_factors(
            _JOINTS_FROM_SIDES @ (per_bone[..., -6:] * _SPREAD_SIGNS).reshape(-1, 6)
        )
        factor = sigma[..., None] * (torch.eye(3) + (below @ _BELOW_DIAGONAL).reshape(-1, 3, 3))
        travel = torch.cat([contacts.flatten(), (movement * _MOVEMENT_SIGNS).mean(0)])
        return rotations, factor @ factor.transpose(1, 2), points, travel


def stream_graphs(network: StreamNetwork) -> dict[str, Graph]:
    """`step` and `pose`, as estimators/stream/network.py runs them."""
    features = torch.ones(len(SENSORS), PER_SENSOR)
    states = [torch.zeros(2, 2 * part.lstm.hidden_size) for part in (network.upper, network.lower)]
    outputs = torch.zeros(2, len(BONES) * PER_BONE + TRAVEL)
    return {
        "step": Graph(
            _Step(network), dict(zip(STEP_INPUTS, [features, *states], strict=True)), [*STEP_OUTPUTS]
        ),
        "pose": Graph(_Pose(), dict(zip(POSE_INPUTS, [features, outputs], strict=True)), [*Body._fields]),
    }
