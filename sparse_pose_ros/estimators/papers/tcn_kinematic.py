"""The temporal convolutional encoder with a kinematic regression decoder."""

import numpy as np

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.papers.aagc import AagcLstm
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frames


class TcnKinematic(Windowed):
    """Temporal convolutions and LSTMs per sensor, then joints regressed from the leaves to the root."""

    name = "tcn_kinematic"
    features = staticmethod(AagcLstm.features)  # Both follow TransPose.

    def __init__(self, model: str | Model | None = None):
        super().__init__(model)  # The window is part of what the network has learned.

    def run(self, frames: Frames) -> Poses:
        """A window gives one frame's pose only, so offline there is nothing to blend."""
        return self._one_window_each(frames, np.arange(len(frames)))

    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        return self._network(features=windows)

    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        return Estimate(outputs[0])
