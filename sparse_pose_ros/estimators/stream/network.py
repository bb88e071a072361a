"""The network's graph on ONNX Runtime, with the memory that it carries from frame to frame."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.features import POINTING, SENSORS, STRIDE, VECTORS_SHAPE
from sparse_pose_ros.sensing.frame import Frame

_KEPT = STRIDE + 1
# Each frame starts from the state of STRIDE frames ago, taken as the mean of that one and its two
# neighbours; otherwise the interleaved chains would drift apart and jitter. One row per ring position.
_STATE_WEIGHTS = (1 - np.roll(np.eye(_KEPT, dtype=np.float32), -1, axis=1)) / STRIDE
_SHARE = 0.55
"""Of the newest answer in the blend, which then trails by 0.8 frames."""


class Network:
    """The graph reads and writes the same arrays on every call, which saves more time than the rest takes."""

    def __init__(self, model: Model) -> None:
        self._session = model.session("step")
        self._binding = self._session.io_binding()
        self.arrays: dict[str, Array] = {}
        try:
            for entries, bind in (
                (self._session.get_inputs(), self._binding.bind_input),
                (self._session.get_outputs(), self._binding.bind_output),
            ):
                for entry in entries:
                    array = self.arrays[entry.name] = np.zeros(entry.shape, dtype=np.float32)
                    bind(entry.name, "cpu", 0, np.float32, array.shape, array.ctypes.data)
            readings = self.arrays["readings"]
            self._states = np.zeros((_KEPT, self.arrays["state"].size), dtype=np.float32)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                "The stream model's graph does not have the inputs and outputs that it should."
            ) from error
        self._orientation, self._acceleration = readings[:, :3].swapaxes(1, 2), readings[:, 3]
        self._state, self._next_state = (
            self.arrays["state"].reshape(-1),
            self.arrays["next_state"].reshape(-1),
        )
        self.axes = self.arrays["vectors"].reshape(VECTORS_SHAPE)[:, 0]
        """(S, 3, 3) each sensor's bone axes in the world at the latest frame, as rows; zero if it is lost."""
        self.complete = True
        """Whether the latest frame had every sensor."""
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        for array in (*self.arrays.values(), self._states):
            array.fill(0)
        self.arrays["correction"][:] = np.eye(3)
        self.arrays["share"][:] = 1
        self._steps: int | None = None

    def run(self, frame: Frame, remember: bool) -> None:
        """Fill the output arrays. Unless it is to `remember`, the recurrent state stays as it is."""
        arrays = self.arrays
        arrays["root"][:], arrays["valid"][:, 0] = frame.world_from_root, frame.valid
        self._orientation[:], self._acceleration[:] = frame.orientation, frame.acceleration
        self.complete = np.count_nonzero(frame.valid) == SENSORS
        if not self.complete:
            self._orientation[~frame.valid] = 0
        if self._steps is None:
            self._begin(frame)
        self._session.run_with_iobinding(self._binding)
        arrays["vectors"][:] = arrays["next_vectors"]
        if self._steps is None:
            self._steps, self._states[:] = 0, self._next_state
            arrays["share"][:], arrays["earlier"][:] = _SHARE, arrays["answer"]
            arrays["earlier"] *= 1 - _SHARE
        else:
            earlier = arrays["earlier"]
            earlier += _SHARE * arrays["answer"]
            earlier *= 1 - _SHARE
        if remember:
            self._states[self._steps % _KEPT] = self._next_state
            self._steps += 1
            np.dot(_STATE_WEIGHTS[self._steps % _KEPT], self._states, out=self._state)

    def _begin(self, frame: Frame) -> None:
        """As if the body had always been as it is now, and at rest."""
        bones = frame.world_from_root @ self._orientation
        self.axes[:] = bones.swapaxes(1, 2)
        self.arrays["vectors"].reshape(VECTORS_SHAPE)[:, 2] = rotate(bones, POINTING)[:, None]
