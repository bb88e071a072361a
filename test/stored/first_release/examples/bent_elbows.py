"""An estimator plugin: the upper arms hang, the forearms follow their sensors, the rest stands still."""

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.estimators import ESTIMATED_JOINTS, Estimator, Frame, Needs, Pose

# With SMPL's axes the identity is a T-pose, so a hanging arm is a quarter turn about the forward axis.
HANGING = {
    "left": Rotation.from_euler("z", -90, degrees=True).as_matrix(),
    "right": Rotation.from_euler("z", 90, degrees=True).as_matrix(),
}


class BentElbows(Estimator):
    needs = Needs(sensors=("pelvis", "left_forearm", "right_forearm"), signals=("orientation",), rate=60.0)

    def __init__(self, sigma: float = 20.0) -> None:
        """Keyword arguments are options: `estimator:=bent_elbows,sigma=10`."""
        self._variance = np.radians(sigma) ** 2

    def reset(self) -> None:
        """This plugin remembers nothing."""

    def step(self, frame: Frame) -> Pose:
        rotations = np.tile(np.eye(3), (len(ESTIMATED_JOINTS), 1, 1))
        covariance = rotations * self._variance
        for side, root_from_upper_arm in HANGING.items():
            sensor = self.needs.sensors.index(f"{side}_forearm")
            elbow = ESTIMATED_JOINTS.index(f"{side}_elbow")
            rotations[ESTIMATED_JOINTS.index(f"{side}_shoulder")] = root_from_upper_arm
            if frame.valid[sensor]:
                rotations[elbow] = root_from_upper_arm.T @ frame.orientation[sensor]
            else:
                covariance[elbow] = np.eye(3)
        return Pose(frame.time, rotations, covariance)
