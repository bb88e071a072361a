"""The `stream` network, from sensor history to rotations, covariance and the body's own movement."""

import numpy as np
import torch
from torch import Tensor, nn

from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    JOINTS,
    PARENTS,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.estimators.stream.features import NEEDS, POINTING, SENSORS

JOINT_COUNT = len(ESTIMATED)
FEATURES = SENSORS * 52
OUTPUTS = {
    "in_root": JOINT_COUNT * 6,
    "in_sensor": JOINT_COUNT * 6,
    "spread": JOINT_COUNT * 6,
    "contacts": 2,
    "velocity": 3,
    "clearance": 1,
    "heading": SENSORS - 1,
    "heading_spread": SENSORS - 1,
}
_LIMB_SENSOR = {"hip": "shank", "knee": "shank", "shoulder": "forearm", "elbow": "forearm"}


def _nearest_sensor(joint: str) -> str:
    side, _, part = joint.partition("_")
    if part in _LIMB_SENSOR:
        return f"{side}_{_LIMB_SENSOR[part]}"
    return "head" if joint in ("neck", "head") else "pelvis"


NEAREST_SENSOR = [NEEDS.sensors.index(_nearest_sensor(joint)) for joint in ESTIMATED_JOINTS]
PARENT = [[0, *ESTIMATED].index(PARENTS[joint]) for joint in ESTIMATED]
"""Of each estimated joint, counting the root as 0."""


def _position_map() -> Tensor:
    """(45, 24): joint positions are linear in the bones' axes."""
    unit = np.zeros((len(ESTIMATED), 3, len(JOINTS), 3, 3))
    for index, joint in enumerate(ESTIMATED):
        unit[index, :, joint, 0] = np.eye(3)
    return torch.from_numpy(joint_positions(unit, rest_joints())[..., 0].reshape(-1, len(JOINTS))).float()


POSITIONS = _position_map()


def features(
    world_from_root: Tensor, world_from_bone: Tensor, previous: Tensor, history: Tensor, valid: Tensor
) -> Tensor:
    """(N, FEATURES) from N frames of `sequence_inputs`. A lost sensor's 52 numbers are all zero."""
    count = len(valid)
    root = world_from_root[:, None]
    bone_from_world = world_from_bone.transpose(-1, -2)
    pointing = (world_from_bone @ torch.from_numpy(POINTING)[:, :, None]).transpose(-1, -2)
    movement, acceleration = history[:, :, 0] - pointing, history[:, :, 1]
    turn = (bone_from_world @ previous).reshape(count, SENSORS, 9)
    parts = [
        (bone_from_world @ root).reshape(count, SENSORS, 9),
        world_from_bone[:, :, 2],
        turn[..., [5, 6, 1]] - turn[..., [7, 2, 3]],
        (torch.cat([movement, acceleration], 2) @ root).reshape(count, SENSORS, 18),
        (torch.cat([movement, acceleration - acceleration[:, :1]], 2) @ world_from_bone).reshape(
            count, SENSORS, 18
        ),
        valid,
    ]
    return (torch.cat(parts, 2) * valid).reshape(count, FEATURES)


class _Residual(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.widen, self.narrow = nn.Linear(width, hidden), nn.Linear(hidden, width)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.narrow(nn.functional.silu(self.widen(self.norm(x))))


class StreamNetwork(nn.Module):
    """Residual layers around one LSTM."""

    mean: Tensor
    scale: Tensor

    def __init__(self, width: int, hidden: int, memory: int, before: int, after: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(FEATURES))
        self.register_buffer("scale", torch.ones(FEATURES))
        self.embed = nn.Linear(FEATURES, width)
        self.before = nn.Sequential(*(_Residual(width, hidden) for _ in range(before)))
        self.norm = nn.LayerNorm(width)
        self.lstm = nn.LSTM(width, memory)
        self.recall = nn.Linear(memory, width)
        self.after = nn.Sequential(*(_Residual(width, hidden) for _ in range(after)), nn.LayerNorm(width))
        self.head = nn.Linear(width, sum(OUTPUTS.values()))
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            self.head.bias.zero_()
            self.lstm.get_parameter("bias_hh_l0")[memory : 2 * memory] = torch.linspace(0, 4, memory)

    def encode(self, x: Tensor) -> Tensor:
        """Features to what the LSTM adds to."""
        return self.before(self.embed(((x - self.mean) * self.scale).clamp(-8, 8)))

    def decode(self, encoded: Tensor, remembered: Tensor) -> Tensor:
        """The OUTPUTS, side by side."""
        return self.head(self.after(encoded + self.recall(remembered)))

    def forward(
        self, x: Tensor, state: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """(T, B, FEATURES) to (T, B, outputs) and the LSTM's state."""
        encoded = self.encode(x)
        remembered, after = self.lstm(self.norm(encoded), state)
        return self.decode(encoded, remembered), after


def split_outputs(outputs: Tensor) -> dict[str, Tensor]:
    """The OUTPUTS by name."""
    return dict(zip(OUTPUTS, outputs.split(list(OUTPUTS.values()), -1), strict=True))


def bone_axes(outputs: dict[str, Tensor], x: Tensor) -> Tensor:
    """(N, 15, 3, 3): each bone's axes, as rows, in the root's frame. That is bone_from_root.

    The first two axes are sums of a part in the root's frame and a part in the nearest sensor's, so the
    network need not multiply rotations to hang an upper arm on a forearm.
    """
    sensor_from_root = x.reshape(-1, SENSORS, FEATURES // SENSORS)[:, NEAREST_SENSOR, :9].reshape(
        -1, JOINT_COUNT, 3, 3
    )
    in_sensor = outputs["in_sensor"].reshape(-1, JOINT_COUNT, 2, 3) + torch.eye(2, 3, device=x.device)
    axes = outputs["in_root"].reshape(-1, JOINT_COUNT, 2, 3) + in_sensor @ sensor_from_root
    first = _unit(axes[:, :, 0])
    second = _unit(axes[:, :, 1] - first * (first * axes[:, :, 1]).sum(-1, keepdim=True))
    return torch.stack([first, second, _cross(first, second)], 2)


def local_rotations(bone_from_root: Tensor) -> Tensor:
    """(N, 15, 3, 3) parent_from_joint."""
    root = torch.eye(3, device=bone_from_root.device).expand(len(bone_from_root), 1, 3, 3)
    return torch.cat([root, bone_from_root], 1)[:, PARENT] @ bone_from_root.transpose(-1, -2)


def spread_factors(spread: Tensor) -> tuple[Tensor, Tensor]:
    """The Cholesky factor diag(σ) · U of each joint's covariance: σ (N, 15, 3), and U's (N, 15, 3) entries
    (1, 0), (2, 0) and (2, 1) below a diagonal of ones."""
    values = spread.reshape(-1, JOINT_COUNT, 6)
    return 0.01 + 0.15 * values[..., :3].clamp(max=3).exp(), values[..., 3:]


def _unit(vectors: Tensor) -> Tensor:
    return vectors * (vectors.square().sum(-1, keepdim=True) + 1e-12).rsqrt()


def _cross(a: Tensor, b: Tensor) -> Tensor:
    """As products with constant matrices, which both PyTorch and ONNX Runtime do faster than indexing."""
    left, right = (torch.eye(3, device=a.device)[order] for order in ([2, 0, 1], [1, 2, 0]))
    return (a @ left) * (b @ right) - (a @ right) * (b @ left)
