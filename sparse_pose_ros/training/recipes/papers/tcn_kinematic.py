"""The temporal convolutional encoder and kinematic regression decoder, and how they are trained.

The departures from the paper, of which the preset `paper` undoes the one marked †:

- † No dropout, since a network this small underfits.
- Root normalisation is Huang's, and eq. 8 is a concatenation. Both are misprinted.
- Each sensor has an input layer, so that attention can tell them apart.
- A skip connection around each block's LSTMs shortens the path of gradients.
- The regressors leave out hands and feet as descendants. They are constant, and so part of the bias.
- The shipped weights were trained without the vertex loss, which needs SMPL.
- The paper states none of these, so the preset's are ours: the window, the number of blocks, the attention's size,
  the dropout rate, the LSTMs' width, and the MLP variant's hidden layer.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, bone_offsets, rest_joints
from sparse_pose_ros.body.smpl import load_smpl
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.estimators.papers.decoding import joint_rotations, lineage
from sparse_pose_ros.estimators.papers.tcn_kinematic import TcnKinematic
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.geometry import (
    SIX_D_IDENTITY,
    chain,
    distance,
    joint_centres,
    matrix_from_six,
)
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

SENSORS = 5
_SENSOR_FEATURES = 12
DESCENDANTS = [
    [node for node, other in enumerate(ESTIMATED) if joint in lineage(other)[1:]] for joint in ESTIMATED
]
"""For each estimated joint, the estimated joints that it carries."""
DECODERS = ("attention", "regression", "mlp")
"""The paper's decoder, and those of its table 2: the same without attention, and a perceptron for all joints."""


@dataclass(frozen=True)
class Shape:
    """The network's sizes."""

    width: int
    """Features per sensor."""
    blocks: int
    """Each halves the number of frames."""
    attention: int
    """Hidden size of each joint's attention."""
    dropout: float
    decoder: str = "attention"
    """One of DECODERS."""


