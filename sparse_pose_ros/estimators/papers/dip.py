"""Deep Inertial Poser (Huang et al., 2018)."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.papers.decoding import covariance_from_entries, nearest_rotation
from sparse_pose_ros.estimators.papers.features import root_relative
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frame, Frames

POSE_OUTPUTS = 15 * 9


class Dip(Windowed):
    """Deep Inertial Poser: a bidirectional LSTM on orientation and acceleration."""

    name = "dip"

    @staticmethod
    def features(frames: Frame | Frames) -> Array:
        return root_relative(frames, acceleration_unit=10.0)

    def infer(self, windows: Array, wanted: Array) -> Estimate:
        mean, deviation = (
            output[:, :POSE_OUTPUTS] for output in self._network(features=windows, wanted=wanted)
        )
        rotations = nearest_rotation(mean.reshape(len(mean), -1, 3, 3))
        return Estimate(
            rotations, covariance_from_entries(rotations, deviation.reshape(len(mean), -1, 9) ** 2)
        )
