"""Training Deep Inertial Poser. Its departures from Huang et al., of which the preset `paper` undoes those marked †:

- † Acceleration is low-pass filtered. That costs some accuracy, but raw it makes the pose shake.
- † Each output's likelihood is weighted by its own σ (β-NLL, β = 0.5). The optimum is the same, but a small network
  does not spend itself on joints that hardly move.
- Means and deviations each have a hidden layer with a ReLU. Our copy of the paper lacks the appendix with the layers.
- The deviations of nine matrix entries become a rotation's 3 x 3 covariance, to first order.
- Online, the one-directional variant sees a window of the past and not all of it, as all systems here do.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.papers.decoding import joint_rotations
from sparse_pose_ros.estimators.papers.dip import POSE_OUTPUTS, Dip
from sparse_pose_ros.estimators.papers.features import AccelerationFilter
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.birnn_network import BiRnn, Shape, gaussian_loss
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

_ACCELERATIONS = 5 * 3


class DipRecipe(WindowedRecipe):
    """The likelihood of the pose (eq. 4) and of the input accelerations (eq. 5), with input dropout."""

    plugins = (Dip,)
    outputs = ("mean", "deviation")
    inputs = 5 * 12

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._smoothing = config["window"].get("smoothing", 0.0)
        self._shape = Shape(**config["network"])
        self.network = BiRnn(self._shape, self.inputs, POSE_OUTPUTS + _ACCELERATIONS)

    def features(self, take: Take) -> Array:
        return AccelerationFilter(self._smoothing, self.needs.rate).apply(super().features(take))

    def targets(self, take: Take) -> dict[str, Array]:
        return {"pose": joint_rotations(true_bones(take)).reshape(-1, POSE_OUTPUTS)}

    def loss(self, batch: Batch) -> Tensor:
        features = batch["features"]
        acceleration = features.unflatten(2, (5, 12))[..., 9:].flatten(2)
        mean, deviation = self.network(functional.dropout(features, self._shape.dropout), batch["wanted"])
        truth = torch.cat([batch["pose"], acceleration], dim=-1)
        weights = self.config["loss"]
        losses = gaussian_loss(mean, deviation, truth, weights["beta"]).mean((0, 1))
        return losses[:POSE_OUTPUTS].sum() + weights.get("acceleration", 1.0) * losses[POSE_OUTPUTS:].sum()
