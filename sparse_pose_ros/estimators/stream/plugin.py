"""The `stream` plugin."""

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.stream.features import HISTORY_SHAPE, NEEDS, POINTING
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.sensing.frame import Frame

_REST_AFTER = 2.0  # Seconds.
_REST_WITHIN = 0.06  # Of any entry of a bone's rotation matrix: about 3.5°.


class Stream(Estimator):
    """A small causal recurrent network: no look-ahead, a full covariance, and the body's position."""

    needs = NEEDS

    def __init__(self, model: str | Model | None = None, correct_heading: bool = True) -> None:
        loaded = model if isinstance(model, Model) else open_model("stream", model)
        self._session = loaded.session("step")
        self._scale = loaded.extras.get("covariance_scale", np.ones(1)).astype(np.float32).reshape(-1, 1, 1)
        self._state_shape = next(
            entry.shape for entry in self._session.get_inputs() if entry.name == "states"
        )
        self._outputs = [entry.name for entry in self._session.get_outputs()]
        self._correct_heading = correct_heading
        self.reset()

    def reset(self) -> None:
        self._inputs: dict[str, Array] = {}
        self._heading = HeadingCorrector()
        self._odometry = Odometry(1 / NEEDS.rate)
        self._anchor = np.zeros((1, 3, 3), dtype=np.float32)
        self._still_frames = 0

    def step(self, frame: Frame) -> Pose:
        inputs = self._inputs or self._first_inputs(frame)
        inputs["root"] = frame.world_from_root.astype(np.float32, copy=False)
        inputs["orientation"] = frame.orientation.astype(np.float32, copy=False)
        inputs["acceleration"] = frame.acceleration.astype(np.float32, copy=False)
        inputs["valid"] = frame.valid.astype(np.float32)[:, None]
        inputs["correction"] = self._heading.correction
        rotations, covariance, points, movement, heading, bones, history, states = self._session.run(
            self._outputs, inputs
        )
        inputs["previous"], inputs["history"] = bones, history
        # A body at rest tells nothing new, and memory left running would fade from sitting to standing.
        resting = self._is_resting(bones)
        if not resting:
            inputs["states"] = states
            if self._correct_heading:
                self._heading.update(heading, frame.valid)
        position = self._odometry.update(points, movement.tolist(), resting)
        return Pose(frame.time, rotations, covariance * self._scale, position=position, contacts=movement[:2])

    def _first_inputs(self, frame: Frame) -> dict[str, Array]:
        bones = (frame.world_from_root @ frame.orientation * frame.valid[:, None, None]).astype(np.float32)
        history = np.zeros(HISTORY_SHAPE, dtype=np.float32)
        history[:, 0] = rotate(bones, POINTING)[:, None]
        self._inputs = {
            "previous": bones,
            "history": history,
            "states": np.zeros(self._state_shape, dtype=np.float32),
        }
        return self._inputs

    def _is_resting(self, bones: Array) -> bool:
        self._still_frames += 1
        if np.abs(bones - self._anchor).max() > _REST_WITHIN:
            self._anchor, self._still_frames = bones, 0
        return self._still_frames > _REST_AFTER * NEEDS.rate
