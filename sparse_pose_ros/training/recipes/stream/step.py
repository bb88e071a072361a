"""One live frame of `stream` as a single graph, which is what the plugin runs."""

import numpy as np
import torch
from torch import Tensor, nn

from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, other_side, rest_joints
from sparse_pose_ros.estimators.stream.features import NEEDS, POINTING, SENSORS, SMOOTHING
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipes.bilinear import Bilinear
from sparse_pose_ros.training.recipes.stream.network import (
    FEATURES,
    JOINT_COUNT,
    OUTPUT_SIZE,
    OUTPUTS,
    POSITIONS,
    StreamNetwork,
    bone_axes,
    features,
    local_rotations,
    spread_factors,
)

_FLIP = np.array([-1.0, 1, 1])
_MIRRORED_SENSORS = np.array([NEEDS.sensors.index(other_side(sensor)) for sensor in NEEDS.sensors])
MIRRORED_JOINTS = np.array([ESTIMATED_JOINTS.index(other_side(joint)) for joint in ESTIMATED_JOINTS])


def _mirror(blocks: list[tuple[np.ndarray, np.ndarray]]) -> tuple[Tensor, Tensor]:
    """The indices and signs that mirror a vector made of blocks, each given as (row order, signs of the rows)."""
    indices: list[int] = []
    signs: list[float] = []
    for order, sign in blocks:
        table = np.broadcast_to(sign, (len(order), sign.shape[-1]))
        indices += (len(indices) + np.arange(table.size).reshape(table.shape)[order]).ravel().tolist()
        signs += table.ravel().tolist()
    return torch.tensor(indices), torch.tensor(signs)


def _feature_signs(pointing: np.ndarray) -> np.ndarray:
    history = np.concatenate([np.tile(_FLIP, 3) * (pointing @ _FLIP), np.tile(_FLIP, 3)])
    return np.concatenate([np.outer(_FLIP, _FLIP).ravel(), _FLIP, -_FLIP, history, history, [1]])


_TWO_AXES = np.outer(_FLIP[:2], _FLIP).ravel()
_OUTPUT_MIRRORS = {
    "in_root": (MIRRORED_JOINTS, _TWO_AXES),
    "in_sensor": (MIRRORED_JOINTS, _TWO_AXES),
    "spread": (MIRRORED_JOINTS, np.array([1.0, 1, 1, -1, -1, 1])),
    "contacts": (np.array([1, 0]), np.ones(1)),
    "velocity": (np.array([0]), _FLIP),
    "clearance": (np.array([0]), np.ones(1)),
}
_FEATURE_SIGNS = torch.tensor(np.array([_feature_signs(axis) for axis in POINTING])).float().flatten()
_OUTPUT_ORDER, _OUTPUT_SIGNS = _mirror([_OUTPUT_MIRRORS[name] for name in OUTPUTS])


def _vector_update() -> tuple[Tensor, Tensor, Tensor]:
    """How each sensor's vectors (36) go on: the matrix for the last ones, and for each number its source
    among the sensor's new axes and acceleration (12) and that source's weight."""
    keep = np.zeros((12, 12))
    keep[:3, 3:6], keep[6:, 6:] = np.eye(3), np.diag(1 - np.tile(SMOOTHING, 2))
    rows = np.array([[0, 1, 2] * 2 + [axis] * 3 + [3] * 3 for axis in POINTING.argmax(axis=1)])
    gains = np.repeat([1, 1, 1, 0, 0, 0, *SMOOTHING, *SMOOTHING], 3)
    return (
        torch.from_numpy(np.kron(keep, np.eye(3))).float(),
        torch.from_numpy(3 * rows[..., None] + np.arange(3)).flatten(1),
        torch.from_numpy(np.tile(gains, (SENSORS, 1))).float(),
    )


