"""Training IMUNet, VideoNet and FusionNet."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sparse_pose_ros.body.rotations import Array, about_axis, inverse
from sparse_pose_ros.body.skeleton import JOINTS, MIRRORED, bone_offsets
from sparse_pose_ros.estimators.papers.decoding import CHAINS
from sparse_pose_ros.estimators.papers.features import KEYPOINT_FEATURES, KEYPOINT_GROUPS, face_forward
from sparse_pose_ros.estimators.papers.shin import FusionNet, ImuNet, VideoNet, sees_keypoints
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.paper_conditions import MISPLACED, add_camera_noise
from sparse_pose_ros.evaluation.wear import Take, wear_sensors
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.geometry import distance, joint_centres, rotation_angle
from sparse_pose_ros.training.recipes.papers.shin_network import Shape, Shin, body
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, outage, true_bones


class ShinRecipe(WindowedRecipe):
    """Eqs. 2 to 4, on every regressor's output."""

    plugins = (ImuNet, VideoNet, FusionNet)
    outputs = ("bones", "axes", "lengths")
    network: Shin

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._video = "keypoints" in self.needs.signals
        self.inputs = 6 * len(self.needs.sensors) + self._video * KEYPOINT_FEATURES
        self.network = Shin(
            Shape(**config["network"]), self.window, imu=bool(self.needs.sensors), video=self._video
        )

    def synthesise(self, excerpt: Excerpt, rng: np.random.Generator) -> Take:
        wear = replace(MISPLACED, mounting=self.config["augmentation"]["misplacement"], placement=0.03)
        take = wear_sensors(_resized(excerpt, rng), self.needs, wear, rng)
        if take.frames.keypoints is not None:
            add_camera_noise(take, rng)
            _add_gaps(take.frames.keypoints, self.config["augmentation"]["gaps"], rng)
        return take

    def targets(self, take: Take) -> dict[str, Array]:
        offsets = np.broadcast_to(bone_offsets(take.joints), take.positions.shape)
        return {"bones": true_bones(take), "root": take.world_from_bone[:, 0], "offsets": offsets}

    def prepare(self, windows: dict[str, Array]) -> dict[str, Array]:
        windows["has_heading"] = np.zeros(len(windows["root"]), np.float32)
        if self._video:
            windows["features"], heading = face_forward(windows["features"])
            windows["root"] = inverse(about_axis(2, heading))[:, None] @ windows["root"]
            windows["has_heading"] += sees_keypoints(windows["features"])
        return windows

    def loss(self, batch: Batch) -> Tensor:
        estimates = self.network.estimates(batch["features"], batch["wanted"])
        with torch.autocast(estimates[0].device.type, enabled=False):
            true_centres = joint_centres(batch["bones"], batch["offsets"])
            losses = [self._body_loss(estimate, batch, true_centres) for estimate in estimates]
        return losses[-1] + self.config["loss"]["unimodal"] * sum(losses[:-1])

    def _body_loss(self, estimate: Tensor, batch: Batch, true_centres: Tensor) -> Tensor:
        weights = self.config["loss"]
        bones, axes, lengths = body(estimate)
        true_lengths = distance(batch["offsets"])
        stretch = torch.cat([true_lengths[..., :1], lengths], dim=-1) / true_lengths
        centres = joint_centres(bones, batch["offsets"] * stretch[..., None])
        tilt = distance(axes[..., 0] - batch["root"][..., 2, :])
        heading = distance(axes[..., 1] - batch["root"][..., 0, :]) * batch["has_heading"][:, None]
        pose = torch.cat([rotation_angle(bones, batch["bones"]), (tilt + heading)[..., None]], dim=-1)
        return (
            weights["pose"] * pose.mean()
            + weights["centres"] * distance(centres - true_centres).mean()
            + weights["shape"] * distance(lengths - true_lengths[..., 1:]).mean()
        )


def _resized(excerpt: Excerpt, rng: np.random.Generator) -> Excerpt:
    """The same movement on a body of another size and other proportions; the corpus has few."""
    size, bones = rng.uniform(0.85, 1.15), rng.normal(1, 0.07, (len(JOINTS), 1))
    joints = CHAINS @ (bone_offsets(excerpt.joints) * size * (bones + bones[MIRRORED]) / 2)
    return replace(excerpt, trans=excerpt.trans * np.float32(size), joints=joints.astype(np.float32))


def _add_gaps(keypoints: Array, share: float, rng: np.random.Generator) -> None:
    """Each in a `share` of takes: a slower camera, single joints missed, a limb hidden, no camera."""
    length = len(keypoints)
    slower, missed, hidden, blind = rng.random(4) < share * np.array([1, 1, 1, 0.4])
    if slower:
        keypoints[np.diff(np.floor(np.arange(length + 1) * rng.uniform(0.25, 1) + rng.random())) == 0] = (
            np.nan
        )
    if missed:
        keypoints[rng.random(keypoints.shape[:2]) < rng.uniform(0, 0.15)] = np.nan
    if hidden:
        group = KEYPOINT_GROUPS[rng.integers(len(KEYPOINT_GROUPS))]
        joints = [JOINTS.index(name) for name in group[rng.integers(len(group)) :]]
        keypoints[outage(length, rng), joints] = np.nan
    if blind:
        keypoints[outage(length, rng)] = np.nan
