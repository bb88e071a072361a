"""The graph that the plugin runs for each frame. It sees the body and its mirror image, as a batch of two."""

import torch
from torch import Tensor, nn

from sparse_pose_ros.estimators.stream.features import MIRROR_SIGNS, MIRRORED_SENSORS, PER_SENSOR
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.estimators.stream.network import INPUTS, OUTPUTS
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipes.stream.network import StreamNetwork

_SENSOR_ORDERS = torch.tensor([list(range(len(SENSORS))), MIRRORED_SENSORS])
_SIGNS = torch.stack([torch.ones(PER_SENSOR), torch.from_numpy(MIRROR_SIGNS)])[:, None].repeat(
    1, len(SENSORS), 1
)


class _Step(nn.Module):
    def __init__(self, network: StreamNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor, upper: Tensor, lower: Tensor) -> tuple[Tensor, ...]:
        return self.network.step(features[_SENSOR_ORDERS] * _SIGNS, upper, lower)


def step_graph(network: StreamNetwork) -> Graph:
    """As estimators/stream/network.py runs it."""
    states = [torch.zeros(2, 2 * part.lstm.hidden_size) for part in (network.upper, network.lower)]
    inputs = [torch.ones(len(SENSORS), PER_SENSOR), *states]
    return Graph(_Step(network), dict(zip(INPUTS, inputs, strict=True)), [*OUTPUTS])
