"""The `stream` plugin."""

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.stream.any_set import AnySet
from sparse_pose_ros.estimators.stream.first_release import FirstRelease
from sparse_pose_ros.sensing.frame import Frame


class Stream(Estimator):
    """A small causal recurrent network for any set of sensors: no look-ahead, a full covariance, and position."""

    needs = AnySet.needs

    def __init__(self, model: str | Model | None = None, correct_heading: bool = True) -> None:
        loaded = model if isinstance(model, Model) else open_model("stream", model)
        kind = AnySet if "upper.embed.weight" in loaded.weights else FirstRelease
        self._estimator = kind(loaded, correct_heading)
        self.needs = kind.needs

    def reset(self) -> None:
        self._estimator.reset()

    def step(self, frame: Frame) -> Pose:
        return self._estimator.step(frame)
