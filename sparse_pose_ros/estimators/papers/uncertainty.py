"""From what a network says of its error, if anything, to a covariance that held on validation data."""

from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.papers.features import KEYPOINT_GROUPS, keypoints_of
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs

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
    """The C of `lost_inputs`."""
    return len(needs.sensors) + ("keypoints" in needs.signals) * (len(KEYPOINT_GROUPS) + 1)


def lost_inputs(absent: Array, wanted: Array, needs: Needs) -> Array:
    """(B, K, C) bool at the K `wanted` frames of windows of `absences` (B, T, A).

    The C inputs are each sensor and, with a camera, any keypoint of each group and all keypoints at once.
    """
    sensors = absent[:, wanted, : len(needs.sensors)]
    if "keypoints" not in needs.signals:
        return sensors
    nearby = np.clip(wanted[:, None] + np.arange(-_BRIDGED, _BRIDGED + 1), 0, absent.shape[1] - 1)
    unseen = absent[:, nearby, len(needs.sensors) :].all(axis=2)
    groups = np.logical_or.reduceat(unseen, _GROUP_STARTS, axis=-1)
    return np.concatenate([sensors, groups, unseen.all(axis=-1, keepdims=True)], axis=-1)
