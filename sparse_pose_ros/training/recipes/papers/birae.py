"""Training the bidirectional recurrent autoencoders of Butt et al.

The departures from the paper, of which the preset `paper` undoes those marked †:

- † The likelihood is weighted as for `dip`. `birae_tilt`'s rate then counts a tenth, or it would dominate the loss.
- Means and deviations each have a hidden layer with a ReLU. The paper gives a size of 150 for 45 outputs.
- Dropout masks are fixed and constant over a window, since fresh ones would make the pose jitter. Five masks drop
  each unit exactly once.
- The sizes of noise, impulses and yaw drift are ours, and apply to half of the takes from the start. The paper gives
  none, and adds them in a second phase.
- `birae_tilt` takes each sensor's own tilt and rate, before root normalisation makes them depend on heading.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sparse_pose_ros.body.rotations import Array, rotvec_from_matrix
from sparse_pose_ros.estimators.papers.birae import POSE_OUTPUTS, Birae, BiraeTilt
from sparse_pose_ros.estimators.papers.decoding import joint_rotations
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.paper_conditions import disturb
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.birnn_network import BiRnn, Shape, gaussian_loss
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

_RATES = 6 * 3
_TILTS = [6 * sensor + axis for sensor in range(6) for axis in range(3)]
"""Where the tilts stand among the features of `birae_tilt`."""


class BiraeRecipe(WindowedRecipe):
    """The likelihood of the exponential maps (eq. 6) and, for `birae_tilt`, of the input angular rates."""

    plugins = (Birae, BiraeTilt)
    outputs = ("mean", "deviation")

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._shape = Shape(**config["network"])
        tilt = self.plugin is BiraeTilt
        self._with_rates = tilt and config.get("angular_rate", True)
        self.inputs = 6 * (6 if tilt else 5)
        used = _TILTS if tilt and not self._with_rates else None
        self.network = BiRnn(self._shape, self.inputs, POSE_OUTPUTS + self._with_rates * _RATES, used)

    def synthesise(self, excerpt: Excerpt, rng: np.random.Generator) -> Take:
        take = super().synthesise(excerpt, rng)
        faults, frames = self.config["augmentation"], take.frames
        if rng.random() < faults["share"]:
            struck = rng.random((*frames.valid.shape, 1)) < faults["impulse_share"]
            sigma = np.radians(np.where(struck, faults["impulse"], faults["noise"]))
            bias = rng.normal(0, np.radians(faults["yaw_drift"]), len(self.needs.sensors))
            elapsed = frames.time[:, None] + rng.uniform(0, faults["longest_drift"])
            disturb(frames, bias * elapsed, sigma * rng.standard_normal(frames.angular_velocity.shape))
        return take

    def targets(self, take: Take) -> dict[str, Array]:
        return {"pose": rotvec_from_matrix(joint_rotations(true_bones(take))).reshape(-1, POSE_OUTPUTS)}

    def example_inputs(self) -> dict[str, Tensor]:
        return super().example_inputs() | {"masks": torch.ones(2, self._shape.width)}

    def loss(self, batch: Batch) -> Tensor:
        features, truth = batch["features"], batch["pose"]
        if self._with_rates:
            truth = torch.cat([truth, features.unflatten(2, (6, 6))[..., 3:].flatten(2)], dim=-1)
        masks = functional.dropout(features.new_ones(len(features), self._shape.width), self._shape.dropout)
        mean, deviation = self.network(features, batch["wanted"], masks)
        losses = gaussian_loss(mean, deviation, truth, self.config["loss"]["beta"]).mean((0, 1))
        return losses[:POSE_OUTPUTS].sum() + self.config["loss"].get("rate", 0) * losses[POSE_OUTPUTS:].sum()
