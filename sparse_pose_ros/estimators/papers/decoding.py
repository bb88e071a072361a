"""From the networks' outputs to joint rotations and their covariances."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, PARENTS, all_joints, local_from_global

_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
"""(3, 3, 3) the cross-product matrices of x, y and z."""


def nearest_rotation(matrices: Array) -> Array:
    """The rotations (..., 3, 3) closest to any matrices."""
    u, _, vt = np.linalg.svd(matrices)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def joint_rotations(root_from_bone: Array) -> Array:
    """The estimated joints' parent_from_joint from their root_from_bone, both (..., 15, 3, 3)."""
    return local_from_global(all_joints(root_from_bone))[..., ESTIMATED, :, :]


def covariance_from_entries(rotations: Array, variance: Array) -> Array:
    """(..., 3, 3) of the turn in a rotation's own axes, from independent variances of its nine entries."""
    jacobian = (rotations[..., None, :, :] @ _GENERATORS).reshape(*rotations.shape[:-2], 3, 9) / 2
    return jacobian * variance[..., None, :] @ inverse(jacobian)


def covariance_from_exponential_map(rotvec: Array, variance: Array) -> Array:
    """The same from independent variances (..., 3) of a rotation vector, through its right Jacobian."""
    angle = np.maximum(np.linalg.norm(rotvec.astype(float), axis=-1), 1e-4)[..., None, None]
    cross = np.tensordot(rotvec, _GENERATORS, 1)
    jacobian = (
        np.eye(3)
        - (1 - np.cos(angle)) / angle**2 * cross
        + (angle - np.sin(angle)) / angle**3 * cross @ cross
    )
    return jacobian * variance[..., None, :] @ inverse(jacobian)


def lineage(joint: int) -> list[int]:
    """A joint and its ancestors up to the pelvis, as indices into JOINTS."""
    return [joint, *lineage(PARENTS[joint])] if joint >= 0 else []


CHAINS = np.array([np.bincount(lineage(joint), minlength=len(PARENTS)) for joint in range(len(PARENTS))])
"""(24, 24) sums bones, each from a joint's parent to the joint, to joint positions."""
