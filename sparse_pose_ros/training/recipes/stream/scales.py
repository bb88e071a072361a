"""The factors that are fitted on `val` once a model is trained."""

import numpy as np

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, inverse, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    MIRRORED,
    joint_indices,
    leg_scale,
    local_from_global,
)
from sparse_pose_ros.estimators.stream.history import RATE
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90
from sparse_pose_ros.evaluation.wear import Take

Results = list[tuple[Poses, Take]]
"""Takes, each with a pose for every frame."""


def covariance_scale(results: Results) -> Array:
    """(24,) makes each joint's 90 % regions hold 90 % of its errors, the same on both sides."""
    distances: list[list[Array]] = [[] for _ in JOINTS]
    for poses, take in results:
        errors = rotvec_from_matrix(
            inverse(skeleton_rotations(poses)) @ local_from_global(take.world_from_bone)
        )
        covariances = dict(zip(ESTIMATED, poses.covariance.swapaxes(0, 1), strict=True))
        if poses.extra_covariance is not None:
            covariances |= zip(
                joint_indices(poses.extra_joints), poses.extra_covariance.swapaxes(0, 1), strict=True
            )
        for joint, covariance in covariances.items():
            error = errors[:, joint, :, None]
            distances[joint].append((error * np.linalg.solve(covariance, error)).sum(axis=(1, 2)))
    both_sides = [distances[joint] + distances[mirrored] for joint, mirrored in enumerate(MIRRORED)]
    scale = [np.percentile(np.concatenate(each), 90) / CHI_SQUARED_90 if each else 1 for each in both_sides]
    return np.array(scale, dtype=np.float32)


def distance_scale(results: Results) -> Array:
    """True over estimated travel, in stretches of two seconds at walking speed. A regression falls short."""
    along, squared = 1.0, 1.0  # With no walking to go by, the scale is one.
    for poses, take in results:
        assert poses.position is not None
        every = slice(None, None, round(2 * RATE))
        true = np.diff(take.positions[every, 0, :2], axis=0) / leg_scale(take.joints)
        true *= np.abs(np.linalg.norm(true, axis=1, keepdims=True) - 2.5) < 1.5
        along += (np.diff(poses.position[every, :2], axis=0) * true).sum()
        squared += (true * true).sum()
    return np.clip(squared / along, 0.8, 1.25)
