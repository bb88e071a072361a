"""The networks' inputs, (..., F) for one frame or for many. Training and live use share this code.

What a lost sensor or an unseen keypoint would have given is zero.
"""

import math
from typing import Annotated

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.sensing.frame import Frame, Frames
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.validation import between, checked

_SIDES = ("left", "right")
THIRTEEN_SENSORS = (
    "pelvis",
    "head",
    "sternum",
    *(f"{side}_{part}" for side in _SIDES for part in ("upper_arm", "forearm", "thigh", "shank", "foot")),
)
KEYPOINT_GROUPS = (
    ("pelvis", "neck", "head"),
    *((f"{side}_shoulder", f"{side}_elbow", f"{side}_wrist") for side in _SIDES),
    *((f"{side}_hip", f"{side}_knee", f"{side}_ankle", f"{side}_foot") for side in _SIDES),
)
DETECTED_JOINTS = tuple(name for group in KEYPOINT_GROUPS for name in group)
"""The joint centres that the networks read: those that pose detectors usually give."""
_DETECTED_INDICES = [JOINTS.index(name) for name in DETECTED_JOINTS]
KEYPOINT_FEATURES = 4 * len(DETECTED_JOINTS)

_TRUNK = np.array([float(name.endswith(("hip", "shoulder"))) for name in DETECTED_JOINTS])
_LEFTWARD = _TRUNK * [1 if name.startswith("left") else -1 for name in DETECTED_JOINTS]
_LARGEST_ACCELERATION_M_PER_S2 = 60.0
_LARGEST_RATE_RAD_PER_S = 20.0
RATE_UNIT = 3.0  # rad/s
_LONGEST_REACH = 2.0  # m
_LENGTH_UNIT = 0.3  # m


def root_relative(frames: Frame | Frames, acceleration_unit: float) -> Array:
    """Huang's eqs. 9 and 10: for each of five sensors, a rotation matrix and an acceleration."""
    acceleration = _limit(frames.acceleration[..., 1:, :] - frames.acceleration[..., :1, :])
    matrices = frames.orientation[..., 1:, :, :].reshape(*acceleration.shape[:-1], 9)
    return _joined([matrices, acceleration / acceleration_unit], frames.valid[..., 1:])


def six_parameters(frames: Frame | Frames) -> Array:
    """Butt's appendix A: r11, r21, r31, r32, r33 and r22 of five root-normalised orientations."""
    entries = frames.orientation[..., 1:, (0, 1, 2, 2, 2, 1), (0, 0, 0, 1, 2, 1)]
    return _joined([entries], frames.valid[..., 1:])


def tilt_and_rate(frames: Frame | Frames) -> Array:
    """For each of six sensors, r31, r32 and r33 in the z-up world and the angular rate in its own axes."""
    tilt = np.einsum("...i,...sij->...sj", frames.world_from_root[..., 2, :], frames.orientation)
    return _joined([tilt, _rate(frames)], frames.valid)


def raw_readings(frames: Frame | Frames) -> Array:
    """For each sensor, angular rate and acceleration with gravity, in its own axes."""
    return _joined([_rate(frames), _limit(frames.acceleration) / GRAVITY], frames.valid)


def keypoints_of(frames: Frame | Frames) -> Array:
    """(..., 17, 3) the DETECTED_JOINTS, NaN where unseen."""
    if frames.keypoints is None:
        return np.full((*np.shape(frames.time), len(DETECTED_JOINTS), 3), np.nan)
    return frames.keypoints[..., _DETECTED_INDICES, :]


def centred_keypoints(frames: Frame | Frames) -> Array:
    """For each of DETECTED_JOINTS, its position about the middle of the trunk, and a one for being seen."""
    points = keypoints_of(frames)
    seen = np.asarray(np.isfinite(points).all(axis=-1))
    points = np.where(seen[..., None], points, 0)
    weights = (seen * (_TRUNK + 0.01))[..., None]
    centre = (points * weights).sum(-2, keepdims=True) / np.maximum(weights.sum(-2, keepdims=True), 1e-6)
    centred = np.clip(points - centre, -_LONGEST_REACH, _LONGEST_REACH) / _LENGTH_UNIT
    return _joined([centred, np.ones_like(weights)], seen)


def face_forward(windows: Array) -> tuple[Array, Array]:
    """Turn the keypoints, the last features of `windows` (B, T, F), so that the trunk faces x on average.

    Returns the turned windows, and the headings (B,) in radians that the trunks had.
    """
    points = windows[..., -KEYPOINT_FEATURES:].reshape(*windows.shape[:2], -1, 4).copy()
    left = np.einsum("btki,k->bi", points[..., :2], _LEFTWARD)
    heading = np.arctan2(-left[:, 0], left[:, 1]).astype(np.float32)
    points[..., :3] = points[..., :3] @ about_axis(2, heading)[:, None]
    turned = points.reshape(*windows.shape[:2], -1)
    return np.concatenate([windows[..., :-KEYPOINT_FEATURES], turned], axis=-1), heading


def _limit(acceleration: Array) -> Array:
    return np.clip(acceleration, -_LARGEST_ACCELERATION_M_PER_S2, _LARGEST_ACCELERATION_M_PER_S2)


def _rate(frames: Frame | Frames) -> Array:
    return np.clip(frames.angular_velocity, -_LARGEST_RATE_RAD_PER_S, _LARGEST_RATE_RAD_PER_S) / RATE_UNIT


def _joined(parts: list[Array], present: Array) -> Array:
    values = np.concatenate(parts, axis=-1) * present[..., None]
    return values.reshape(*values.shape[:-2], -1).astype(np.float32)


class AccelerationFilter:
    """Two first-order low-pass filters in a row, each with a time constant of `seconds`; zero turns them off."""

    def __init__(self, seconds: float, rate: float) -> None:
        seconds = checked(seconds, Annotated[float, between(0, 1)], "The option 'smoothing'")
        self._memory = math.exp(-1 / (seconds * rate)) if seconds else 0.0
        self.reset()

    def reset(self) -> None:
        """Start from rest."""
        self._first = self._second = np.zeros(3)

    def apply(self, features: Array) -> Array:
        """The next frames of `root_relative` features (T, F), with their accelerations filtered."""
        sensors = features.reshape(len(features), -1, 12).copy()
        for acceleration in sensors[..., 9:]:
            self._first = acceleration + self._memory * (self._first - acceleration)
            self._second = self._first + self._memory * (self._second - self._first)
            acceleration[:] = self._second
        sensors *= sensors[..., :9].any(axis=-1, keepdims=True)  # A lost sensor's features stay zero.
        return sensors.reshape(features.shape)
