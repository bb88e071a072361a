"""The `stream` network, from sensor history to rotations, covariance and the body's own movement."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    JOINTS,
    PARENTS,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.estimators.stream.features import NEEDS, POINTING, SENSORS
from sparse_pose_ros.training.recipes.bilinear import Bilinear

JOINT_COUNT = len(ESTIMATED)
PER_SENSOR = 52
FEATURES = SENSORS * PER_SENSOR
OUTPUTS = {
    "in_root": (JOINT_COUNT, 6),
    "in_sensor": (JOINT_COUNT, 6),
    "spread": (JOINT_COUNT, 6),
    "contacts": (2,),
    "velocity": (3,),
    "clearance": (1,),
}
OUTPUT_SIZE = sum(map(math.prod, OUTPUTS.values()))
_LIMB_SENSOR = {"hip": "shank", "knee": "shank", "shoulder": "forearm", "elbow": "forearm"}


def _nearest_sensor(joint: str) -> str:
    side, _, part = joint.partition("_")
    if part in _LIMB_SENSOR:
        return f"{side}_{_LIMB_SENSOR[part]}"
    return "head" if joint in ("neck", "head") else "pelvis"


NEAREST_SENSOR = torch.tensor([NEEDS.sensors.index(_nearest_sensor(joint)) for joint in ESTIMATED_JOINTS])
PARENT = [[0, *ESTIMATED].index(PARENTS[joint]) for joint in ESTIMATED]
"""Of each estimated joint, counting the root as 0."""


def _position_map() -> Tensor:
    """(45, 24): joint positions are linear in the bones' axes. The pelvis's own part is left out."""
    unit = np.zeros((len(ESTIMATED), 3, len(JOINTS), 3, 3))
    for index, joint in enumerate(ESTIMATED):
        unit[index, :, joint, 0] = np.eye(3)
    for joint in sorted(set(range(1, len(JOINTS))) - set(ESTIMATED)):  # Those that stay straight.
        unit[:, :, joint] = unit[:, :, PARENTS[joint]]
    return torch.from_numpy(joint_positions(unit, rest_joints())[..., 0].reshape(-1, len(JOINTS))).float()


POSITIONS = _position_map()


def _feature_maps() -> tuple[Tensor, Tensor, Tensor]:
    """Constant matrices for `features`. Slicing and subtracting would read better, but a live step would
    spend more time starting those small operations than in the network."""
    rows = torch.eye(SENSORS * 12).reshape(SENSORS, 12, -1)
    axes, earlier_axes, pointed, acceleration = rows.split(3, 1)
    movement = pointed - torch.from_numpy(POINTING)[:, None] @ axes
    in_root = torch.cat([axes, movement, acceleration], 1).flatten(0, 1)
    in_bone = torch.cat(
        [0 * axes[:, :1], earlier_axes, movement, acceleration - acceleration[:1]], 1
    ).flatten(0, 1)
    orientation, root_history, up, turn, bone_history = torch.eye(57).split([9, 18, 3, 9, 18], 1)
    turn = turn[:, [7, 2, 3]] - turn[:, [5, 6, 1]]
    return in_root, in_bone, torch.cat([orientation, up, turn, root_history, bone_history, 0 * up[:, :1]], 1)


_IN_ROOT, _IN_BONE, _SELECTION = _feature_maps()
_UP = torch.eye(10)[:, :1].repeat(SENSORS, 1) * torch.eye(3)[2]
_PRESENT = torch.eye(PER_SENSOR)[-1]


def features(world_from_root: Tensor, world_from_bone: Tensor, vectors: Tensor, valid: Tensor) -> Tensor:
    """(..., S, 52) from `sequence_inputs`, or from one frame. A lost sensor's are all zero.

    For each sensor: its orientation in the root's frame (9), gravity's direction (3), its turn since the
    last frame (3), its history in the root's axes (18) and in its own (18), and a one.
    """
    leading = world_from_root.shape[:-2]
    in_root = _IN_ROOT @ vectors @ world_from_root
    in_bone = (_IN_BONE @ vectors + _UP).reshape(*leading, SENSORS, -1, 3) @ world_from_bone
    both = torch.cat([part.reshape(*leading, SENSORS, -1) for part in (in_root, in_bone)], -1)
    return (both @ _SELECTION + _PRESENT) * valid


class _Residual(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.widen, self.narrow = nn.Linear(width, hidden), nn.Linear(hidden, width)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.narrow(functional.silu(self.widen(self.norm(x))))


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
        self.head = nn.Linear(width, OUTPUT_SIZE)
        with torch.no_grad():
            self.head.weight.mul_(0.1)
            self.head.bias.zero_()
            self.lstm.get_parameter("bias_hh_l0")[memory : 2 * memory] = torch.linspace(0, 4, memory)

    def encode(self, x: Tensor, signs: Tensor | float = 1.0) -> Tensor:
        """Features, times `signs`, to what the LSTM adds to."""
        return self.before(self.embed((x * (self.scale * signs) - self.mean * self.scale).clamp(-8, 8)))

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
    parts = outputs.split([math.prod(shape) for shape in OUTPUTS.values()], -1)
    return {
        name: part.reshape(*outputs.shape[:-1], *OUTPUTS[name])
        for name, part in zip(OUTPUTS, parts, strict=True)
    }


_TO_ROOT = Bilinear(lambda axes, sensor: axes.view(2, 3) @ sensor[:9].view(3, 3), 6, PER_SENSOR)
_THIRD_AXIS = Bilinear(lambda a, b: functional.pad(torch.linalg.cross(a[:3], b[3:]), (6, 0)), 6, 6)
_SECOND_AXIS = Bilinear(lambda a, b: functional.pad(torch.linalg.cross(a[6:], b[:3]), (3, 3)), 9, 6)
_FIRST_AXIS = torch.eye(6, 3) @ torch.eye(3, 9)
_RELATIVE = Bilinear(lambda a, b: a.view(3, 3) @ b.view(3, 3).T, 9, 9)


def bone_axes(in_root: Tensor, in_sensor: Tensor, x: Tensor) -> Tensor:
    """(..., 15, 3, 3): each bone's axes, as rows, in the root's frame. That is bone_from_root.

    The first two axes are sums of a part in the root's frame and a part in the nearest sensor's, both
    (..., 15, 6), so the network need not multiply rotations to hang an upper arm on a forearm. The
    features `x` (..., S, 52) hold the sensors' orientations.
    """
    sensors = x.index_select(-2, NEAREST_SENSOR.to(x.device))
    two = _TO_ROOT(in_sensor + torch.eye(2, 3, device=x.device).flatten(), sensors) + in_root
    third = _THIRD_AXIS(two, two)
    axes = two @ _FIRST_AXIS.to(x.device) + (_SECOND_AXIS(third, two) + third)
    axes = axes.reshape(*axes.shape[:-1], 3, 3)
    return axes / torch.linalg.vector_norm(axes, dim=-1, keepdim=True).clamp(min=1e-9)


def local_rotations(bone_from_root: Tensor) -> Tensor:
    """(..., 15, 3, 3) parent_from_joint."""
    leading = bone_from_root.shape[:-3]
    bones = bone_from_root.reshape(*leading, -1, 9)
    root = torch.eye(3, device=bones.device).flatten().expand(*leading, 1, 9)
    return _RELATIVE(torch.cat([root, bones], -2)[..., PARENT, :], bones).reshape(bone_from_root.shape)


def spread_factors(spread: Tensor) -> tuple[Tensor, Tensor]:
    """The Cholesky factor diag(σ) · U of each joint's covariance: σ (N, 15, 3), and U's (N, 15, 3) entries
    (1, 0), (2, 0) and (2, 1) below a diagonal of ones."""
    log_sigma, below = spread.split(3, -1)
    return 0.01 + 0.15 * log_sigma.clamp(max=3).exp(), below
