"""Rotations as arrays, with any number of leading axes. Quaternions are (w, x, y, z), angles radians.

scipy's `Rotation` is too slow per call for a live frame, and importing it doubles the time that a node takes
to restart. The tests compare these functions with it.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

CROSS_OF_AXES = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3).astype(np.float32)
"""(9, 3) takes the flat outer product a bᵀ to a × b."""
_SUM_OF_THREE = np.ones((3, 3), dtype=np.float32)


def _stacked(rows: list[list[Array]]) -> Array:
    """(..., M, N) from M rows of N entries (...)."""
    entries: Array = np.array(rows)
    return np.ascontiguousarray(entries.transpose(*range(2, entries.ndim), 0, 1))


def _product_table() -> Array:
    """(16, 10) takes the products qᵢ qⱼ to the nine entries of |q|² R, and to |q|²."""
    table = np.zeros((4, 4, 3, 3))
    table[0, 0] = np.eye(3)  # w² I
    for i, axis in enumerate(np.eye(3), start=1):
        table[0, i] = 2 * np.cross(np.eye(3), axis)  # 2 w [v]×
        for j, other in enumerate(np.eye(3), start=1):
            table[i, j] = 2 * np.outer(axis, other) - (i == j) * np.eye(3)  # 2 v vᵀ - (v · v) I
    return np.column_stack([table.reshape(16, 9), np.eye(4).ravel()]).astype(np.float32)


_PRODUCT_TABLE = _product_table()


def matrix_from_quaternion(quaternion: Array) -> Array:
    """(..., 4) of any non-zero length to (..., 3, 3).

    For q = (w, v), |q|² R = (w² - v · v) I + 2 v vᵀ + 2 w [v]×. That is linear in the products qᵢ qⱼ, so it is
    done as one matrix product, which is several times quicker than entry by entry.
    """
    flat = quaternion.reshape(-1, 4)
    scaled = (flat[:, :, None] * flat[:, None, :]).reshape(-1, 16) @ _PRODUCT_TABLE
    return (scaled[:, :9] / scaled[:, 9:]).reshape(*quaternion.shape[:-1], 3, 3)


def quaternion_from_matrix(matrix: Array) -> Array:
    """(..., 3, 3) to unit (..., 4).

    Every row of 4 q qᵀ is a multiple of q. The one with the largest diagonal entry is the most precise.
    """
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix.astype(float).transpose(-2, -1, *range(matrix.ndim - 2))
    outer = _stacked(
        [
            [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
        ]
    ).reshape(-1, 4, 4)
    best = outer.diagonal(axis1=1, axis2=2).argmax(axis=1)
    row = outer[np.arange(len(outer)), best].reshape(*matrix.shape[:-2], 4)
    return row / np.sqrt((row * row).sum(axis=-1, keepdims=True))


def matrix_from_rotvec(rotvec: ArrayLike) -> Array:
    """The exponential map, (..., 3) to (..., 3, 3)."""
    vectors = np.asarray(rotvec, dtype=float)
    half = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
    return matrix_from_quaternion(
        np.concatenate([np.cos(half), vectors * (np.sinc(half / np.pi) / 2)], axis=-1)
    )


def rotvec_from_matrix(matrix: Array) -> Array:
    """The logarithm, (..., 3, 3) to (..., 3)."""
    w, xyz = np.split(quaternion_from_matrix(matrix), [1], axis=-1)
    half = np.arctan2(np.linalg.norm(xyz, axis=-1, keepdims=True), np.abs(w))
    return xyz * (np.where(w < 0, -2, 2) / np.sinc(half / np.pi))


def orthonormal(axes: Array) -> Array:
    """(N, 3, 3) with the rows x, y and z, from an x and a rough y side by side (N, 6). The x keeps its direction."""
    x, rough_y = axes[:, :3], axes[:, 3:]
    z = _cross(x, rough_y)
    rows = np.concatenate([x, _cross(z, x), z], axis=1).reshape(-1, 3)
    return (rows / np.sqrt((rows * rows).dot(_SUM_OF_THREE))).reshape(-1, 3, 3)


def _cross(a: Array, b: Array) -> Array:
    """np.cross of (N, 3) and (N, 3), in a fifth of its time."""
    return (a[:, :, None] * b[:, None]).reshape(-1, 9).dot(CROSS_OF_AXES)


def about_axis(axis: int, angle: ArrayLike) -> Array:
    """Rotations (..., 3, 3) by `angle` (...) about x, y or z (0, 1, 2)."""
    cos, sin = np.cos(angle), np.sin(angle)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*cos.shape, 3, 3), dtype=cos.dtype)
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = cos
    matrix[..., second, first], matrix[..., first, second] = sin, -sin
    return matrix


def heading_of(matrix: Array) -> Array:
    """The angle (...) of the turn about z that is nearest to each of (..., 3, 3)."""
    return np.arctan2(matrix[..., 1, 0] - matrix[..., 0, 1], matrix[..., 0, 0] + matrix[..., 1, 1])


def twist_about_x(matrix: Array) -> Array:
    """The angle (...) of the turn about x that is nearest to each of (..., 3, 3)."""
    return np.arctan2(matrix[..., 2, 1] - matrix[..., 1, 2], matrix[..., 1, 1] + matrix[..., 2, 2])


def wrap_angle(angle: Array) -> Array:
    """The same angle, from -π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def inverse(matrix: Array) -> Array:
    """The transpose of each of (..., 3, 3)."""
    return matrix.swapaxes(-1, -2)


def rotate(matrix: Array, vector: Array) -> Array:
    """Apply (..., 3, 3) to (..., 3), broadcasting."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def angle_between(a: Array, b: Array) -> Array:
    """The angle (...) of the rotation that takes each of `a` to `b`, both (..., 3, 3)."""
    chord = np.sqrt(np.square(a - b).sum(axis=(-1, -2)) / 8)
    return 2 * np.arcsin(np.minimum(chord, 1.0))


def make_continuous(quaternion: Array) -> Array:
    """Flip signs along the first axis of (T, ..., 4) so that neighbours share a hemisphere."""
    flips = np.where((quaternion[1:] * quaternion[:-1]).sum(axis=-1, keepdims=True) < 0, -1, 1)
    result = quaternion.copy()
    result[1:] *= np.cumprod(flips, axis=0)
    return result
