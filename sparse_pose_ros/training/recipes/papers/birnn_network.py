"""The bidirectional network that Huang et al. (Deep Inertial Poser) and Butt et al. share."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

_SMALLEST_DEVIATION = 0.01


@dataclass(frozen=True)
class Shape:
    """The network's sizes."""

    width: int
    """Of the input layer, and of each direction of the two LSTM layers."""
    head: int
    """Of the dense layers between the LSTMs and the means, and the deviations."""
    dropout: float
    bidirectional: bool = True
    """False is Huang's RNN, which sees only the past."""


class BiRnn(nn.Module):
    """A dense layer, two bidirectional LSTM layers, and a mean and a deviation for each output.

    `used` lists the features that the network reads; left out, it reads all `inputs` of them.
    """

    def __init__(self, shape: Shape, inputs: int, outputs: int, used: list[int] | None = None) -> None:
        super().__init__()
        self.used = used
        inputs = len(used) if used else inputs
        self.embed = nn.Linear(inputs, shape.width)
        nn.init.normal_(self.embed.weight, std=2 / inputs**0.5)
        self.lstm = nn.LSTM(shape.width, shape.width, num_layers=2, bidirectional=shape.bidirectional)
        hidden = shape.width * (2 if shape.bidirectional else 1)
        self.mean, self.deviation = (
            nn.Sequential(nn.Linear(hidden, shape.head), nn.ReLU(), nn.Linear(shape.head, outputs))
            for _ in range(2)
        )

    def forward(self, features: Tensor, wanted: Tensor, masks: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(B, T, inputs) to two of (B, wanted, outputs). `masks` (B, width) drop units of the dense layer."""
        if self.used:
            features = features[..., self.used]
        embedded = self.embed(features.transpose(0, 1)).relu()
        if masks is not None:
            embedded = embedded * masks.to(embedded.dtype)
        hidden = self.lstm(embedded)[0][wanted].transpose(0, 1)
        deviation = functional.softplus(self.deviation(hidden).float() - 1.5) + _SMALLEST_DEVIATION
        return self.mean(hidden).float(), deviation


def gaussian_loss(mean: Tensor, deviation: Tensor, truth: Tensor, beta: float) -> Tensor:
    """Each output's negative log likelihood, up to a constant, weighted by its variance to the power β.

    The papers have β = 0. Any β has the same best mean and deviation, but with β = 0 a small network
    spends itself on the joints that hardly move.
    """
    likelihood = ((truth - mean) / deviation).square() / 2 + torch.log(deviation)
    return likelihood * deviation.detach() ** (2 * beta)
