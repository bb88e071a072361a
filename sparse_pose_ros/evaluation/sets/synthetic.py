"""A set's errors on known motion, relative to its root: the pelvis or, without that sensor, the chest."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    global_from_local,
    joint_indices,
    joint_positions,
    local_from_global,
)
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, SIP_JOINTS, Errors, compare
from sparse_pose_ros.evaluation.sets.catalogue import SensorSet
from sparse_pose_ros.evaluation.wear import Take, with_sensors
from sparse_pose_ros.sensing.sites import SITES

_SHOULDERS, _WRISTS = (
    [JOINTS.index(f"{side}_{joint}") for side in ("left", "right")] for joint in ("shoulder", "wrist")
)


@dataclass
class Score:
    """Means over frames."""

    sip: float
    """Degrees."""
    reach: float
    """Centimetres: the wrists' position error relative to their shoulders."""
    against_sensor: float
    """Degrees by which a bone with a sensor is further from the truth than that sensor, for the worst such bone."""
    coverage: float
    """Per cent of the 15 joints' errors that lie in their 90 % regions."""
    extra_coverage: float | None
    """The same for wrists and ankles, if the set gives any."""
    jerk: float
    """Over the true motion's."""
    lag: float
    """Seconds."""


def score(estimator: Estimator, takes: Iterable[Take], worn: SensorSet) -> Score:
    """The estimator's errors with these sensors, on takes that have them all."""
    joints = [SITES[sensor].joint for sensor in worn.sensors]
    root = 0 if "pelvis" in worn.sensors else SITES["sternum"].joint
    parts, angles, sensor_angles, reaches, extra_inside = [], [], [], [], []
    for whole in takes:
        take = with_sensors(whole, worn.sensors, acceleration=worn.acceleration)
        poses = estimate_poses(estimator, take.frames)
        parts.append(compare(poses, take))
        index = np.searchsorted(take.frames.time, poses.time - 1e-6)
        estimated, true = (
            inverse(bones[:, root, None]) @ bones
            for bones in (global_from_local(skeleton_rotations(poses)), take.world_from_bone[index])
        )
        angles.append(angle_between(estimated, true))
        sensor_angles.append(angle_between(take.frames.orientation[index], true[:, joints]))
        error = joint_positions(estimated, take.joints) - joint_positions(true, take.joints)
        reaches.append(np.linalg.norm(error[:, _WRISTS] - error[:, _SHOULDERS], axis=-1))
        if poses.extra_joints:
            extra_inside.append(_inside_extra_regions(poses, true))
    errors = Errors.joined(parts)
    angle, sensor_angle = (np.degrees(np.concatenate(each).mean(axis=0)) for each in (angles, sensor_angles))
    return Score(
        float(angle[SIP_JOINTS].mean()),
        float(np.concatenate(reaches).mean() * 100),
        float((angle[joints] - sensor_angle)[np.not_equal(joints, root)].max()),
        float((errors.mahalanobis < CHI_SQUARED_90).mean() * 100),
        float(np.concatenate(extra_inside).mean() * 100) if extra_inside else None,
        float(errors.jerk.mean() / errors.true_jerk.mean()),
        errors.lag(),
    )


def _inside_extra_regions(poses: Poses, true: Array) -> Array:
    assert poses.extra_rotations is not None and poses.extra_covariance is not None
    local = local_from_global(true)[:, joint_indices(poses.extra_joints)]
    error = rotvec_from_matrix(inverse(poses.extra_rotations) @ local)[..., None]
    return (error * np.linalg.solve(poses.extra_covariance, error)).sum(axis=(-1, -2)) < CHI_SQUARED_90
