"""The network on ONNX Runtime, with its memory from frame to frame."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.memory import Memory

INPUTS, OUTPUTS = ("features", "upper", "lower"), ("outputs", "next_upper", "next_lower")
"""Of the graph `step`. `upper` and `lower` are the recurrent states of the network's two parts."""


class Network:
    """Runs on the body and on its mirror image, as a batch of two."""

    def __init__(self, model: Model) -> None:
        self._graph = model.checked_session("step", INPUTS, OUTPUTS)
        self._shapes = {entry.name: entry.shape for entry in self._graph.get_inputs()}
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._upper, self._lower = Memory(self._shapes["upper"]), Memory(self._shapes["lower"])

    def run(self, features: Array, hold_upper: bool, hold_lower: bool) -> Array:
        """The outputs (2, n) for these features (17, PER_SENSOR). A part that is held keeps its memory as it is."""
        inputs = {"features": features, "upper": self._upper.state, "lower": self._lower.state}
        outputs, upper, lower = self._graph.run(OUTPUTS, inputs)
        self._upper.advance(upper, hold_upper)
        self._lower.advance(lower, hold_lower)
        return outputs
