"""How `stream` is trained: many long takes side by side, the recurrent state carried from batch to batch."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, leg_scale
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.features import NEEDS, SENSORS, STRIDE
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation.benchmark import benchmark_takes, measure
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, SIP_JOINTS, Errors, compare
from sparse_pose_ros.evaluation.wear import Take, lose_sensor
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipe import Batch, Recipe
from sparse_pose_ros.training.recipes.stream.data import Augmentation, draw_example, example
from sparse_pose_ros.training.recipes.stream.network import (
    NEAREST_SENSOR,
    POSITIONS,
    StreamNetwork,
    bone_axes,
    local_rotations,
    split_outputs,
    spread_factors,
)
from sparse_pose_ros.training.recipes.stream.step import MIRRORED_JOINTS, step_graph

_POOL = 600
_LOST_FRAMES = 20_000
_LOST_MARGIN = 1.5  # A limb that nothing sees errs with heavy tails, and a robot should stop following it.
_SIP = [ESTIMATED.index(joint) for joint in SIP_JOINTS]
_JOINT_WEIGHTS = torch.tensor([3.0 if joint in _SIP else 1.0 for joint in range(len(ESTIMATED_JOINTS))])


class StreamRecipe(Recipe):
    network: StreamNetwork
    needs = NEEDS

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.network = StreamNetwork(**config["network"])
        self._shares = Augmentation(**config["augmentation"])
        self._state: tuple[Tensor, Tensor] | None = None
        self._validation: list[Batch] = []

    def initialise(self, corpus: Corpus, rng: np.random.Generator) -> None:
        x = torch.cat([self._draw(corpus, rng)["features"] for _ in range(150)])
        self.network.mean.copy_(x.mean(0))
        self.network.scale.copy_(1 / x.std(0).clamp(min=0.03))

    def batches(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        steps = self.config["batch"]["steps"]
        lanes: list[list[Batch]] = [[] for _ in range(self.config["batch"]["takes"])]
        used_once: list[
            Batch
        ] = []  # Making a take costs half as much as learning from it, so each serves twice.
        self._state = None
        while True:
            continued = torch.tensor([[float(bool(lane))] for lane in lanes])
            for lane in lanes:
                if not lane:
                    if len(used_once) > _POOL:
                        whole = used_once.pop(rng.integers(len(used_once)))
                    else:
                        used_once.append(whole := self._draw(corpus, rng))
                    starts = reversed(range(0, len(whole["features"]) - steps + 1, steps))
                    lane.extend(
                        {name: values[at : at + steps] for name, values in whole.items()} for at in starts
                    )
            pieces = [lane.pop() for lane in lanes]
            yield {name: torch.stack([piece[name] for piece in pieces], 1) for name in pieces[0]} | {
                "continued": continued
            }

    def loss(self, batch: Batch) -> Tensor:
        state = self._state and (self._state[0] * batch["continued"], self._state[1] * batch["continued"])
        raw, (hidden, cell) = self.network(batch["features"], state)
        self._state = hidden.detach().float(), cell.detach().float()
        with torch.autocast(raw.device.type, enabled=False):
            truth = {name: values.flatten(0, 1) for name, values in batch.items()}
            outputs = split_outputs(raw.float().flatten(0, 1))
            axes = bone_axes(
                outputs["in_root"], outputs["in_sensor"], truth["features"].unflatten(1, (SENSORS, -1))
            )
            error = axes - truth["bone_from_root"]
            weights = _JOINT_WEIGHTS.to(error.device)
            rotation = (_length(error.flatten(2)) * weights).sum(1).mean() / weights.sum()
            position = _length(error.flatten(1, 2).transpose(1, 2) @ POSITIONS.to(error.device), 1).mean()
            change = _length(error.reshape(*raw.shape[:2], -1, 9).diff(dim=0)).mean()
            spread = _negative_log_likelihood(axes.detach(), truth["bone_from_root"], outputs["spread"])
            return rotation + 1.5 * position + 0.5 * change + 0.06 * spread + _side_losses(outputs, truth)

    def validate(self, clips: dict[str, Motion]) -> float:
        if not self._validation:
            self._validation = [example(take) for take in self._held_out(clips).values()]
        device = self.network.mean.device
        errors = []
        for take in self._validation:
            x = take["features"].to(device)
            outputs = split_outputs(self.network(x[:, None])[0][:, 0])
            axes = bone_axes(outputs["in_root"], outputs["in_sensor"], x.unflatten(1, (SENSORS, -1))).cpu()
            chord = _length((axes - take["bone_from_root"])[:, _SIP].flatten(2))
            errors.append(2 * (chord / 8**0.5).clamp(max=1).asin())
        return float(torch.cat(errors).mean().rad2deg())

    def graphs(self) -> dict[str, Graph]:
        return {"step": step_graph(self.network)}

    def extras(self, model: Model, clips: dict[str, Motion]) -> dict[str, Array]:
        """Each joint's covariance is scaled to hold 90 % on `val`, and a lost sensor's limb gets its errors there."""
        takes = self._held_out(clips)
        plugin = Stream(model)
        results = [(estimate_poses(plugin, take.frames), take) for take in takes.values()]
        errors = Errors.joined([compare(*result) for result in results])
        scale = np.percentile(errors.mahalanobis, 90, axis=0) / CHI_SQUARED_90
        some = dict(list(takes.items())[:: 1 + len(errors.time) // _LOST_FRAMES])
        lost = np.zeros((len(NEEDS.sensors), len(ESTIMATED), 3, 3))
        for sensor in range(1, len(NEEDS.sensors)):
            without = deepcopy(some)
            for take in without.values():
                lose_sensor(take.frames, sensor)
            limb = NEAREST_SENSOR.numpy() == sensor
            local = np.concatenate([part.local[:, limb] for part in measure(Stream(model), without).values()])
            lost[sensor, limb] = np.einsum("nja,njb->jab", local, local) / len(local)
        return {
            "covariance_scale": (scale + scale[MIRRORED_JOINTS]) / 2,
            "lost_covariance": _LOST_MARGIN * lost,
            "distance_scale": _distance_scale(results),
        }

    def _held_out(self, clips: dict[str, Motion]) -> dict[str, Take]:
        recorded = {str(index): take for index, take in enumerate(self.recorded.val)}
        return recorded or benchmark_takes(clips, NEEDS, "worn")

    def _draw(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        batch = self.config["batch"]
        if take := self.recorded.draw(rng, batch["steps"] * STRIDE, batch["longest"]):
            return example(take)
        return draw_example(corpus, rng, batch["steps"], batch["longest"], self._shares)


def _distance_scale(results: list[tuple[Poses, Take]]) -> Array:
    """True over estimated travel, in stretches of two seconds at walking speed. A regression falls short."""
    along, squared = 1.0, 1.0  # With no walking to go by, the scale is one.
    for poses, take in results:
        assert poses.position is not None
        every = slice(None, None, round(2 * NEEDS.rate))
        true = np.diff(take.positions[every, 0, :2], axis=0) / leg_scale(take.joints)
        true *= np.abs(np.linalg.norm(true, axis=1, keepdims=True) - 2.5) < 1.5
        along += (np.diff(poses.position[every, :2], axis=0) * true).sum()
        squared += (true * true).sum()
    return np.clip(squared / along, 0.8, 1.25)


def _length(vectors: Tensor, axis: int = -1) -> Tensor:
    return (vectors.square().sum(axis) + 1e-6).sqrt()


def _negative_log_likelihood(estimated: Tensor, true: Tensor, spread: Tensor) -> Tensor:
    """Of the local rotation errors, under a Student's t: a few wild frames should not set the scale."""
    turn = (local_rotations(estimated).transpose(-1, -2) @ local_rotations(true)).flatten(2)
    sine = (turn[..., [7, 2, 3]] - turn[..., [5, 6, 1]]) / 2
    length = _length(sine)
    error = sine * (torch.atan2(length, (turn[..., ::4].sum(-1) - 1) / 2) / length)[..., None]
    sigma, below = spread_factors(spread)
    x, y, z = (error / sigma).unbind(-1)
    y = y - below[..., 0] * x
    z = z - below[..., 1] * x - below[..., 2] * y
    return (sigma.log().sum(-1) + 5.5 * torch.log1p((x * x + y * y + z * z) / 8)).mean()


def _side_losses(outputs: dict[str, Tensor], truth: Batch) -> Tensor:
    return (
        0.05 * functional.binary_cross_entropy_with_logits(outputs["contacts"], truth["contacts"])
        + 0.15 * _length(outputs["velocity"] - truth["velocity"]).mean()
        + 0.2 * functional.smooth_l1_loss(outputs["clearance"], truth["clearance"], beta=0.02)
    )