class Extractor(nn.Module):
    """Eqs. 7 and 8: each sensor's feature beside its change since the frame before, smoothed by an LSTM."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.ModuleList(nn.Linear(_SENSOR_FEATURES, width // 2) for _ in range(SENSORS))
        self.lstm = nn.LSTM(width, width)

    def forward(self, features: Tensor) -> Tensor:
        """(B, T, 60) to (T, 5 B, width), sensor by sensor."""
        sensors = features.transpose(0, 1).split(_SENSOR_FEATURES, dim=-1)
        position = torch.cat([embed(sensor) for embed, sensor in zip(self.embed, sensors, strict=True)], 1)
        change = position - torch.cat([position[:1], position[:-1]])
        return self.lstm(torch.cat([position, change], dim=-1))[0]


class Block(nn.Module):
    """A convolution over time of kernel and stride two, then two bidirectional LSTM layers."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.convolution = nn.Linear(2 * width, width)  # On pairs of frames, which do not overlap.
        self.lstm = nn.LSTM(width, width // 2, num_layers=2, bidirectional=True)
        self.dropout = nn.Dropout(dropout)

    def forward(self, frames: Tensor) -> Tensor:
        merged = self.convolution(torch.cat([frames[0::2], frames[1::2]], dim=-1)).relu()
        return self.dropout(merged + self.lstm(merged)[0])


class SpatialAttention(nn.Module):
    """Eqs. 9 and 10, with weights of its own for each of the 15 joints."""

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        joints = len(ESTIMATED)
        self.key = nn.Linear(width, joints * hidden)
        self.query = nn.Linear(width, joints * hidden, bias=False)
        self.score = nn.Parameter(torch.randn(joints, hidden) / hidden**0.5)
        self.score_bias = nn.Parameter(torch.zeros(joints))

    def forward(self, sensors: Tensor) -> Tensor:
        """(B, 5, width) to each joint's interest (B, 5, 15) in each sensor."""
        hidden = torch.tanh(self.key(sensors) + self.query(sensors.sum(1, keepdim=True).relu()))
        return torch.sigmoid((hidden.unflatten(2, self.score.shape) * self.score).sum(-1) + self.score_bias)


class TcnNetwork(nn.Module):
    """A window of frames to the pose of one of them."""

    identity: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        if shape.decoder not in DECODERS:
            raise unknown_name("decoder", shape.decoder, DECODERS)
        self.width, self.decoder = shape.width, shape.decoder
        self.extractor = Extractor(shape.width)
        self.encoder = nn.Sequential(*(Block(shape.width, shape.dropout) for _ in range(shape.blocks)))
        features = SENSORS * shape.width
        if shape.decoder == "attention":
            self.attention = SpatialAttention(shape.width, shape.attention)
        if shape.decoder == "mlp":
            self.mlp = nn.Sequential(
                nn.Linear(features, 2 * shape.width),
                nn.ReLU(),
                nn.Linear(2 * shape.width, 6 * len(ESTIMATED)),
            )
        else:
            self.regressors = nn.ModuleList(
                nn.Linear(features + 6 * len(carried), 6) for carried in DESCENDANTS
            )
        self.register_buffer("identity", SIX_D_IDENTITY, persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        """(B, T, 60) to parent_from_joint (B, 1, 15, 3, 3)."""
        encoded = self.encoder(self.extractor(features)).mean(0)
        sensors = encoded.view(SENSORS, -1, self.width).transpose(0, 1)
        if self.decoder == "mlp":
            poses = self.mlp(sensors.flatten(1)).view(-1, len(ESTIMATED), 6)
        else:
            poses = self._leaves_first(sensors)
        return matrix_from_six(poses + self.identity)[:, None]

    def _leaves_first(self, sensors: Tensor) -> Tensor:
        """Eqs. 11 and 12: each joint's 6-D pose (B, 15, 6), from (B, 5, width) and the joints that it carries."""
        attended = [sensors] * len(ESTIMATED)
        if self.decoder == "attention":
            interests = self.attention(sensors).to(sensors.dtype).unbind(-1)
            attended = [sensors * interest[..., None] for interest in interests]
        poses: dict[int, Tensor] = {}
        for node in reversed(range(len(ESTIMATED))):
            carried = [poses[other] for other in DESCENDANTS[node]]
            poses[node] = self.regressors[node](torch.cat([attended[node].flatten(1), *carried], dim=-1))
        return torch.stack([poses[node] for node in sorted(poses)], dim=1)


_OFFSETS = torch.from_numpy(bone_offsets(rest_joints())).float()


class TcnRecipe(WindowedRecipe):
    """Eqs. 3 to 6, on a body of constant shape."""

    plugins = (TcnKinematic,)
    outputs = ("rotations",)
    inputs = 5 * 12

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        shape = Shape(**config["network"])
        if self.window % 2**shape.blocks:
            raise InputError(f"{shape.blocks} blocks cannot each halve a window of {self.window} frames.")
        self.network = TcnNetwork(shape)
        self._smpl: Any = None

    def use_smpl(self, path: Path) -> None:
        self._smpl = load_smpl(path)

    def targets(self, take: Take) -> dict[str, Array]:
        return {"pose": joint_rotations(true_bones(take))}

    def example_inputs(self) -> dict[str, Tensor]:
        return {"features": super().example_inputs()["features"]}

    def loss(self, batch: Batch) -> Tensor:
        weights = self.config["loss"]
        pose, truth = self.network(batch["features"])[:, 0], batch["pose"][:, self.past]
        with torch.autocast(pose.device.type, enabled=False):
            centres, true_centres = (joint_centres(chain(each), _OFFSETS.to(pose)) for each in (pose, truth))
            loss = weights["keypoints"] * distance((centres - true_centres).flatten(1))
            loss = loss + weights["pose"] * distance((pose - truth).flatten(1))
            if self._smpl is not None:
                loss = loss + weights["vertices"] * (self._mesh(pose) - self._mesh(truth)).abs().sum((1, 2))
            return loss.mean()

    def _mesh(self, pose: Tensor) -> Tensor:
        local = torch.eye(3).to(pose).repeat(len(pose), len(JOINTS), 1, 1)
        local[:, ESTIMATED] = pose
        betas = pose.new_zeros(len(pose), self._smpl.num_betas)
        smpl = self._smpl.to(pose.device)
        return smpl(betas=betas, global_orient=local[:, :1], body_pose=local[:, 1:], pose2rot=False).vertices