_KEEP, _SOURCES, _GAINS = _vector_update()
# The part of each joint's position that the pelvis itself gives.
_ON_PELVIS = torch.from_numpy(rest_joints().T).float() - torch.eye(3).repeat(1, JOINT_COUNT) @ POSITIONS
_BOTH_SENSORS = torch.tensor([*range(SENSORS), *_MIRRORED_SENSORS])
_BOTH_SIGNS = torch.stack([torch.ones(FEATURES), _FEATURE_SIGNS])
_BOTH_OUTPUTS = torch.stack([torch.arange(OUTPUT_SIZE), _OUTPUT_ORDER])
_OUTPUT_FLIPS = torch.stack([torch.ones(OUTPUT_SIZE), _OUTPUT_SIGNS])
_PARTS = [JOINT_COUNT] * 3 + [3 * (OUTPUT_SIZE // 6 - JOINT_COUNT)]  # In rows of six; the rest is not read.
_ABOVE_DIAGONAL, _COLUMNS = torch.eye(9)[[1, 2, 5]], torch.eye(3).repeat(1, 3)
_SQUARE = Bilinear(lambda a, b: a.view(3, 3).T @ b.view(3, 3), 9, 9)


class _Step(nn.Module):
    """The network sees the body and its mirror image, and the two answers are averaged.

    That answer is smoothed over time. The sensors' orientations, on which the bones hang, are not.
    A small operation costs half a microsecond whatever its size; picking single numbers by index and products
    of many tiny matrices cost up to ten times that, and are avoided.
    """

    def __init__(self, network: StreamNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(
        self, root: Tensor, readings: Tensor, valid: Tensor, correction: Tensor, vectors: Tensor, state: Tensor,
        answers: Tensor, shares: Tensor,
    ) -> tuple[Tensor, ...]:  # fmt: skip
        in_world = readings @ root.T @ correction
        vectors = torch.addmm(in_world.reshape(SENSORS, -1).gather(1, _SOURCES) * _GAINS, vectors, _KEEP)
        x = features(root, in_world.split([3, 1], 1)[0].transpose(1, 2), vectors.reshape(-1, 3), valid)

        encoded = self.network.encode(x[_BOTH_SENSORS].reshape(2, -1), _BOTH_SIGNS)
        hidden, cell = self._lstm_cell(self.network.norm(encoded), *state.split(2))
        both = self.network.decode(encoded, hidden).gather(1, _BOTH_OUTPUTS) * _OUTPUT_FLIPS
        answers = shares @ torch.cat([both, answers])
        in_root, in_sensor, spread, _ = answers.reshape(-1, 6).split(_PARTS)

        axes = bone_axes(in_root, in_sensor, x)
        sigma, below = spread_factors(spread)
        upper = (below @ _ABOVE_DIAGONAL + torch.eye(3).flatten()) * (sigma @ _COLUMNS)
        points = root @ torch.addmm(_ON_PELVIS, axes.reshape(-1, 3).T, POSITIONS)
        covariance = _SQUARE(upper, upper).reshape(-1, 3, 3)
        return local_rotations(axes), covariance, points, vectors, torch.cat([hidden, cell]), answers

    def _lstm_cell(self, x: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
        """Spelt out, because ONNX Runtime's LSTM has a high cost per call."""
        weight = self.network.lstm.get_parameter
        matrix = torch.cat([weight("weight_ih_l0"), weight("weight_hh_l0")], 1)
        gates = nn.functional.linear(
            torch.cat([x, hidden], 1), matrix, weight("bias_ih_l0") + weight("bias_hh_l0")
        )
        enter, keep, candidate, show = gates.split(self.network.lstm.hidden_size, 1)
        cell = keep.sigmoid() * cell + enter.sigmoid() * candidate.tanh()
        return show.sigmoid() * cell.tanh(), cell


def step_graph(network: StreamNetwork) -> Graph:
    """The graph of one frame. The plugin says what its inputs hold."""
    shapes = {
        "root": (3, 3),
        "readings": (SENSORS, 4, 3),
        "valid": (SENSORS, 1),
        "correction": (SENSORS, 3, 3),
        "vectors": (SENSORS, 36),
        "state": (4, network.lstm.hidden_size),
        "answers": (3, OUTPUT_SIZE),
        "shares": (3, 5),
    }
    outputs = ["rotations", "covariance", "points", "next_vectors", "next_state", "next_answers"]
    return Graph(_Step(network), {name: torch.zeros(shape) for name, shape in shapes.items()}, outputs)
