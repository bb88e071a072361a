"""The network on ONNX Runtime: from one frame's features to the body's joints."""

from typing import NamedTuple

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.features import VALID
from sparse_pose_ros.estimators.stream.memory import Memory
from sparse_pose_ros.estimators.stream.smoothing import Smoother

STEP_INPUTS, STEP_OUTPUTS = ("features", "upper", "lower"), ("outputs", "next_upper", "next_lower")
"""Of the graph `step`, which runs the network. `upper` and `lower` are the recurrent states of its two parts."""
POSE_INPUTS = ("features", "outputs")
"""Of the graph `pose`, which gives a Body."""


class Body(NamedTuple):
    """All 24 joints. The first rotation is root_from_pelvis, the identity while the pelvis has a sensor."""

    rotations: Array
    """(24, 3, 3) parent_from_joint."""
    covariance: Array
    """(24, 3, 3) as the network learned it, before it is scaled."""
    points: Array
    """(24, 3) metres from the pelvis, in the root's axes."""
    travel: Array
    """(6,) as `Odometry.update` takes it."""


class Network:
    """The network's outputs are smoothed over time. The sensors' orientations, on which bones hang, are not."""

    def __init__(self, model: Model) -> None:
        self._step = model.checked_session("step", STEP_INPUTS, STEP_OUTPUTS)
        self._pose = model.checked_session("pose", POSE_INPUTS, Body._fields)
        self._shapes = {entry.name: entry.shape for entry in self._step.get_inputs()}
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._upper, self._lower = Memory(self._shapes["upper"]), Memory(self._shapes["lower"])
        self._smoother = Smoother()
        self._valid: list[float] = []

    def run(self, features: Array, speed: float, hold_upper: bool, hold_lower: bool) -> Body:
        """The body for these features (17, PER_SENSOR). A part that is held keeps its memory as it is.

        `speed` is that at which the quickest sensor turns, in rad/s.
        """
        inputs = {"features": features, "upper": self._upper.state, "lower": self._lower.state}
        outputs, upper, lower = self._step.run(STEP_OUTPUTS, inputs)
        self._upper.advance(upper, hold_upper)
        self._lower.advance(lower, hold_lower)
        if (
            valid := features[:, VALID].tolist()
        ) != self._valid:  # Outputs refer to the sensors that are there.
            self._smoother, self._valid = Smoother(), valid
        return Body(
            *self._pose.run(Body._fields, {"features": features, "outputs": self._smoother(outputs, speed)})
        )
