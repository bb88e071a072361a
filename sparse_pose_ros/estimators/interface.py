"""The interface of an estimator plugin."""

from abc import ABC, abstractmethod

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs


class Estimator(ABC):
    """Turns frames into poses. The constructor's keyword arguments are the plugin's options."""

    needs: Needs = Needs()
    belief: bool = False
    """Whether its poses go through the belief: smoothing, planted feet, measured positions, position covariances.
    Users change it with the option `belief`."""
    warning: str = ""
    """What the user should know of the latest poses. It is shown in the health."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the past. Called before the first frame, after a calibration and after a gap."""

    @abstractmethod
    def step(self, frame: Frame) -> Pose | None:
        """The pose `needs.look_ahead` frames before this one, or None while there is none to give."""

    def run(self, frames: Frames) -> Poses | None:
        """Optional: the poses of an unbroken sequence, seen whole. None means: step through it."""
        return None
