"""The graph LSTMs of Puchert and Ropinski, and how they are trained. The corpus does their mirroring.

The departures from the paper, of which the preset `paper` undoes the one marked †:

- † No dropout, since networks this small underfit.
- The rows of eq. 2 are centred and scaled to unit length. As printed they are almost uniform, and sum to 14.
- The gates of eq. 4 have their usual roles; their names are swapped in print.
- The two directions are summed, which gives the paper's 8,412,123 parameters.
- A ReLU follows the input layer, where the paper names no activation.
- Acceleration is divided by 30 in the single network too, so that both have one input.
- The paper runs offline and states no batch, so the online window and the preset's batches are ours.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    all_joints,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.papers.aagc import AagcLstm, AagcLstmStaged
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

NODES = len(ESTIMATED)
SENSOR_NODES = [ESTIMATED.index(SITES[sensor].joint) for sensor in SIX_SENSORS[1:]]
_SENSOR_FEATURES = 12


@dataclass(frozen=True)
class Shape:
    """The network's sizes."""

    widths: list[int]
    """Features per node of each stage: one for the single network, three for the staged one."""
    input_dropout: float
    hidden_dropout: float


def initial_adjacency() -> Tensor:
    """(15, 15) the complemented distances of eq. 2, with each row centred and scaled.

    As printed, all entries are within 15 % of each other, so every node would receive the same mean.
    """
    joints = rest_joints()[ESTIMATED]
    distances = np.linalg.norm(joints[:, None] - joints, axis=-1)
    closeness = 1 - distances / distances.sum(axis=1, keepdims=True)
    closeness -= closeness.mean(axis=1, keepdims=True)
    return torch.tensor(closeness / np.linalg.norm(closeness, axis=1, keepdims=True), dtype=torch.float32)


class GraphConvolution(nn.Module):
    """Eq. 1, A X W + b, on (T, nodes, B, features)."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.adjacency = nn.Parameter(initial_adjacency())
        self.linear = nn.Linear(inputs, outputs)

    def forward(self, graph: Tensor) -> Tensor:
        return self.linear((self.adjacency @ graph.flatten(2)).view_as(graph))


def _recur(steps: Tensor, adjacency: Tensor, weight: Tensor, bias: Tensor, keep: Tensor) -> Tensor:
    """Eqs. 3 and 4 over `steps` (T, 2, nodes × B, H), for both directions and all four gates at once."""
    nodes, width = adjacency.size(2), weight.size(2)
    hidden = carry = steps[0].detach() * 0  # zeros_like would fix B in the exported graph.
    outputs = []
    for step in steps.unbind(0):
        both = torch.cat([step.view(2, -1, width), hidden], dim=2) * keep
        mixed = torch.bmm(adjacency, both.view(2, nodes, -1)).view(8, -1, 2 * width)
        gates = (torch.bmm(mixed, weight) + bias).view(2, 4, -1, width)
        enter, forget, candidate, leave = gates.unbind(1)
        carry = carry * torch.sigmoid(forget) + torch.sigmoid(enter) * torch.tanh(candidate)
        hidden = torch.tanh(carry) * torch.sigmoid(leave)
        outputs.append(hidden)
    return torch.tanh(torch.stack(outputs))


class GraphLstm(nn.Module):
    """A bidirectional AAGC-LSTM layer. The directions are summed, as the paper's parameter count implies."""

    def __init__(self, width: int, shape: Shape) -> None:
        super().__init__()
        self.dropouts = (shape.input_dropout, shape.hidden_dropout)
        self.adjacency = nn.Parameter(initial_adjacency().repeat(8, 1, 1))
        self.weight = nn.Parameter(torch.randn(8, 2 * width, width) / width**0.5)
        self.bias = nn.Parameter(torch.zeros(8, 1, width))

    def forward(self, graph: Tensor) -> Tensor:
        steps = torch.stack([graph, graph.flip(0)], dim=1).flatten(2, 3)
        ones = steps.new_ones(steps.shape[1:] if self.training else (1, 1, self.weight.shape[2]))
        keep = torch.cat([functional.dropout(ones, rate, self.training) for rate in self.dropouts], dim=-1)
        recur = torch.jit.script(_recur) if torch.jit.is_tracing() else _recur  # A trace would fix T.
        adjacency = self.adjacency.view(2, 4 * NODES, NODES)
        forward, backward = recur(steps, adjacency, self.weight, self.bias.to(graph.dtype), keep).unbind(1)
        return (forward + backward.flip(0)).view_as(graph)


