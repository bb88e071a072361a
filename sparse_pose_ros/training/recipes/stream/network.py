"""The `stream` network. It knows the trunk and the left limbs; the right limbs are the left of the mirror image.

It has two parts, for the lower and the upper body. Each sees its own sensors in full and only a summary of the
others, which keeps it from learning whole postures by heart.
"""

import torch
from torch import Tensor, nn

from sparse_pose_ros.estimators.stream.bones import LOWER_BONES, PER_BONE, TRAVEL, UPPER_BONES
from sparse_pose_ros.estimators.stream.features import PER_SENSOR, SUMMARY, VALID
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.training.recipes.stream.layers import Recurrent, State

_TRUNK = ["pelvis", "sternum", "head"]
_LEGS = [f"{side}_{part}" for side in ("left", "right") for part in ("thigh", "shank", "foot")]
_LEFT_ARM = ["left_shoulder", "left_upper_arm", "left_forearm", "left_hand"]
_RIGHT_ARM = ["right_upper_arm", "right_forearm", "right_hand"]


class _Part(Recurrent):
    def __init__(self, own: list[str], others: list[str], outputs: int, sizes: dict[str, int]) -> None:
        super().__init__(len(own) * PER_SENSOR + len(others) * SUMMARY, outputs, **sizes)
        places = torch.arange(len(SENSORS) * PER_SENSOR).reshape(len(SENSORS), PER_SENSOR)
        in_full, summaries = (places[[SENSORS.index(name) for name in names]] for names in (own, others))
        self._columns = torch.cat([in_full.flatten(), summaries[:, :SUMMARY].flatten()])

    def select(self, x: Tensor) -> Tensor:
        """This part's input, from every sensor's features side by side (N, 17 · PER_SENSOR)."""
        return x.gather(1, self._columns.to(x.device).expand(len(x), -1))


class StreamNetwork(nn.Module):
    """From features to PER_BONE outputs for each bone, followed by TRAVEL."""

    mean: Tensor
    scale: Tensor

    def __init__(self, lower_width: int = 128, lower_hidden: int = 192, **upper: int) -> None:
        """Takes the sizes of `Recurrent` for the upper part, and the two in which the lower differs."""
        super().__init__()
        lower = upper | {"width": lower_width, "hidden": lower_hidden}
        self.register_buffer("mean", torch.zeros(len(SENSORS), PER_SENSOR))
        self.register_buffer("scale", torch.ones(len(SENSORS), PER_SENSOR))
        forearms, shanks = ["left_forearm", "right_forearm"], ["left_shank", "right_shank"]
        self.upper = _Part(_TRUNK + _LEFT_ARM, _RIGHT_ARM + shanks, len(UPPER_BONES) * PER_BONE, upper)
        self.lower = _Part(_TRUNK + _LEGS, forearms, len(LOWER_BONES) * PER_BONE + TRAVEL, lower)

    def fit_scales(self, x: Tensor) -> None:
        """Standardise each sensor's features by those of `x` (N, 17, PER_SENSOR) in which it is valid."""
        for sensor in range(len(SENSORS)):
            seen = x[x[:, sensor, VALID] > 0, sensor]
            if len(seen) > 1:
                self.mean[sensor, 2:] = seen.mean(0)[2:]  # The flags stay as they are.
                self.scale[sensor, 2:] = 1 / seen.std(0).clamp(min=0.25)[2:]

    def forward(
        self, x: Tensor, upper: State | None = None, lower: State | None = None
    ) -> tuple[Tensor, State, State]:
        """Features (T, B, 17, PER_SENSOR) and each part's state, to outputs (T, B, n) and the next states."""
        flat = self._standardised(x)
        upper_outputs, next_upper = self.upper(self.upper.select(flat).unflatten(0, x.shape[:2]), upper)
        lower_outputs, next_lower = self.lower(self.lower.select(flat).unflatten(0, x.shape[:2]), lower)
        return torch.cat([upper_outputs, lower_outputs], 2), next_upper, next_lower

    def step(self, x: Tensor, upper: Tensor, lower: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`forward` for one instant, with states as `Recurrent.step` has them."""
        x = self._standardised(x)
        upper_outputs, next_upper = self.upper.step(self.upper.select(x), upper)
        lower_outputs, next_lower = self.lower.step(self.lower.select(x), lower)
        return torch.cat([upper_outputs, lower_outputs], 1), next_upper, next_lower

    def _standardised(self, x: Tensor) -> Tensor:
        """(N, 17 · PER_SENSOR). An absent sensor's features stay zero."""
        return ((x - x[..., VALID : VALID + 1] * self.mean) * self.scale).reshape(-1, self.mean.numel())
