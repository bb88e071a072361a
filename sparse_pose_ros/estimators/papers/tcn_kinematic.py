"""The temporal convolutional encoder with a kinematic regression decoder."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.papers.aagc import AagcLstm
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed


class TcnKinematic(Windowed):
    """Temporal convolutions and LSTMs per sensor, then joints regressed from the leaves to the root."""

    name = "tcn_kinematic"
    features = staticmethod(AagcLstm.features)  # Both follow TransPose.

    def __init__(self, model: str | Model | None = None):
        super().__init__(model)  # The window is part of what the network has learned.

    def offline_tiles(self, length: int) -> tuple[int, int, int]:
        return self.past, 1, self.future

    def infer(self, windows: Array, wanted: Array) -> Estimate:
        return Estimate(self._network(features=windows)[0])
