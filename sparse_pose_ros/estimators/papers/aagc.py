"""The adjacency-adaptive graph convolutional LSTM of Puchert and Ropinski."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.papers.decoding import joint_rotations, nearest_rotation
from sparse_pose_ros.estimators.papers.features import root_relative
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frame, Frames


class AagcLstm(Windowed):
    """A bidirectional LSTM on the skeleton's graph, with a learned adjacency in every gate."""

    name = "aagc_lstm"

    @staticmethod
    def features(frames: Frame | Frames) -> Array:
        return root_relative(frames, acceleration_unit=30.0)

    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        return self._network(features=windows, wanted=wanted)[-1:]

    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        return Estimate(joint_rotations(nearest_rotation(outputs[0].reshape(len(features), -1, 3, 3))))


class AagcLstmStaged(AagcLstm):
    """Three graph LSTMs: to the outermost joints' positions, to all positions, to rotations."""

    name = "aagc_lstm_staged"
