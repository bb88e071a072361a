"""What the network's outputs mean: the orientation of each bone of the trunk and the left limbs, and its spread.

A bone with a sensor is a small correction to that sensor. Any other is the sum of a part in the root's axes and a
part in the nearest sensor's, so the network need not multiply rotations to hang an upper arm on a forearm.
"""

import numpy as np

from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.estimators.stream.history import SENSORS
from sparse_pose_ros.sensing.sites import SITES

# Each bone, by the joint that turns it, with the sensors that tell most about it, the best first.
UPPER_BONES = {
    "spine1": ["pelvis"],
    "spine2": ["sternum"],
    "spine3": ["sternum", "left_shoulder"],
    "neck": ["head", "sternum"],
    "head": ["head", "sternum"],
    "left_collar": ["left_shoulder", "sternum"],
    "left_shoulder": ["left_upper_arm", "left_forearm", "left_hand", "sternum"],
    "left_elbow": ["left_forearm", "left_hand", "left_upper_arm", "sternum"],
    "left_wrist": ["left_hand", "left_forearm", "left_upper_arm", "sternum"],
}
LOWER_BONES = {
    "pelvis": ["pelvis"],
    "left_hip": ["left_thigh", "left_shank", "left_foot"],
    "left_knee": ["left_shank", "left_foot", "left_thigh"],
    "left_ankle": ["left_foot", "left_shank", "left_thigh"],
}
BONES = (*UPPER_BONES, *LOWER_BONES)
BONE_JOINTS = [JOINTS.index(bone) for bone in BONES]

PER_BONE = 24
"""Six numbers each: the part in the root's axes, the part in the nearest sensor's, the correction, the spread.

The first three are a bone's x and y axis. The spread is the Cholesky factor diag(σ) · U of its joint's covariance:
three logarithms for σ, then the entries (1, 0), (2, 0) and (2, 1) below U's diagonal of ones."""
TRAVEL = 5
"""The last outputs: the left foot's contact logit, the velocity in the root's axes, the clearance above the floor."""

CORRECTION = 0.15
"""Scales the correction, so that the network's outputs for it are about as large as its others."""
LEAST_SIGMA, SIGMA_UNIT, MOST_LOG_SIGMA = 0.01, 0.15, 3.0
"""σ = least + unit · exp(output), in radians."""

OWN_SENSOR = np.array([[site.joint == joint for joint in BONE_JOINTS] for site in SITES.values()], np.float32)
"""(17, bones) one where the sensor sits on the bone."""


def _preference(best_first: list[str]) -> list[int]:
    order = [*best_first, "pelvis", "sternum"]
    return [len(order) - order.index(sensor) if sensor in order else 0 for sensor in SENSORS]


PREFERENCE = np.array([_preference(each) for each in (UPPER_BONES | LOWER_BONES).values()], np.float32)
"""(bones, 17) a bone's nearest sensor is the valid one with the largest entry."""
