"""How `stream` is trained: many long takes side by side, the recurrent state carried from batch to batch."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.features import STRIDE
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation.benchmark import takes_of_all_sensors
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.evaluation.sets import SETS
from sparse_pose_ros.evaluation.wear import Take, with_sensors
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipe import Batch, Recipe
from sparse_pose_ros.training.recipes.stream.examples import Material, side_by_side
from sparse_pose_ros.training.recipes.stream.loss import SIP_BONES, degrees_off, estimated_bones, stream_loss
from sparse_pose_ros.training.recipes.stream.miscalibration import spoil
from sparse_pose_ros.training.recipes.stream.network import State, StreamNetwork, step_graph
from sparse_pose_ros.training.recipes.stream.scales import Results, covariance_scale, distance_scale
from sparse_pose_ros.training.recipes.stream.takes import Augmentation, draw_set, draw_take

_POOL = 400
"""The latest so many takes are kept, to serve again with other sensors."""
_OTHER_SETS = [worn for worn in SETS.values() if {*worn.sensors} - {*SIX_SENSORS}]
"""When the covariance is scaled, each clip of `val` is run with the six, which count for half, and with these."""


class StreamRecipe(Recipe):
    network: StreamNetwork
    needs = Stream.needs

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.network = StreamNetwork(**config["network"])
        self._chances = Augmentation(**config["augmentation"])
        self._states: list[State] = []
        self._validation: list[Batch] = []

    def initialise(self, corpus: Corpus, rng: np.random.Generator) -> None:
        examples = self._examples(corpus, rng)
        self.network.fit_scales(torch.cat([next(examples)["features"] for _ in range(300)]))

    def batches(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        self._states = []
        return side_by_side(
            self._examples(corpus, rng), self.config["batch"]["takes"], self.config["batch"]["steps"]
        )

    def loss(self, batch: Batch) -> Tensor:
        states = [(hidden * batch["continued"], cell * batch["continued"]) for hidden, cell in self._states]
        outputs, *states = self.network(batch["features"], *states)
        self._states = [
            (hidden.detach().float().nan_to_num(), cell.detach().float().nan_to_num())
            for hidden, cell in states
        ]
        with torch.autocast(outputs.device.type, enabled=False):
            return stream_loss(outputs.float(), batch)

    def validate(self, clips: dict[str, Motion]) -> float:
        """The SIP error with the six sensors, or with those of the recordings."""
        if not self._validation:
            takes = self.recorded.val or [with_sensors(take, SIX_SENSORS) for take in _worn(clips)]
            for material in map(Material, takes):
                self._validation += [material.example(mirrored=mirrored) for mirrored in (False, True)]
        errors = []
        for example in self._validation:
            x = example["features"][:, None].to(self.network.mean.device)
            bones = estimated_bones(self.network(x)[0], x)[:, 0].cpu()
            errors.append(degrees_off(bones, example["bone_from_root"])[:, SIP_BONES])
        return float(torch.cat(errors).mean())

    def graphs(self) -> dict[str, Graph]:
        return {"step": step_graph(self.network)}

    def extras(self, model: Model, clips: dict[str, Motion]) -> dict[str, Array]:
        plugin = Stream(model)

        def run(takes: Iterable[Take]) -> Results:
            return [(estimate_poses(plugin, take.frames), take) for take in takes]

        usual, others = run(self.recorded.val), []
        if not usual:
            for take in _worn(clips):
                usual += run([with_sensors(take, SIX_SENSORS)])
                others += run(with_sensors(take, worn.sensors) for worn in _OTHER_SETS)
        return {
            "covariance_scale": covariance_scale(usual * len(_OTHER_SETS) + others),
            "distance_scale": distance_scale(usual),
        }

    def _examples(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        """Without end. Making a take costs more than learning from it, so each serves with several sets."""
        batch = self.config["batch"]
        frames, most = batch["steps"] * STRIDE, batch["longest"]
        pool: list[Material] = []
        while True:
            mirrored = rng.random() < 0.5
            if recorded := self.recorded.draw(rng, frames, most):
                yield Material(recorded).example(mirrored=mirrored)
                continue
            if len(pool) < batch["takes"] or rng.random() < 1 / batch.get("uses", 1):
                take = draw_take(corpus, rng, frames, most, self._chances)
                if mistaken := rng.random() < self._chances.mistaken:
                    spoil(take.frames, rng)
                material = Material(take, trusted=not mistaken)
                pool = [*pool[1 - _POOL :], material]
            else:
                material = pool[rng.integers(len(pool))]
            yield material.example(
                *draw_set(material.steps, self._chances.lost_sensor, rng), mirrored=mirrored
            )


def _worn(clips: dict[str, Motion]) -> Iterator[Take]:
    """With all 17 sensors. As in the benchmark, clips below 60 Hz are left out, unless there are no others."""
    quick = {name: clip for name, clip in clips.items() if clip.rate > 59.5}
    return (take for _, take in takes_of_all_sensors(quick or clips, "worn"))
