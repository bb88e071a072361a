"""The adjacency-adaptive graph convolutional LSTM of Puchert and Ropinski."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.papers.decoding import local_rotations, nearest_rotation
from sparse_pose_ros.estimators.papers.features import root_relative
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frame, Frames


class AagcLstm(Windowed):
    """A bidirectional LSTM on the skeleton's graph, with a learned adjacency in every gate."""

    name = "aagc_lstm"

    @staticmethod
    def features(frames: Frame | Frames) -> Array:
        return root_relative(frames, acceleration_unit=30.0)

    def offline_tiles(self, length: int) -> tuple[int, int, int]:
        """Not much longer than the windows of training: on longer ones, the error grows."""
        half = max(self.model.config["batch"]["frames"] // 2, 1)
        return half, half, half

    def infer(self, windows: Array, wanted: Array) -> Estimate:
        bones = self._network(features=windows, wanted=wanted)[-1]
        return Estimate(local_rotations(nearest_rotation(bones.reshape(len(bones), -1, 3, 3))))


class AagcLstmStaged(AagcLstm):
    """Three graph LSTMs: to the outermost joints' positions, to all positions, to rotations."""

    name = "aagc_lstm_staged"
