"""IMUNet, VideoNet and FusionNet (Shin, Li and Halilaj), and how they are trained.

Feature maps are (B, time, space, width). The departures from the paper, of which the preset `paper` undoes those
marked †:

- † No dropout and one attention layer, since the networks are small. Little else would then mix sensors or keypoints,
  so the first convolution mixes them all. The other two have a skip connection.
- † IMUNet's and VideoNet's regressor corrects its estimate twice, from the T-pose, so that one regressor serves all.
  The paper iterates in FusionNet only, whose two unimodal regressors here iterate too.
- Without SMPL, shape is 23 bone lengths, averaged since the start. The pose loss covers the 15 bones and the root.
- Keypoints are centred, turned to face one way in each window, flagged when unseen, and trained with gaps, because
  live cameras stand anywhere and miss frames. All joints get the same noise; the paper gives none by joint.
- The paper does not say how FusionNet matches 13 sensors with 17 keypoints. Here each place attends to the other
  modality's mean, and pooling pairs a sensor with the keypoint at its bone's end, leaving out hips and shoulders.
- IMUNet integrates the root's heading from the pelvis gyroscope. Raw sensors cannot observe it, so it drifts.
- The paper states none of these, so the preset's are ours: the window, the merged width, the iterations, the dropout
  rate, the batch, the optimiser and its schedule (Huang's), and the loss weights.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sparse_pose_ros.body.rotations import Array, about_axis, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, MIRRORED, bone_offsets
from sparse_pose_ros.estimators.papers.decoding import CHAINS
from sparse_pose_ros.estimators.papers.features import (
    DETECTED_JOINTS,
    KEYPOINT_FEATURES,
    KEYPOINT_GROUPS,
    THIRTEEN_SENSORS,
    face_forward,
)
from sparse_pose_ros.estimators.papers.shin import USUAL_LENGTHS, FusionNet, ImuNet, VideoNet, sees_keypoints
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.paper_conditions import MISPLACED, add_camera_noise
from sparse_pose_ros.evaluation.wear import Take, wear_sensors
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.geometry import (
    SIX_D_IDENTITY,
    distance,
    joint_centres,
    matrix_from_six,
    rotation_angle,
)
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, outage, true_bones

OUTPUTS = [6 * len(ESTIMATED), 6, len(JOINTS) - 1]
"""A body's parameters: root_from_bone and the root's own rotation, both in 6-D, and bone lengths."""
_KEYPOINT_OF = {
    "sternum": "neck",
    "upper_arm": "elbow",
    "forearm": "wrist",
    "thigh": "knee",
    "shank": "ankle",
}
_NEAREST = [
    DETECTED_JOINTS.index(
        next((sensor.replace(*pair) for pair in _KEYPOINT_OF.items() if pair[0] in sensor), sensor)
    )
    for sensor in THIRTEEN_SENSORS
]
"""For each sensor, the keypoint at the end of its bone: the two are pooled."""


@dataclass(frozen=True)
class Shape:
    """The networks' sizes."""

    width: int
    """Features per sensor or joint centre."""
    layers: int
    heads: int
    merged: int
    """Features per frame, in the 1-D transformer and the regressors."""
    iterations: int
    dropout: float


class Attention(nn.Module):
    """A pre-norm transformer layer on (N, tokens, width), attending to itself or to `context`."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.size = heads, width // heads
        self.norm = nn.LayerNorm(width)
        self.query, self.key, self.value, self.out = (nn.Linear(width, width) for _ in range(4))
        self.mlp = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )

    def forward(self, tokens: Tensor, context: Tensor | None = None) -> Tensor:
        normed = self.norm(tokens)
        context = normed if context is None else self.norm(context)
        query, key, value = (
            part.reshape(part.shape[0], -1, self.heads, self.size).transpose(1, 2)
            for part in (self.query(normed), self.key(context), self.value(context))
        )
        weights = (query @ key.transpose(2, 3) * self.size**-0.5).softmax(-1)
        tokens = tokens + self.out((weights @ value).transpose(1, 2).flatten(2))
        return tokens + self.mlp(tokens)


class SpaceTime(nn.Module):
    """The 2-D attention of fig. 4B: across space within each frame, then across time."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.space, self.time = (Attention(shape.width, shape.heads) for _ in range(2))

    def forward(self, grid: Tensor, other: Tensor | None = None) -> Tensor:
        """With `other`, cross-attention: to its places in the same frame, then to its frames."""
        grid = self.space(grid.flatten(0, 1), None if other is None else other.flatten(0, 1)).view_as(grid)
        tracks = grid.transpose(1, 2)
        context = None if other is None else other.mean(2)[:, None].expand_as(tracks).flatten(0, 1)
        return self.time(tracks.flatten(0, 1), context).view_as(tracks).transpose(1, 2)


