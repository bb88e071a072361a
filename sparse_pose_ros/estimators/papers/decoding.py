"""From the networks' outputs to joint rotations and their covariances."""

from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, PARENTS, all_joints, local_from_global
from sparse_pose_ros.estimators.papers.features import KEYPOINT_GROUPS, keypoints_of
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs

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


_GROUP_STARTS = np.cumsum([0, *map(len, KEYPOINT_GROUPS[:-1])])
_BRIDGED = 2
"""A keypoint counts as seen in a frame if it was seen within this many frames of it."""


@dataclass
class Spread:
    """Measured on `val` after training, and stored with the model."""

    scale: Array
    """(15,) factors of the predicted covariance."""
    residual: Array
    """(15, 3, 3) rad²: stands in for the prediction of networks that make none."""
    when_lost: Array
    """(C, 15) rad² added about every axis while an input of `lost_inputs` is missing."""

    def covariance(self, predicted: Array | None, lost: Array) -> Array:
        """(N, 15, 3, 3) from a prediction of that shape and the (N, C) inputs that were missing."""
        base = self.residual if predicted is None else predicted
        added = (lost[:, :, None] * self.when_lost).max(axis=1)
        return self.scale[:, None, None] * base + added[..., None, None] * np.eye(3)


def absences(frames: Frame | Frames, needs: Needs) -> Array:
    """(..., A) bool: which sensors, and then which keypoints, gave nothing."""
    absent = ~frames.valid.astype(bool)
    if "keypoints" not in needs.signals:
        return absent
    return np.concatenate([absent, ~np.isfinite(keypoints_of(frames)).all(axis=-1)], axis=-1)


def input_count(needs: Needs) -> int:
    """How many inputs `lost_inputs` tells apart."""
    return len(needs.sensors) + ("keypoints" in needs.signals) * (len(KEYPOINT_GROUPS) + 1)


def lost_inputs(absent: Array, wanted: Array, needs: Needs) -> Array:
    """(K, C) bool: which inputs are missing at the K `wanted` frames of `absences` (T, A).

    The C inputs are each sensor and, with a camera, each of KEYPOINT_GROUPS (missing if any of its keypoints
    is) and the camera as a whole (missing if all keypoints are).
    """
    sensors = absent[wanted, : len(needs.sensors)]
    if "keypoints" not in needs.signals:
        return sensors
    nearby = np.clip(wanted[:, None] + np.arange(-_BRIDGED, _BRIDGED + 1), 0, len(absent) - 1)
    unseen = absent[nearby, len(needs.sensors) :].all(axis=1)
    groups = np.logical_or.reduceat(unseen, _GROUP_STARTS, axis=-1)
    return np.concatenate([sensors, groups, unseen.all(axis=-1, keepdims=True)], axis=-1)
