"""Estimator plugins. What is exported here is all that a plugin of your own needs."""

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs

__all__ = ["ESTIMATED_JOINTS", "Estimator", "Frame", "Frames", "Needs", "Pose", "Poses", "load_estimator"]
