"""The `rigid` plugin: the baseline that any trained estimator must beat."""

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, still_pose
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.sensing.frame import Frame, Needs

_DRIVEN = {
    "head": "neck",
    "left_forearm": "left_shoulder",
    "right_forearm": "right_shoulder",
    "left_shank": "left_hip",
    "right_shank": "right_hip",
}
# Degrees per axis for a joint of each kind: rough guesses, not fitted.
_SIGMA = {"hip": 20, "knee": 22, "shoulder": 38, "elbow": 35, "collar": 6, "neck": 12, "head": 8}
_SPINE_SIGMA = 6
_LOST_SIGMA = 50


class Rigid(Estimator):
    """No weights: each limb is straight and turns with its sensor, and the trunk with the pelvis."""

    needs = Needs(signals=("orientation",))

    def __init__(self) -> None:
        self._joints = np.array(
            [ESTIMATED_JOINTS.index(_DRIVEN[sensor]) for sensor in self.needs.sensors[1:]]
        )
        self._standing = still_pose("n")[ESTIMATED]
        self._sigma = np.array(
            [_SIGMA.get(joint.rpartition("_")[2], _SPINE_SIGMA) for joint in ESTIMATED_JOINTS]
        )

    def reset(self) -> None:
        """It remembers nothing."""

    def step(self, frame: Frame) -> Pose:
        valid = frame.valid[1:]
        rotations, sigma = self._standing.copy(), self._sigma.copy()
        rotations[self._joints[valid]] = frame.orientation[1:][valid]
        sigma[self._joints[~valid]] = _LOST_SIGMA
        return Pose(frame.time, rotations, np.radians(sigma)[:, None, None] ** 2 * np.eye(3))
