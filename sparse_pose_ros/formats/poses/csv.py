"""Poses as a table of joint angles, each beside its standard deviation, in radians."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.joint_angles import angle_names, angles_with_covariance
from sparse_pose_ros.body.pose import Poses, estimated_joints
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.parts import in_parts


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store one row per pose, with the names and values of `joint_states`."""
    names = ESTIMATED_JOINTS + poses.extra_joints
    columns = [name + ending for name in angle_names(names) for ending in ("", "_sigma")]
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(",".join(["time", *columns]) + "\n")
        for part in in_parts(len(poses)):
            _, rotations, covariance = estimated_joints(poses.part(part))
            angles, covariance = angles_with_covariance(rotations, covariance, names)
            variance = np.diagonal(covariance, axis1=-2, axis2=-1).reshape(angles.shape)
            pairs = np.stack([angles, np.sqrt(np.maximum(variance, 0))], axis=-1).reshape(len(angles), -1)
            np.savetxt(file, np.column_stack([poses.time[part], pairs]), fmt="%.6f", delimiter=",")
