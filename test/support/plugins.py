"""Estimator plugins that misbehave, and one that takes any set of sensors."""

import time
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import about_axis
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    PARENTS,
    extra_joints_for,
    joint_indices,
    local_from_global,
    still_pose,
)
from sparse_pose_ros.estimators import Estimator, Needs, Pose
from sparse_pose_ros.estimators.rigid import Rigid
from sparse_pose_ros.sensing.sites import SITES

LEAN = 0.3
"""Radians by which `AtTheirWord` takes the chest to lean forward of a pelvis that has no sensor."""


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


class AtTheirWord(Estimator):
    """Takes any set: a bone with a sensor follows it, and the others hang straight. It leaves the root out."""

    needs = Needs(optional=(*SITES, "acceleration"))

    def reset(self):
        pass

    def step(self, frame):
        sensors = frame.sensors or self.needs.sensors
        measured = {SITES[s].joint: frame.orientation[i] for i, s in enumerate(sensors) if frame.valid[i]}
        bones = still_pose("n")
        bones[0] = measured.get(0, about_axis(0, -LEAN))
        for joint, parent in enumerate(PARENTS[1:], start=1):
            bones[joint] = measured.get(joint, bones[parent] @ bones[joint])
        local, covariance = local_from_global(bones), np.tile(0.01 * np.eye(3), (24, 1, 1))
        pose = Pose(frame.time, local[ESTIMATED], covariance[ESTIMATED])
        if extra := extra_joints_for(sensors):
            pose.extra_joints = extra
            pose.extra_rotations, pose.extra_covariance = (
                local[joint_indices(extra)],
                covariance[: len(extra)],
            )
        return pose
