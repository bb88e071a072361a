"""IMUNet, VideoNet and FusionNet (Shin, Li and Halilaj, 2023): raw IMUs, 3-D keypoints, or both."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, heading_of, inverse, matrix_from_rotvec, rotate
from sparse_pose_ros.body.skeleton import (
    ROS_FROM_SMPL,
    bone_offsets,
    rest_joints,
)
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.papers.decoding import CHAINS, joint_rotations, nearest_rotation
from sparse_pose_ros.estimators.papers.features import (
    KEYPOINT_FEATURES,
    RATE_UNIT,
    THIRTEEN_SENSORS,
    centred_keypoints,
    face_forward,
    raw_readings,
)
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs

_RAW = ("angular_velocity", "acceleration", "bone_axes")
_BONES = bone_offsets(rest_joints())[1:]
USUAL_LENGTHS = np.linalg.norm(_BONES, axis=1)
_SHORTEST_BONE = 0.01  # m


def sees_keypoints(windows: Array) -> Array:
    """(B,) whether any keypoint was seen in each of `windows` (B, T, F), whose last features are keypoints."""
    return np.count_nonzero(windows[..., -KEYPOINT_FEATURES:], axis=(1, 2)) > 0


class _Shin(Windowed):
    """The body's heading comes from the camera. Without one it follows the pelvis gyroscope, if there is one."""

    def __init__(self, model: str | Model | None = None):
        super().__init__(model)  # The window is part of what the network has learned.

    def reset(self) -> None:
        super().reset()
        self._heading = 0.0
        self._level: Array | None = None
        self._lengths, self._count = np.zeros_like(USUAL_LENGTHS), 0

    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        """Bones, the vertical in the root's axes, bone lengths, and the root's heading as cosine and sine.

        Where no camera tells the heading, both of those are zero.
        """
        facing, sees = np.zeros(len(windows)), np.zeros(len(windows), dtype=bool)
        if "keypoints" in self.needs.signals:
            windows, facing = face_forward(windows)
            sees = sees_keypoints(windows)
        bones, axes, lengths = self._network(features=windows, wanted=wanted)
        up = axes[..., 0]
        forward = rotate(_level_from_root(up), axes[..., 1])
        heading = facing.repeat(len(wanted)) - np.arctan2(forward[:, 1], forward[:, 0])
        direction = np.stack([np.cos(heading), np.sin(heading)], axis=1) * sees.repeat(len(wanted))[:, None]
        return [bones, up, lengths, direction]

    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        bones, up, lengths, direction = outputs
        self._lengths, self._count = self._lengths + lengths.sum(axis=0), self._count + len(lengths)
        level = _level_from_root(up)
        seen = np.where(direction.any(axis=1), np.arctan2(direction[:, 1], direction[:, 0]), np.nan)
        pelvis_rate = features[:, :3] * (RATE_UNIT if self.needs.sensors else 0)
        root = about_axis(2, self._headings(level, seen, pelvis_rate)) @ level
        return Estimate(joint_rotations(nearest_rotation(bones)), world_from_root=root)

    def body_shape(self) -> Array:
        lengths = np.maximum(self._lengths / self._count, _SHORTEST_BONE)
        offsets = np.concatenate([np.zeros((1, 3)), _BONES * (lengths / USUAL_LENGTHS)[:, None]])
        return CHAINS @ offsets

    def _headings(self, level: Array, seen: Array, rate: Array) -> Array:
        """(N,) radians: those `seen` by the camera and, where they are NaN, the gyroscope's `rate` summed up."""
        before = np.concatenate([level[:1] if self._level is None else self._level, level[:-1]])
        turns = heading_of(before @ matrix_from_rotvec(rate / self.needs.rate) @ inverse(level))
        headings = np.empty(len(seen))
        for index, measured in enumerate(seen):
            self._heading = self._heading + turns[index] if np.isnan(measured) else measured
            headings[index] = self._heading
        self._level = level[-1:]
        return headings


def _level_from_root(up: Array) -> Array:
    """(N, 3, 3) world_from_root of a pelvis that faces x, given the vertical `up` (N, 3) in its own axes."""
    axis = np.cross(up, (0, 1, 0))
    sine = np.maximum(np.linalg.norm(axis, axis=1), 1e-9)
    return ROS_FROM_SMPL @ matrix_from_rotvec(axis * (np.arctan2(sine, up[:, 1]) / sine)[:, None])


class ImuNet(_Shin):
    """Angular rate and acceleration of 13 sensors, roughly in their bones' axes."""

    name = "imunet"
    needs = Needs(THIRTEEN_SENSORS, _RAW)
    features = staticmethod(raw_readings)


class VideoNet(_Shin):
    """Noisy 3-D joint centres from cameras."""

    name = "videonet"
    needs = Needs((), ("keypoints",))
    features = staticmethod(centred_keypoints)


class FusionNet(_Shin):
    """The inputs of imunet and videonet together."""

    name = "fusionnet"
    needs = Needs(THIRTEEN_SENSORS, (*_RAW, "keypoints"))

    @staticmethod
    def features(frames: Frame | Frames) -> Array:
        return np.concatenate([raw_readings(frames), centred_keypoints(frames)], axis=-1)
