"""The network's graph on ONNX Runtime, with the memory that it carries from frame to frame."""

from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.features import POINTING, SIDE_OUTPUTS, STRIDE, VECTORS_SHAPE
from sparse_pose_ros.sensing.frame import Frame

_ARRAYS = {
    "root": "world_from_root",
    "readings": "each sensor's bone axes and acceleration, as rows in the root's axes",
    "valid": "one for each sensor that is there",
    "correction": "each sensor's turn about the vertical, as it acts on rows",
    "vectors": "VECTORS_SHAPE of the frame before",
    "state": "the LSTM's, for the body and for its mirror image",
    "answers": "the rows of the filter that smooths the network's outputs",
    "shares": "one step of that filter",
    "rotations": "local",
    "covariance": "before it is scaled",
    "points": "(3, 24) the joints about the pelvis, in the world's axes",
    "next_vectors": "",
    "next_state": "",
    "next_answers": "",
}
_CARRIED = (("vectors", "next_vectors"), ("answers", "next_answers"))
_KEPT = STRIDE + 1
# Each frame starts from the state of STRIDE frames ago, taken as the mean of that one and its two
# neighbours; otherwise the interleaved chains would drift apart and jitter. One row per ring position.
_STATE_WEIGHTS = (1 - np.roll(np.eye(_KEPT, dtype=np.float32), -1, axis=1)) / STRIDE
_B, _A = (0.3, 0.2, 0.0), (-0.75, 0.25)
"""A second-order low-pass for the network's outputs. It trails by 0.9 frames, and was chosen for jerk on `val`."""


def _filter_steps() -> tuple[Array, Array]:
    """The first and every later step of that filter, from its inputs (the body's answer and its mirror image's)
    and its rows (the output and two of memory) to its next rows. The first leaves it settled."""
    mean, _, first, second = np.array([0.5, 0.5, 0, 0, 0]), *np.eye(5)[2:]
    output = _B[0] * mean + first
    later = np.array([output, _B[1] * mean - _A[0] * output + second, _B[2] * mean - _A[1] * output])
    return np.outer([1, 1 - _B[0], _B[2] - _A[1]], mean), later


class Network:
    """The graph reads and writes fixed arrays, which saves a good part of a step's time.

    What it carries to the next frame has two arrays, which serve in turn as its input and its output.
    """

    def __init__(self, model: Model) -> None:
        self._session = session = model.session("step")
        entries = [*session.get_inputs(), *session.get_outputs()]
        if {entry.name for entry in entries} != set(_ARRAYS):
            raise InputError("The stream model's graph does not have the inputs and outputs that it should.")
        self.arrays = arrays = {entry.name: np.zeros(entry.shape, dtype=np.float32) for entry in entries}
        exchanged = arrays | {name: arrays[other] for pair in _CARRIED for name, other in (pair, pair[::-1])}
        self._turns = [
            (
                self._bind(each),
                each["next_vectors"].reshape(VECTORS_SHAPE),
                each["next_answers"][0, -SIDE_OUTPUTS:],
            )
            for each in (arrays, exchanged)
        ]
        self._root, self._valid = arrays["root"], arrays["valid"][:, 0]
        self._orientation, self._acceleration = (
            arrays["readings"][:, :3].swapaxes(1, 2),
            arrays["readings"][:, 3],
        )
        self._state, self._next_state = arrays["state"].reshape(-1), arrays["next_state"].reshape(-1)
        self._states = np.zeros((_KEPT, self._state.size), dtype=np.float32)
        self.vectors, self.side = self._turns[0][1:]
        """The latest frame's VECTORS_SHAPE, and its SIDE_OUTPUTS."""
        self.complete = True
        """Whether the latest frame had every sensor."""
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        for array in self.arrays.values():
            array.fill(0)
        self.arrays["correction"][:] = np.eye(3)
        self._frames = self._steps = 0

    def run(self, frame: Frame, remember: bool) -> None:
        """Fill the output arrays. Unless it is to `remember`, the recurrent state stays as it is."""
        self._root[:], self._orientation[:] = frame.world_from_root, frame.orientation
        self._acceleration[:] = frame.acceleration
        was_complete, self.complete = self.complete, all(frame.valid.tolist())
        if not (self.complete and was_complete and self._frames):
            self._valid[:] = frame.valid
            self._orientation[~frame.valid] = 0
        if not self._frames:
            self._begin()
        binding, self.vectors, self.side = self._turns[self._frames % 2]
        self._session.run_with_iobinding(binding)
        if not self._frames:
            self._states[:] = self._next_state
            self.arrays["shares"][:] = _filter_steps()[1]
        self._frames += 1
        if remember:
            self._states[self._steps] = self._next_state
            self._steps = (self._steps + 1) % _KEPT
            _STATE_WEIGHTS[self._steps].dot(self._states, self._state)

    def _begin(self) -> None:
        """As if the body had always been as it is now, and at rest."""
        bones = self._root @ self._orientation
        vectors = self.arrays["vectors"].reshape(VECTORS_SHAPE)
        vectors[:, 0], vectors[:, 2] = bones.swapaxes(1, 2), rotate(bones, POINTING)[:, None]
        self.arrays["shares"][:] = _filter_steps()[0]

    def _bind(self, arrays: dict[str, Array]) -> Any:
        binding = self._session.io_binding()
        inputs = {entry.name for entry in self._session.get_inputs()}
        for name, array in arrays.items():
            bind = binding.bind_input if name in inputs else binding.bind_output
            bind(name, "cpu", 0, np.float32, array.shape, array.ctypes.data)
        return binding
