"""Fine-tunes the six-sensor models of the first release. They keep their stored graph; only the weights change."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import ESTIMATED, PARENTS
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.features import STRIDE
from sparse_pose_ros.estimators.stream.first_release import GAINS, POINTING, FirstRelease
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation.benchmark import benchmark_takes
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.evaluation.measures import SIP_JOINTS
from sparse_pose_ros.evaluation.wear import Take, lose_sensor, with_sensors
from sparse_pose_ros.sensing.frame import Frames
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipe import Batch, Recipe
from sparse_pose_ros.training.recipes.stream.examples import EVERY_STEP, side_by_side, tensors, travel_targets
from sparse_pose_ros.training.recipes.stream.loss import (
    degrees_off,
    length,
    negative_log_likelihood,
    orthonormal,
    travel_loss,
)
from sparse_pose_ros.training.recipes.stream.network import Recurrent, State
from sparse_pose_ros.training.recipes.stream.scales import covariance_scale, distance_scale
from sparse_pose_ros.training.recipes.stream.takes import Augmentation, draw_take

_FEATURES = 6 * 52
_OUTPUTS = [15 * 6, 15 * 6, 15 * 6, 2, 3, 1]
"""Two axes in the root's frame, two in the nearest sensor's, the spreads; contacts, velocity and clearance."""
_NEAREST_SENSOR = [4, 5, 0, 4, 5, 0, 0, 1, 0, 0, 1, 2, 3, 2, 3]
_PARENTS = [[0, *ESTIMATED].index(PARENTS[joint]) for joint in ESTIMATED]
_SIP = [ESTIMATED.index(joint) for joint in SIP_JOINTS]


def features(frames: Frames) -> Array:
    """(T, 6, 52) as the stored graphs compute them."""
    world_from_root = frames.world_from_root[:, None]
    world_from_bone = world_from_root @ frames.orientation * frames.valid[..., None, None]

    def means(values: Array) -> Array:
        return np.stack([lfilter([gain], [1, gain - 1], values, axis=0) for gain in GAINS], axis=2)

    pointed = rotate(world_from_bone, POINTING)
    swing = means(pointed - pointed[0]) - (pointed - pointed[0])[:, :, None]
    acceleration = means(rotate(world_from_root, frames.acceleration))
    turn = inverse(np.concatenate([world_from_bone[:1], world_from_bone[:-1]])) @ world_from_bone
    parts = [
        inverse(world_from_bone) @ world_from_root,
        world_from_bone[..., 2, :],
        (turn - inverse(turn))[..., (2, 0, 1), (1, 2, 0)],
        np.concatenate([swing, acceleration], axis=2) @ world_from_root,
        np.concatenate([swing, acceleration - acceleration[:, :1]], axis=2) @ world_from_bone,
        frames.valid,
    ]
    return np.concatenate([part.reshape(len(frames), 6, -1) for part in parts], 2) * frames.valid[..., None]


class _Network(Recurrent):
    mean: Tensor
    scale: Tensor

    def __init__(self, **sizes: int) -> None:
        super().__init__(_FEATURES, sum(_OUTPUTS), **sizes)
        self.register_buffer("mean", torch.zeros(_FEATURES))
        self.register_buffer("scale", torch.ones(_FEATURES))

    def forward(self, x: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        return super().forward(((x.flatten(2) - self.mean) * self.scale).clamp(-8, 8), state)


class FirstReleaseRecipe(Recipe):
    network: _Network
    needs = FirstRelease.needs

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.network = _Network(**config["network"])
        self._chances = Augmentation(**config["augmentation"])
        self._state: State | None = None

    def batches(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        self._state = None
        return side_by_side(
            self._examples(corpus, rng), self.config["batch"]["takes"], self.config["batch"]["steps"]
        )

    def loss(self, batch: Batch) -> Tensor:
        state = self._state and (self._state[0] * batch["continued"], self._state[1] * batch["continued"])
        outputs, (hidden, cell) = self.network(batch["features"], state)
        self._state = hidden.detach().float(), cell.detach().float()
        with torch.autocast(outputs.device.type, enabled=False):
            bones, true = _bones(outputs.float(), batch["features"]), batch["bone_from_root"]
            spread, contacts, velocity, clearance = outputs.float().split(_OUTPUTS, -1)[2:]
            error = (bones - true).flatten(3)
            rotation = 0.8 * length(error).mean() + 0.5 * length(error[:, :, _SIP]).mean()
            likelihood = negative_log_likelihood(
                _local(bones.detach()), _local(true), spread.unflatten(2, (-1, 6))
            )
            change = length(error.diff(dim=0)).mean()
            return (
                rotation
                + 0.5 * change
                + 0.06 * likelihood.mean()
                + travel_loss(contacts, velocity, clearance, batch)
            )

    def validate(self, clips: dict[str, Motion]) -> float:
        errors = []
        for example in map(_example, self._held_out(clips)):
            x = example["features"][:, None].to(self.network.mean.device)
            errors.append(degrees_off(_bones(self.network(x)[0], x)[:, 0].cpu(), example["bone_from_root"]))
        return float(torch.cat(errors)[:, _SIP].mean())

    def graphs(self) -> dict[str, Graph]:
        return {}

    def extras(self, model: Model, clips: dict[str, Motion]) -> dict[str, Array]:
        plugin = Stream(model)
        results = [(estimate_poses(plugin, take.frames), take) for take in self._held_out(clips)]
        return {
            "covariance_scale": covariance_scale(results).max(axis=0)[ESTIMATED],
            "distance_scale": distance_scale(results),
        }

    def _held_out(self, clips: dict[str, Motion]) -> list[Take]:
        return self.recorded.val or list(benchmark_takes(clips, FirstRelease.needs, "worn").values())

    def _examples(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        frames, most = self.config["batch"]["steps"] * STRIDE, self.config["batch"]["longest"]
        while True:
            take = self.recorded.draw(rng, frames, most)
            if take is None:
                take = with_sensors(draw_take(corpus, rng, frames, most, self._chances), SIX_SENSORS)
                if rng.random() < self._chances.lost_sensor:
                    lose_sensor(take.frames, int(rng.integers(1, 6)))
            yield _example(take)


def _example(take: Take) -> Batch:
    bones, travel = take.world_from_bone[EVERY_STEP], travel_targets(take)
    travel["velocity"] = rotate(inverse(take.frames.world_from_root[EVERY_STEP]), travel["velocity"])
    return tensors(
        features=features(take.frames)[EVERY_STEP],
        bone_from_root=inverse(bones[:, ESTIMATED]) @ bones[:, :1],
        trusted=np.ones((len(bones), 1)),
        **travel,
    )


def _bones(outputs: Tensor, x: Tensor) -> Tensor:
    """(T, B, 15, 3, 3) bone_from_root."""
    in_root, in_sensor = (part.unflatten(2, (-1, 2, 3)) for part in outputs.split(_OUTPUTS, -1)[:2])
    sensor_from_root = x[:, :, _NEAREST_SENSOR, :9].unflatten(3, (3, 3))
    return orthonormal((in_sensor + torch.eye(2, 3, device=x.device)) @ sensor_from_root + in_root)


def _local(bone_from_root: Tensor) -> Tensor:
    root = torch.eye(3, device=bone_from_root.device).expand_as(bone_from_root[:, :, :1])
    return torch.cat([root, bone_from_root], 2)[:, :, _PARENTS] @ bone_from_root.transpose(-1, -2)
