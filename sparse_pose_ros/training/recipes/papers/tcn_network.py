"""The temporal convolutional encoder and kinematic regression decoder."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sparse_pose_ros.body.skeleton import ESTIMATED
from sparse_pose_ros.errors import unknown_name
from sparse_pose_ros.estimators.papers.decoding import lineage
from sparse_pose_ros.training.recipes.papers.geometry import SIX_D_IDENTITY, matrix_from_six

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
