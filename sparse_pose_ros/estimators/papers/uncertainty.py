"""The covariance of a pose: the network's own or a constant one, scaled to fit errors on validation data."""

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
