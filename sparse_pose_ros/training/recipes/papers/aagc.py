"""Training the graph LSTMs of Puchert and Ropinski. The corpus does their contralateral augmentation."""

from typing import Any

import torch
from torch import Tensor

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    all_joints,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.papers.aagc import AagcLstm, AagcLstmStaged
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.aagc_network import SENSOR_NODES, Aagc, Shape
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

_BY_PART = {"hip": 1.0, "knee": 1.0, "collar": 0.5, "shoulder": 0.5, "elbow": 0.5}
LONGITUDINAL_WEIGHTS = torch.tensor([_BY_PART.get(name.partition("_")[2], 0.25) for name in ESTIMATED_JOINTS])
"""λ of eq. 5: legs count most, then arms, then the torso."""
_LENGTH_UNIT = 0.25  # m


class AagcRecipe(WindowedRecipe):
    """Eq. 5 on every stage's output; the stages are trained together."""

    plugins = (AagcLstm, AagcLstmStaged)
    inputs = 5 * 12

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        shape = Shape(**config["network"])
        self._staged = self.plugin is AagcLstmStaged
        self.outputs = ("outermost", "positions", "bones") if self._staged else ("bones",)
        if len(shape.widths) != len(self.outputs):
            raise InputError(f"{self.plugin.name} takes {len(self.outputs)} network.widths, one per stage.")
        self.network = Aagc(shape)
        longitudinal = config.get("loss", {}).get("longitudinal", True)
        self._weights = LONGITUDINAL_WEIGHTS if longitudinal else torch.ones(len(ESTIMATED))

    def targets(self, take: Take) -> dict[str, Array]:
        bones = true_bones(take)
        targets = {"bones": bones.reshape(len(bones), -1, 9)}
        if self._staged:
            positions = joint_positions(all_joints(bones), rest_joints()) - rest_joints()
            targets["positions"] = positions[:, ESTIMATED] / _LENGTH_UNIT
        return targets

    def loss(self, batch: Batch) -> Tensor:
        *positions, bones = self.network(batch["features"], batch["wanted"])
        weights = self._weights.to(bones.device)

        def weighted(estimate: Tensor, truth: Tensor) -> Tensor:
            return (estimate - truth).square().sum(-1).mean((0, 1)) * weights

        loss = weighted(bones, batch["bones"]).sum()
        if positions:
            outermost, every = (weighted(stage, batch["positions"]) for stage in positions)
            loss = loss + outermost[SENSOR_NODES].sum() + every.sum()
        return loss