class Encoder(nn.Module):
    """One modality: convolutions over time of kernels 1, 3 and 5, then space-time self-attention."""

    def __init__(self, places: int, channels: int, window: int, shape: Shape) -> None:
        super().__init__()
        self.places, self.width = places, shape.width
        self.first = nn.Linear(places * channels, places * shape.width)  # The convolution of kernel 1.
        self.first_norm = nn.BatchNorm2d(shape.width)
        self.convolutions = nn.Sequential()
        for kernel in (3, 5):
            convolution = nn.Conv2d(shape.width, shape.width, (kernel, 1), padding=(kernel // 2, 0))
            self.convolutions.extend([convolution, nn.ReLU(), nn.BatchNorm2d(shape.width)])
        self.where = nn.Parameter(0.3 * torch.randn(places, shape.width))
        self.when = nn.Parameter(0.3 * torch.randn(window, 1, shape.width))
        self.attention = nn.Sequential(*(SpaceTime(shape) for _ in range(shape.layers)))

    def forward(self, signals: Tensor) -> Tensor:
        """(B, T, places × channels) to a feature map."""
        grid = self.first(signals).relu()
        grid = self.first_norm(grid.reshape(grid.shape[0], -1, self.places, self.width).permute(0, 3, 1, 2))
        grid = (grid + self.convolutions(grid)).permute(0, 2, 3, 1)
        return self.attention(grid + (self.where + self.when).to(grid.dtype))


class Regressor(nn.Module):
    """A 1-D transformer over time, then eq. 1: linear layers that correct an estimate again and again."""

    def __init__(self, features: int, shape: Shape) -> None:
        super().__init__()
        self.iterations = shape.iterations
        self.merge = nn.Linear(features, shape.merged)
        self.attention = nn.Sequential(*(Attention(shape.merged, shape.heads) for _ in range(shape.layers)))
        last = nn.Linear(shape.merged, sum(OUTPUTS))
        nn.init.normal_(last.weight, std=0.01)
        self.correct = nn.Sequential(
            nn.Linear(sum(OUTPUTS) + shape.merged, shape.merged), nn.GELU(), nn.Dropout(shape.dropout), last
        )

    def forward(self, features: Tensor, estimate: Tensor, wanted: Tensor) -> Tensor:
        features = self.attention(self.merge(features))[:, wanted]
        estimate = estimate.expand(features.shape[0], features.shape[1], -1)
        for _ in range(self.iterations):
            estimate = estimate + self.correct(torch.cat([estimate.to(features.dtype), features], dim=-1))
        return estimate


class Unimodal(nn.Module):
    """An encoder and a regressor that starts from the T-pose."""

    start: Tensor

    def __init__(self, places: int, channels: int, window: int, shape: Shape) -> None:
        super().__init__()
        self.encoder = Encoder(places, channels, window, shape)
        self.regressor = Regressor(places * shape.width, shape)
        upright = torch.tensor([0.0, 1.0, 0.0, 0.0, 0.0, 1.0])
        start = torch.cat([SIX_D_IDENTITY.repeat(len(ESTIMATED)), upright, torch.zeros(OUTPUTS[2])])
        self.register_buffer("start", start, persistent=False)

    def regress(self, grid: Tensor, wanted: Tensor) -> Tensor:
        """A feature map to body parameters (B, wanted, sum(OUTPUTS))."""
        return self.regressor(grid.flatten(2), self.start, wanted)


class Shin(nn.Module):
    """IMUNet, VideoNet or, with both inputs, FusionNet."""

    def __init__(self, shape: Shape, window: int, *, imu: bool, video: bool) -> None:
        super().__init__()
        self.imu = Unimodal(len(THIRTEEN_SENSORS), 6, window, shape) if imu else None
        self.video = Unimodal(len(DETECTED_JOINTS), 4, window, shape) if video else None
        if imu and video:
            self.to_video, self.to_imu = (
                nn.ModuleList(SpaceTime(shape) for _ in range(shape.layers)) for _ in range(2)
            )
            self.fused = Regressor(len(THIRTEEN_SENSORS) * shape.width, shape)

    def forward(self, features: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, T, IMU features then keypoint features) to the `body` at the `wanted` frames."""
        return body(self.estimates(features, wanted)[-1])

    def estimates(self, features: Tensor, wanted: Tensor) -> list[Tensor]:
        """The body parameters of each regressor that is needed, the final ones last."""
        if self.video is None:
            assert self.imu is not None
            return [self.imu.regress(self.imu.encoder(features), wanted)]
        video = self.video.encoder(features[..., -KEYPOINT_FEATURES:])
        estimates = [self.video.regress(video, wanted)]
        if self.imu is None:
            return estimates
        imu = self.imu.encoder(features[..., :-KEYPOINT_FEATURES])
        if self.training:
            estimates.insert(0, self.imu.regress(imu, wanted))
        for to_video, to_imu in zip(self.to_video, self.to_imu, strict=True):
            imu, video = to_video(imu, video), to_imu(video, imu)
        pooled = torch.maximum(imu, video[:, :, _NEAREST])
        return [*estimates, self.fused(pooled.flatten(2), estimates[-1], wanted)]


def body(parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, T, sum(OUTPUTS)) to root_from_bone (B, T, 15, 3, 3); the world's z, x and y as columns in the
    root's axes (B, T, 3, 3); and bone lengths (B, T, 23) in metres."""
    bones, axes, lengths = parameters.float().split(OUTPUTS, dim=-1)
    return (
        matrix_from_six(bones.reshape(bones.shape[0], -1, len(ESTIMATED), 6)),
        matrix_from_six(axes),
        torch.from_numpy(USUAL_LENGTHS).to(lengths) + 0.1 * lengths,
    )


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
