"""Runs the six-sensor models of the first release. Their one graph holds features, network and output filter."""

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.decoding import DOUBTED_COVARIANCE
from sparse_pose_ros.estimators.stream.features import RATE
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.network import Memory, RestWatch
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sensing.synthesis import usual_offsets

GAINS = (1 - np.exp(-1 / (RATE * np.array([0.06, 0.25, 1.0])))).astype(np.float32)
"""Per frame, of these models' three running means."""
POINTING = np.eye(3, dtype=np.float32)[[2, 2, 0, 0, 1, 1]]
"""(6, 3) the axis of each bone whose running means they keep."""

# The names that the stored graphs use. `answers` is the output filter's state, and `shares` its coefficients.
_INPUTS = ("root", "readings", "valid", "correction", "vectors", "state", "answers", "shares")
_OUTPUTS = ("rotations", "covariance", "points", "next_vectors", "next_state", "next_answers")
# Rows: the filter's output and its two delays. Columns: the outputs for the body and its mirror image, then those rows.
_FILTER = [[0.15, 0.15, 0, 1, 0], [0.2125, 0.2125, 0, 0.75, 1], [-0.0375, -0.0375, 0, -0.25, 0]]
_SETTLED_FILTER = [[0.5, 0.5, 0, 0, 0], [0.35, 0.35, 0, 0, 0], [-0.125, -0.125, 0, 0, 0]]
_JOINTS = [SITES[sensor].joint for sensor in SIX_SENSORS]
_OFFSETS = usual_offsets(SIX_SENSORS)


class FirstRelease:
    """Gives the poses that the first release gave with the same model."""

    needs = Needs()

    def __init__(self, model: Model, correct_heading: bool) -> None:
        self._graph = model.checked_session("step", _INPUTS, _OUTPUTS)
        self._shapes = {entry.name: entry.shape for entry in self._graph.get_inputs()}
        self._covariance_scale = model.extras.get("covariance_scale", np.ones(1)).reshape(-1, 1, 1)
        self._lost_covariance = model.extras.get("lost_covariance", np.zeros((len(SIX_SENSORS), 1, 1, 1)))
        self._distance_scale = float(model.extras.get("distance_scale", 1.0))
        self._correct_heading = correct_heading
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._carried: dict[str, Array] = {}
        self._memory, self._rest = Memory(self._shapes["state"]), RestWatch()
        self.heading = HeadingCorrector(SIX_SENSORS, GAINS[-1])
        self._odometry = Odometry(self._distance_scale)

    def step(self, frame: Frame) -> Pose:
        """The pose at this frame."""
        root_from_bone = frame.orientation * frame.valid[:, None, None]
        inputs = {
            "root": frame.world_from_root,
            "readings": np.concatenate([inverse(root_from_bone), frame.acceleration[:, None]], axis=1),
            "valid": frame.valid[:, None],
            "correction": inverse(self.heading.correction),
            "state": self._memory.state,
        } | (self._carried or self._at_rest(frame.world_from_root @ root_from_bone))
        rotations, covariance, points, vectors, state, filtered = self._graph.run(
            _OUTPUTS, {name: np.asarray(values, dtype=np.float32) for name, values in inputs.items()}
        )
        self._carried = {"vectors": vectors, "answers": filtered, "shares": np.array(_FILTER)}

        resting = self._rest.resting
        self._memory.advance(state, hold=resting)
        axes, _, pointing, acceleration = vectors.reshape(-1, 4, 3, 3).swapaxes(0, 1)
        self._rest.watch(axes)
        if self._correct_heading and not resting:
            places = points.T[_JOINTS] + rotate(inverse(axes), _OFFSETS)
            self.heading.update(
                np.stack([acceleration[:, -1], pointing[:, -1]], 1), places, frame.valid, root=0
            )
        travel = filtered[0, -6:].tolist()
        position, contacts = self._odometry.update(points.T, travel, frame.world_from_root, resting)
        covariance = covariance * self._covariance_scale + self._lost_covariance[~frame.valid].sum(axis=0)
        if frame.doubted:
            covariance = covariance + DOUBTED_COVARIANCE
        return Pose(frame.time, rotations, covariance, None, position, contacts)

    def _at_rest(self, world_from_bone: Array) -> dict[str, Array]:
        """What is carried into the first frame. For each sensor, `vectors` holds four blocks of three rows: its axes,
        those of the frame before, and the running means of its pointing axis and of its acceleration."""
        vectors = np.zeros((len(SIX_SENSORS), 4, 3, 3))
        vectors[:, 0], vectors[:, 2] = inverse(world_from_bone), rotate(world_from_bone, POINTING)[:, None]
        return {
            "vectors": vectors.reshape(self._shapes["vectors"]),
            "answers": np.zeros(self._shapes["answers"]),
            "shares": np.array(_SETTLED_FILTER),
        }
