"""Measures an estimator on a real recording, against extra sensors on the upper arms and thighs."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import all_joints, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import SIP_JOINTS, direction_error
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS

REFERENCES = ("left_upper_arm", "right_upper_arm", "left_thigh", "right_thigh")
SKIPPED = 5.0
"""Seconds at the start, where the wearer stands in the calibration pose, that are not measured."""


def direction_errors(estimator: Estimator, recording: Recording, setup: Setup) -> Array:
    """(N, 4) degrees, in the order of REFERENCES. The estimator gets only the sensors that it needs."""
    prepared = prepare(recording, estimator.needs, setup)
    poses = estimate_poses(estimator, prepared.frames, start=prepared.start)
    needs = replace(Needs(SIX_SENSORS + REFERENCES, ("orientation",)), rate=estimator.needs.rate)
    reference = prepare(recording, needs, setup).frames
    index = np.searchsorted(reference.time, poses.time - 1e-4).clip(max=len(reference) - 1)
    measured = (poses.time >= reference.time[0] + SKIPPED) & reference.valid[index].all(axis=1)
    if not measured.any():
        raise InputError(f"The recording has nothing to measure after its first {SKIPPED:.0f} s.")
    bones = global_from_local(all_joints(poses.rotations))[:, SIP_JOINTS]
    return direction_error(bones, reference.orientation[index, len(SIX_SENSORS) :])[measured]
