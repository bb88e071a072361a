"""The `stream` network, and the graph that the plugin runs. It knows the trunk and the left limbs, and mirrors them.

It has two parts, for the lower and the upper body. Each sees its own sensors in full and only a summary of the
others, which keeps it from learning whole postures by heart.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from sparse_pose_ros.estimators.stream.decoding import LOWER_BONES, PER_BONE, TRAVEL, UPPER_BONES
from sparse_pose_ros.estimators.stream.features import (
    MIRROR_SIGNS,
    MIRRORED_SENSORS,
    PER_SENSOR,
    SENSORS,
    SUMMARY,
    VALID,
)
from sparse_pose_ros.estimators.stream.network import INPUTS, OUTPUTS
from sparse_pose_ros.training.export import Graph

State = tuple[Tensor, Tensor]
"""An LSTM's hidden and cell state."""


class _Residual(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.widen, self.narrow = nn.Linear(width, hidden), nn.Linear(hidden, width)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.narrow(functional.silu(self.widen(self.norm(x))))


class Recurrent(nn.Module):
    """`before` residual layers, an LSTM of size `memory` that adds to their result, and `after` more."""

    def __init__(
        self, inputs: int, outputs: int, width: int, hidden: int, memory: int, before: int, after: int
    ) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, width)
        self.before = nn.Sequential(*(_Residual(width, hidden) for _ in range(before)))
        self.norm = nn.LayerNorm(width)
        self.lstm = nn.LSTM(width, memory)
        self.recall = nn.Linear(memory, width)
        self.after = nn.Sequential(*(_Residual(width, hidden) for _ in range(after)), nn.LayerNorm(width))
        self.head = nn.Linear(width, outputs)
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            self.head.bias.zero_()
            # Forget gates that start at a range of time scales.
            self.lstm.get_parameter("bias_hh_l0")[memory : 2 * memory] = torch.linspace(0, 4, memory)

    def forward(self, x: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """(T, B, inputs) to (T, B, outputs) and the next state."""
        encoded = self.before(self.embed(x))
        remembered, next_state = self.lstm(self.norm(encoded), state)
        return self.head(self.after(encoded + self.recall(remembered))), next_state

    def step(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """`forward` for one instant (B, inputs), with hidden and cell state side by side (B, 2 · memory).

        The LSTM is spelt out, because ONNX Runtime's own takes twice as long over a single step.
        """
        encoded = self.before(self.embed(x))
        hidden, cell = state.split(self.lstm.hidden_size, 1)
        weight_x, weight_hidden, bias_x, bias_hidden = self.lstm.parameters()
        gates = functional.linear(self.norm(encoded), weight_x, bias_x + bias_hidden)
        gates = torch.addmm(gates, hidden, weight_hidden.T)
        enter, keep, candidate, show = gates.split(self.lstm.hidden_size, 1)
        cell = keep.sigmoid() * cell + enter.sigmoid() * candidate.tanh()
        hidden = show.sigmoid() * cell.tanh()
        return self.head(self.after(encoded + self.recall(hidden))), torch.cat([hidden, cell], 1)


_TRUNK = ["pelvis", "sternum", "head"]
_LEGS = [f"{side}_{part}" for side in ("left", "right") for part in ("thigh", "shank", "foot")]
_LEFT_ARM = ["left_shoulder", "left_upper_arm", "left_forearm", "left_hand"]
_RIGHT_ARM = ["right_upper_arm", "right_forearm", "right_hand"]


class _Part(Recurrent):
    def __init__(self, own: list[str], others: list[str], outputs: int, sizes: dict[str, int]) -> None:
        super().__init__(len(own) * PER_SENSOR + len(others) * SUMMARY, outputs, **sizes)
        places = torch.arange(len(SENSORS) * PER_SENSOR).reshape(len(SENSORS), PER_SENSOR)
        in_full, summaries = (places[[SENSORS.index(name) for name in names]] for names in (own, others))
        self._columns = torch.cat([in_full.flatten(), summaries[:, :SUMMARY].flatten()])

    def select(self, x: Tensor) -> Tensor:
        """This part's input, from every sensor's features side by side (N, 17 · PER_SENSOR)."""
        return x.gather(1, self._columns.to(x.device).expand(len(x), -1))


class StreamNetwork(nn.Module):
    """From features to PER_BONE outputs for each bone, followed by TRAVEL."""

    mean: Tensor
    scale: Tensor

    def __init__(self, lower_width: int = 128, lower_hidden: int = 192, **upper: int) -> None:
        """Takes the sizes of `Recurrent` for the upper part, and the two in which the lower differs."""
        super().__init__()
        lower = upper | {"width": lower_width, "hidden": lower_hidden}
        self.register_buffer("mean", torch.zeros(len(SENSORS), PER_SENSOR))
        self.register_buffer("scale", torch.ones(len(SENSORS), PER_SENSOR))
        forearms, shanks = ["left_forearm", "right_forearm"], ["left_shank", "right_shank"]
        self.upper = _Part(_TRUNK + _LEFT_ARM, _RIGHT_ARM + shanks, len(UPPER_BONES) * PER_BONE, upper)
        self.lower = _Part(_TRUNK + _LEGS, forearms, len(LOWER_BONES) * PER_BONE + TRAVEL, lower)

    def fit_scales(self, x: Tensor) -> None:
        """Standardise each sensor's features by those of `x` (N, 17, PER_SENSOR) in which it is valid."""
        for sensor in range(len(SENSORS)):
            seen = x[x[:, sensor, VALID] > 0, sensor]
            if len(seen) > 1:
                self.mean[sensor, 2:] = seen.mean(0)[2:]  # The flags stay as they are.
                self.scale[sensor, 2:] = 1 / seen.std(0).clamp(min=0.25)[2:]

    def forward(
        self, x: Tensor, upper: State | None = None, lower: State | None = None
    ) -> tuple[Tensor, State, State]:
        """Features (T, B, 17, PER_SENSOR) and each part's state, to outputs (T, B, n) and the next states."""
        flat = self._standardised(x)
        upper_outputs, next_upper = self.upper(self.upper.select(flat).unflatten(0, x.shape[:2]), upper)
        lower_outputs, next_lower = self.lower(self.lower.select(flat).unflatten(0, x.shape[:2]), lower)
        return torch.cat([upper_outputs, lower_outputs], 2), next_upper, next_lower

    def step(self, x: Tensor, upper: Tensor, lower: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`forward` for one instant, with states as `Recurrent.step` has them."""
        x = self._standardised(x)
        upper_outputs, next_upper = self.upper.step(self.upper.select(x), upper)
        lower_outputs, next_lower = self.lower.step(self.lower.select(x), lower)
        return torch.cat([upper_outputs, lower_outputs], 1), next_upper, next_lower

    def _standardised(self, x: Tensor) -> Tensor:
        """(N, 17 · PER_SENSOR). An absent sensor's features stay zero."""
        return ((x - x[..., VALID : VALID + 1] * self.mean) * self.scale).reshape(-1, self.mean.numel())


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
