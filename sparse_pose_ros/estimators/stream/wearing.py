"""All that follows from which sensors a frame has. It is worked out when the set changes, not for every frame."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import extra_joints_for, joint_indices
from sparse_pose_ros.estimators.stream.covariance import added_where_lost, factors_for
from sparse_pose_ros.estimators.stream.decoding import Decoder
from sparse_pose_ros.estimators.stream.features import PELVIS, STERNUM
from sparse_pose_ros.estimators.stream.history import SENSORS

LEGS = np.array([sensor.endswith(("thigh", "shank", "foot")) for sensor in SENSORS])


class Wearing:
    """Some sensors, of which some are valid."""

    def __init__(self, sensors: tuple[str, ...], valid: Array, covariance_scale: Array | None) -> None:
        self._sensors, self._valid = sensors, valid.tolist()
        worn, working = np.isin(SENSORS, sensors), np.isin(SENSORS, np.compress(valid, sensors))
        self.root = PELVIS if working[PELVIS] else STERNUM
        if not working[self.root]:
            raise ValueError("a frame needs a valid sensor on the pelvis or the sternum")
        self.on_legs = bool(working[LEGS].any())
        self.decode = Decoder(working, self.root)
        self.covariance_factors = factors_for(working, covariance_scale)
        self.added_covariance = added_where_lost(worn & ~working)
        self.extra_joints = extra_joints_for(sensors)
        self.extra_rows = np.array(joint_indices(self.extra_joints), dtype=int)

    def fits(self, sensors: tuple[str, ...], valid: Array) -> bool:
        """Whether a frame of these sensors, with these flags, has the same set."""
        return sensors == self._sensors and valid.tolist() == self._valid
