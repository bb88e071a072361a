"""Muon for processors without bfloat16. PyTorch's always computes in it, and they emulate it ten times slower."""

from typing import Any

import torch
from torch import Tensor


class Float32Muon(torch.optim.Muon):
    """Takes the steps of `torch.optim.Muon(adjust_lr_fn="match_rms_adamw")`, and shares its checkpoints."""

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        """One update of every weight that has a gradient."""
        for group in self.param_groups:
            rate, kept = group["lr"], group["momentum"]
            for weight in group["params"]:
                if weight.grad is not None:
                    momentum = self.state[weight].setdefault("momentum_buffer", torch.zeros_like(weight))
                    momentum.lerp_(weight.grad, 1 - kept)
                    update = _orthogonalised(weight.grad.lerp(momentum, kept), group)
                    weight.mul_(1 - rate * group["weight_decay"])
                    weight.add_(update, alpha=-0.2 * rate * max(weight.shape) ** 0.5)


def _orthogonalised(matrix: Tensor, settings: dict[str, Any]) -> Tensor:
    """With its singular values brought near one, by Newton-Schulz iterations."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T, settings).T
    a, b, c = settings["ns_coefficients"]
    matrix = matrix / matrix.norm().clamp(min=settings["eps"])
    for _ in range(settings["ns_steps"]):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
