"""The `stream` plugin."""

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.stream.any_set import AnySet
from sparse_pose_ros.estimators.stream.both_ways import fused, reversed_in_time
from sparse_pose_ros.estimators.stream.first_release import FirstRelease
from sparse_pose_ros.sensing.frame import Frame, Frames


class Stream(Estimator):
    """A small causal recurrent network for any set of sensors: no look-ahead, a full covariance, and position."""

    needs = AnySet.needs

    def __init__(self, model: str | Model | None = None, correct_heading: bool = True) -> None:
        loaded = self._model = model if isinstance(model, Model) else open_model("stream", model)
        kind = AnySet if "upper.embed.weight" in loaded.weights else FirstRelease
        self._estimator = kind(loaded, correct_heading)
        self.needs, self.belief = kind.needs, model is None

    def reset(self) -> None:
        self._estimator.reset()

    def step(self, frame: Frame) -> Pose:
        pose = self._estimator.step(frame)
        self.warning = self._estimator.heading.warning
        return pose

    def run(self, frames: Frames) -> Poses | None:
        if not isinstance(self._estimator, AnySet):
            return None
        poses, corrected = self._estimator.run(frames)
        self.warning = self._estimator.heading.warning
        backward, _ = AnySet(self._model, correct_heading=False).run(reversed_in_time(corrected))
        return fused(poses, backward.part(slice(None, None, -1)))
