"""Estimator plugins that misbehave."""

import time
from pathlib import Path

import numpy as np

from sparse_pose_ros.estimators.rigid import Rigid


class Faulty(Rigid):
    """Has the given fault always, or while the file `while_exists` does."""

    def __init__(self, fault, while_exists=None):
        super().__init__()
        self._fault, self._flag = fault, while_exists

    def step(self, frame):
        pose = super().step(frame)
        match self._fault if self._flag is None or Path(self._flag).exists() else None:
            case "raises":
                raise RuntimeError("out of order")
            case "nan":
                pose.rotations[3, 0, 0] = np.nan
            case "slow":
                time.sleep(0.05)
            case "shape":
                pose.covariance = np.eye(3)
            case "scaled":
                pose.rotations *= 2
            case "mirrored":
                pose.rotations *= -1
            case "negative":
                pose.covariance *= -1
            case "old":
                pose.time -= 1
            case "text":
                return "a pose"
        return pose
