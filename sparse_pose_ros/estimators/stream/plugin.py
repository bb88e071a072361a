"""The `stream` plugin."""

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.stream.features import NEEDS
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.network import Network
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.sensing.frame import Frame

_REST_AFTER = 1.0  # Seconds.
_REST_WITHIN = 0.06  # Of any entry of a bone's rotation matrix: about 3.5°.
_REST_LOOK = 6  # Frames between looks.


class Stream(Estimator):
    """A small causal recurrent network: no look-ahead, a full covariance, and the body's position."""

    needs = NEEDS

    def __init__(self, model: str | Model | None = None, correct_heading: bool = True) -> None:
        loaded = model if isinstance(model, Model) else open_model("stream", model)
        self._network = Network(loaded)
        scale = loaded.extras.get("covariance_scale", np.ones(1)).astype(np.float32).reshape(-1, 1, 1)
        self._scale = scale * np.ones_like(self._network.arrays["covariance"])
        self._lost = loaded.extras.get("lost_covariance", np.zeros((len(NEEDS.sensors), 1, 1, 1)))
        self._distance_scale = float(loaded.extras.get("distance_scale", 1.0))
        self._correct_heading = correct_heading
        self.reset()

    def reset(self) -> None:
        self._network.reset()
        self._heading = HeadingCorrector(self._network.arrays["correction"])
        self._odometry = Odometry(self._distance_scale / NEEDS.rate)
        self._anchor = np.zeros(1)
        self._still_frames = 0

    def step(self, frame: Frame) -> Pose:
        # A body at rest tells nothing new, and memory left running would fade from sitting to standing.
        resting = self._still_frames > _REST_AFTER * NEEDS.rate
        self._network.run(frame, remember=not resting)
        self._watch_for_rest()
        arrays = self._network.arrays
        if self._correct_heading and not resting:
            self._heading.update(self._network.vectors, arrays["points"], frame.valid)
        position, contacts = self._odometry.update(
            arrays["points"], self._network.side.tolist(), frame.world_from_root, resting
        )
        covariance = arrays["covariance"] * self._scale
        if not self._network.complete:
            covariance += self._lost[~frame.valid].sum(axis=0)
        return Pose(frame.time, arrays["rotations"].copy(), covariance, None, position, contacts)

    def _watch_for_rest(self) -> None:
        self._still_frames += 1
        if self._still_frames % _REST_LOOK == 0:
            axes = self._network.vectors[:, 0]
            if np.abs(axes - self._anchor).max() > _REST_WITHIN:
                self._anchor, self._still_frames = axes.copy(), 0