def _stage(inputs: int, width: int, outputs: int, shape: Shape) -> nn.Module:
    return nn.Sequential(
        GraphConvolution(inputs, width),
        nn.ReLU(),
        GraphLstm(width, shape),
        GraphLstm(width, shape),
        GraphConvolution(width, outputs),
    )


class Aagc(nn.Module):
    """One stage to the bones' rotations; or three, by way of the outermost and then all joint positions."""

    placement: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        last = len(shape.widths) - 1
        self.stages = nn.ModuleList(
            _stage(_SENSOR_FEATURES + (3 if index else 0), width, 9 if index == last else 3, shape)
            for index, width in enumerate(shape.widths)
        )
        self.register_buffer("placement", torch.eye(NODES)[:, SENSOR_NODES], persistent=False)

    def forward(self, features: Tensor, wanted: Tensor) -> list[Tensor]:
        """(B, T, 60) to each stage's (B, wanted, 15, 3 or 9): positions, and last root_from_bone."""
        sensors = features.unflatten(2, (len(SENSOR_NODES), _SENSOR_FEATURES))
        graph = (self.placement @ sensors).permute(1, 2, 0, 3).float()
        outputs: list[Tensor] = []
        for index, stage in enumerate(self.stages):
            output = stage(torch.cat([graph, outputs[-1]], dim=-1) if outputs else graph).float()
            leaves_only = index == 0 and len(self.stages) > 1
            outputs.append(output * self.placement.sum(1)[:, None, None] if leaves_only else output)
        return [output[wanted].permute(2, 0, 1, 3) for output in outputs]


_BY_PART = {"hip": 1.0, "knee": 1.0, "collar": 0.5, "shoulder": 0.5, "elbow": 0.5}
LONGITUDINAL_WEIGHTS = torch.tensor([_BY_PART.get(name.partition("_")[2], 0.25) for name in ESTIMATED_JOINTS])
"""λ of eq. 5: legs count most, then arms, then the torso."""
_LENGTH_UNIT = 0.25  # m


class AagcRecipe(WindowedRecipe):
    """Eq. 5 on every stage's output; the stages are trained together."""

    plugins = (AagcLstm, AagcLstmStaged)
    inputs = 5 * 12

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        shape = Shape(**config["network"])
        self._staged = self.plugin is AagcLstmStaged
        self.outputs = ("outermost", "positions", "bones") if self._staged else ("bones",)
        if len(shape.widths) != len(self.outputs):
            raise InputError(f"{self.plugin.name} takes {len(self.outputs)} network.widths, one per stage.")
        self.network = Aagc(shape)
        longitudinal = config.get("loss", {}).get("longitudinal", True)
        self._weights = LONGITUDINAL_WEIGHTS if longitudinal else torch.ones(len(ESTIMATED))

    def targets(self, take: Take) -> dict[str, Array]:
        bones = true_bones(take)
        targets = {"bones": bones.reshape(len(bones), -1, 9)}
        if self._staged:
            positions = joint_positions(all_joints(bones), rest_joints()) - rest_joints()
            targets["positions"] = positions[:, ESTIMATED] / _LENGTH_UNIT
        return targets

    def loss(self, batch: Batch) -> Tensor:
        *positions, bones = self.network(batch["features"], batch["wanted"])
        weights = self._weights.to(bones.device)

        def weighted(estimate: Tensor, truth: Tensor) -> Tensor:
            return (estimate - truth).square().sum(-1).mean((0, 1)) * weights

        loss = weighted(bones, batch["bones"]).sum()
        if positions:
            outermost, every = (weighted(stage, batch["positions"]) for stage in positions)
            loss = loss + outermost[SENSOR_NODES].sum() + every.sum()
        return loss
