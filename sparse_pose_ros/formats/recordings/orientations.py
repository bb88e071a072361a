"""The forms in which vendors export an orientation, each turned into quaternions (w, x, y, z)."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, quaternion_from_matrix


def quaternions_from(values: Array) -> Array:
    """(N, 4) from quaternions, row-major matrices (N, 9), or roll, pitch and yaw in degrees (N, 3)."""
    if values.shape[1] == 4:
        return values
    return quaternion_from_matrix(_matrices(values))


def _matrices(values: Array) -> Array:
    if values.shape[1] == 9:  # An all-zero matrix is no rotation at all.
        return np.where(values.any(axis=1, keepdims=True), values, np.nan).reshape(-1, 3, 3)
    roll, pitch, yaw = np.radians(values.T)
    return about_axis(2, yaw) @ about_axis(1, pitch) @ about_axis(0, roll)


def turned(turn: Array, quaternions: Array) -> Array:
    """(N, 4) orientations in another world, given that world's rotation (3, 3) from the present one."""
    w, x, y, z = quaternion_from_matrix(turn)
    return quaternions @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])
