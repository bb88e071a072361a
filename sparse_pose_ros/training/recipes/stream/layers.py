"""Residual layers around one LSTM."""

import torch
from torch import Tensor, nn
from torch.nn import functional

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
