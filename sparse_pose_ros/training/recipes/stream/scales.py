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
from sparse_pose_ros.estimators.stream.decoding import sensors_at_joints
from sparse_pose_ros.estimators.stream.features import RATE, by_site
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.sensing.sites import SIX_SENSORS

Results = list[tuple[Poses, Take]]
"""Takes, each with a pose for every frame."""


def covariance_scale(results: Results) -> Array:
    """(3, 24) as `factors_for` takes it: widens the 90 % regions until they hold 90 %, alike on both sides.

    It never narrows them: `val` is a few people, and the network has learned its spread from far more.
    """
    distances = np.concatenate([_squared_distances(poses, take) for poses, take in results])
    flags = [by_site(take.frames, take.frames.sensors or SIX_SENSORS)[2] for _, take in results]
    cases = sensors_at_joints(np.concatenate(flags))
    scale = np.ones((3, len(JOINTS)), dtype=np.float32)
    for case, joint in np.ndindex(scale.shape):
        sides = [joint, MIRRORED[joint]]
        found = distances[:, sides][(cases[:, sides] == case) & ~np.isnan(distances[:, sides])]
        if len(found):
            scale[case, joint] = max(np.percentile(found, 90) / CHI_SQUARED_90, 1)
    return scale


def _squared_distances(poses: Poses, take: Take) -> Array:
    """(T, 24) Mahalanobis; NaN for the joints that the poses leave out."""
    errors = rotvec_from_matrix(inverse(skeleton_rotations(poses)) @ local_from_global(take.world_from_bone))
    distances = np.full(errors.shape[:2], np.nan)
    for joints, covariance in (
        (ESTIMATED, poses.covariance),
        (joint_indices(poses.extra_joints), poses.extra_covariance),
    ):
        if covariance is not None:
            error = errors[:, joints, :, None]
            distances[:, joints] = (error * np.linalg.solve(covariance, error)).sum(axis=(2, 3))
    return distances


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
