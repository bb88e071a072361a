"""One live frame of `stream` as a single graph, which is what the plugin runs."""

import numpy as np
import torch
from torch import Tensor, nn

from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, other_side
from sparse_pose_ros.estimators.stream.features import (
    HISTORY_SHAPE,
    NEEDS,
    POINTING,
    SENSORS,
    SMOOTHING,
    STRIDE,
)
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipes.stream_network import (
    JOINT_COUNT,
    OUTPUTS,
    POSITIONS,
    StreamNetwork,
    bone_axes,
    features,
    local_rotations,
    split_outputs,
    spread_factors,
)

_FLIP = np.array([-1.0, 1, 1])
_MIRRORED_SENSORS = np.array([NEEDS.sensors.index(other_side(sensor)) for sensor in NEEDS.sensors])
_MIRRORED_JOINTS = np.array([ESTIMATED_JOINTS.index(other_side(joint)) for joint in ESTIMATED_JOINTS])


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
    "in_root": (_MIRRORED_JOINTS, _TWO_AXES),
    "in_sensor": (_MIRRORED_JOINTS, _TWO_AXES),
    "spread": (_MIRRORED_JOINTS, np.array([1.0, 1, 1, -1, -1, 1])),
    "contacts": (np.array([1, 0]), np.ones(1)),
    "velocity": (np.array([0]), _FLIP),
    "clearance": (np.array([0]), np.ones(1)),
    "heading": (_MIRRORED_SENSORS[1:] - 1, -np.ones(1)),
    "heading_spread": (_MIRRORED_SENSORS[1:] - 1, np.ones(1)),
}
_FEATURE_ORDER, _FEATURE_SIGNS = _mirror(
    [(_MIRRORED_SENSORS, np.array([_feature_signs(axis) for axis in POINTING]))]
)
_OUTPUT_ORDER, _OUTPUT_SIGNS = _mirror([_OUTPUT_MIRRORS[name] for name in OUTPUTS])


class _Step(nn.Module):
    """The network sees the body and its mirror image, and the two answers are averaged.

    It was trained to step every STRIDE frames, so each frame starts from the state of STRIDE frames ago.
    That state is the mean of its neighbours in time, or the interleaved chains would drift apart and jitter.
    """

    def __init__(self, network: StreamNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(
        self, root: Tensor, orientation: Tensor, acceleration: Tensor, valid: Tensor, correction: Tensor,
        previous: Tensor, history: Tensor, states: Tensor,
    ) -> tuple[Tensor, ...]:  # fmt: skip
        turn = correction @ root
        world_from_bone = turn @ orientation * valid[:, :, None]
        signals = torch.cat(
            [world_from_bone @ torch.from_numpy(POINTING)[:, :, None], turn @ acceleration[:, :, None]], 1
        )
        history = (
            history + (signals.reshape(SENSORS, 2, 1, 3) - history) * torch.from_numpy(SMOOTHING)[:, None]
        )
        x = features(root[None], world_from_bone[None], previous[None], history[None], valid[None])

        earlier = states[STRIDE - 2 :].mean(0)
        both = torch.cat([x, x[:, _FEATURE_ORDER] * _FEATURE_SIGNS])
        encoded = self.network.encode(both)
        hidden, cell = self._lstm_cell(self.network.norm(encoded), earlier[0], earlier[1])
        raw = self.network.decode(encoded, hidden)
        outputs = split_outputs((raw[:1] + raw[1:, _OUTPUT_ORDER] * _OUTPUT_SIGNS) / 2)

        axes = bone_axes(outputs, x)
        sigma, below = spread_factors(outputs["spread"])
        lower = (below @ torch.eye(9)[[3, 6, 7]]).reshape(JOINT_COUNT, 3, 3) + torch.eye(3)
        factor = sigma.reshape(JOINT_COUNT, 3, 1) * lower
        return (
            local_rotations(axes)[0],
            factor @ factor.transpose(1, 2),
            POSITIONS.T @ axes.reshape(-1, 3) @ root.T,
            torch.cat([outputs["contacts"].sigmoid(), outputs["velocity"] @ root.T, outputs["clearance"]], 1)[
                0
            ],
            torch.cat([outputs["heading"], outputs["heading_spread"]]),
            world_from_bone,
            history,
            torch.cat([torch.stack([hidden, cell])[None], states[:-1]]),
        )

    def _lstm_cell(self, x: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, Tensor]:
        """Spelt out, because ONNX Runtime's LSTM has a high cost per call."""
        weight = self.network.lstm.get_parameter
        gates = (
            x @ weight("weight_ih_l0").T
            + hidden @ weight("weight_hh_l0").T
            + (weight("bias_ih_l0") + weight("bias_hh_l0"))
        )
        enter, keep, candidate, show = gates.split(self.network.lstm.hidden_size, 1)
        cell = keep.sigmoid() * cell + enter.sigmoid() * candidate.tanh()
        return show.sigmoid() * cell.tanh(), cell


def step_graph(network: StreamNetwork) -> Graph:
    """The graph of one frame."""
    shapes = {
        "root": (3, 3),
        "orientation": (SENSORS, 3, 3),
        "acceleration": (SENSORS, 3),
        "valid": (SENSORS, 1),
        "correction": (SENSORS, 3, 3),
        "previous": (SENSORS, 3, 3),
        "history": HISTORY_SHAPE,
        "states": (STRIDE + 1, 2, 2, network.lstm.hidden_size),
    }
    outputs = [
        "rotations",
        "covariance",
        "points",
        "movement",
        "heading",
        "bones",
        "next_history",
        "next_states",
    ]
    return Graph(_Step(network), {name: torch.zeros(shape) for name, shape in shapes.items()}, outputs)
