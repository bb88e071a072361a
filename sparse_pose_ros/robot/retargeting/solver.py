"""One step of the joints: least squares within bounds and inequalities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import require

_UNBOUNDED = 1e30
_HARD, _SOFT = 0, 8  # DAQP's codes for a constraint.


class Rows(NamedTuple):
    """A step x (N,) should bring `matrix` (R, N) · x to `values` (R,), or as an inequality, to at least that."""

    matrix: Array
    values: Array

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """One below the other."""
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def widened(self, count: int) -> "Rows":
        """For this many more unknowns, which do not come into them."""
        return Rows(np.hstack([self.matrix, np.zeros((len(self.values), count))]), self.values)


def solve(
    tasks: Rows, damping: float | Array, lower: Array, upper: Array, constraints: Rows | None = None
) -> Array | None:
    """The step that best fulfils `tasks`, or None if none was found.

    The bounds are always kept. The `constraints` give way, as little as possible, only if the bounds demand it.
    """
    count = len(lower)
    matrix, least = constraints or Rows(np.empty((0, count)), np.empty(0))
    hessian = tasks.matrix.T @ tasks.matrix + damping * np.eye(count)
    gradient = -tasks.matrix.T @ tasks.values
    if not all(np.isfinite(each).all() for each in (hessian, gradient, matrix, least)):
        return None
    step, _, outcome, _ = require("daqp", "robot").solve(
        hessian,
        gradient,
        np.ascontiguousarray(matrix),
        np.concatenate([np.minimum(upper, _UNBOUNDED), np.full(len(least), _UNBOUNDED)]),
        np.concatenate([np.maximum(lower, -_UNBOUNDED), least]),
        np.array([_HARD] * count + [_SOFT] * len(least), dtype=np.intc),
    )
    return np.clip(step, lower, upper) if outcome > 0 and np.isfinite(step).all() else None
