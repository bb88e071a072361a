"""Whether what a plugin returned is a pose.

The formulas take a matrix's nine entries, as floats for one pose and as arrays for many. In a process that
has just woken up, plain floats are several times faster than numpy's linear algebra.
"""

import math
from collections.abc import Callable
from itertools import starmap
from typing import Any

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS
from sparse_pose_ros.errors import InputError

_MATRICES = (len(ESTIMATED), 3, 3)
SHAPES = {
    "rotations": _MATRICES,
    "covariance": _MATRICES,
    "world_from_root": (3, 3),
    "position": (3,),
    "contacts": (2,),
}
"""Of the arrays that change from pose to pose."""
_ROUNDING = 4e-3**2  # Of the summed squares of what keeps a matrix from being a rotation.
_SLACK = 1e-7  # rad² by which rounding may take a variance below zero.


class PluginError(InputError):
    """An estimator raised, or returned something that is not a pose."""


def vet(poses: Pose | Poses) -> None:
    """Raise a PluginError that names what is wrong, if anything is. The covariance is made symmetric."""
    leading = () if isinstance(poses, Pose) else np.shape(poses.time)
    for name, shape in SHAPES.items():
        _vet_array(name, getattr(poses, name), leading + shape)
    _vet_array("joints", poses.joints, (len(JOINTS), 3))
    assert poses.world_from_root is not None
    if not (_all(_is_rotation, poses.rotations) and _all(_is_rotation, poses.world_from_root)):
        raise PluginError("The estimator returned matrices that are not rotations.")
    poses.covariance = (poses.covariance + inverse(poses.covariance)) * 0.5
    if not _all(_is_covariance, poses.covariance):
        raise PluginError("The estimator returned a covariance that is not positive semi-definite.")


def _vet_array(name: str, values: Array | None, shape: tuple[int, ...]) -> None:
    if values is None and name not in ("rotations", "covariance"):
        return
    values = np.asarray(values)
    if values.shape != shape:
        raise PluginError(f"The estimator returned {name} of shape {values.shape}, not {shape}.")
    if not (math.isfinite(sum(values.ravel().tolist())) if values.size < 200 else np.isfinite(values).all()):
        raise PluginError(f"The estimator returned NaN or infinity in its {name}.")


def _all(test: Callable[..., Any], matrices: Array) -> bool:
    rows = matrices.reshape(-1, 9)
    if len(rows) <= len(ESTIMATED):
        return all(starmap(test, rows.tolist()))
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(test(*rows.T.astype(float)).all())


def _is_rotation(*entries: Any) -> Any:
    """Two rows of unit length at right angles, and their cross product for the third."""
    a, b, c, d, e, f, g, h, i = entries
    first, second, both = a * a + b * b + c * c - 1.0, d * d + e * e + f * f - 1.0, a * d + b * e + c * f
    x, y, z = b * f - c * e - g, c * d - a * f - h, a * e - b * d - i
    return first * first + second * second + both * both + x * x + y * y + z * z < _ROUNDING


def _is_covariance(*entries: Any) -> Any:
    """The three pivots of a symmetric matrix's Cholesky factorisation are positive; written without division."""
    a, b, c, _, e, f, _, _, i = entries
    a = a + _SLACK
    second, third, mixed = a * (e + _SLACK) - b * b, a * (i + _SLACK) - c * c, a * f - b * c
    return (a > 0.0) & (second > 0.0) & (second * third > mixed * mixed)
