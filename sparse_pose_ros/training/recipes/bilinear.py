"""Products of many tiny matrices, as a few large products.

ONNX Runtime takes 3 µs for fifteen 3 × 3 products, and 0.4 µs for one product with a constant matrix.
"""

from collections.abc import Callable

import torch
from torch import Tensor


class Bilinear:
    """A function of two flat vectors that is linear in each, applied to rows (..., m) and (..., n)."""

    def __init__(self, function: Callable[[Tensor, Tensor], Tensor], m: int, n: int) -> None:
        table = torch.stack([function(a, b).flatten() for a in torch.eye(m) for b in torch.eye(n)])
        pairs = table.any(1).nonzero()[:, 0]
        self._matrices = torch.eye(m)[:, pairs // n], torch.eye(n)[:, pairs % n], table[pairs]

    def __call__(self, a: Tensor, b: Tensor) -> Tensor:
        left, right, weights = (matrix.to(a.device) for matrix in self._matrices)
        return ((a @ left) * (b @ right)) @ weights
