"""Measures an estimator on a real recording, against sensors on upper arms and thighs that it is not given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL, all_joints, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import SIP_JOINTS, direction_error
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS

UPPER_ARMS = ("left_upper_arm", "right_upper_arm")
REFERENCES = (*UPPER_ARMS, "left_thigh", "right_thigh")
SKIPPED = 5.0
"""Seconds at the start, where the wearer stands in the calibration pose, that are not measured."""
RAISED = 17.0
"""Degrees from hanging beyond which an upper arm is at work."""


def direction_errors(estimator: Estimator, recording: Recording, setup: Setup) -> Array:
    """(N, 4) degrees, in the order of REFERENCES. The estimator gets its usual sensors and no others."""
    prepared = prepare(recording, replace(estimator.needs, optional=()), setup)
    poses = estimate_poses(estimator, prepared.frames, start=prepared.start)
    needs = Needs(SIX_SENSORS + REFERENCES, ("orientation",), rate=estimator.needs.rate)
    return limb_errors(poses, prepare(recording, needs, setup).frames, needs.sensors)


def limb_errors(poses: Poses, reference: Frames, sensors: Sequence[str]) -> Array:
    """(N, 4) degrees against the REFERENCES among the `sensors` of these frames, in the pelvis's frame."""
    index = _frames_at(poses, reference)
    measured = (poses.time >= reference.time[0] + SKIPPED) & reference.valid[index].all(axis=1)
    if not measured.any():
        raise InputError(f"The recording has nothing to measure after its first {SKIPPED:.0f} s.")
    true = reference.orientation[index][:, [sensors.index(sensor) for sensor in REFERENCES]]
    return direction_error(_limbs(poses), true)[measured]


def arm_work_errors(poses: Poses, reference: Frames, sensors: Sequence[str]) -> Array:
    """(N, 2) degrees against the UPPER_ARMS, in the pelvis's frame, over the frames in which either is RAISED."""
    index = _frames_at(poses, reference)
    true = reference.orientation[index][:, [sensors.index(sensor) for sensor in UPPER_ARMS]]
    downward = -rotate(true, np.array([[1, 0, 0], [-1, 0, 0]]))[..., 1]
    at_work = (downward < np.cos(np.radians(RAISED))).any(axis=1) & reference.valid[index].all(axis=1)
    return direction_error(_limbs(poses), np.concatenate([true, true], axis=1))[at_work, :2]


def with_stand_ins(frames: Frames, sensors: Sequence[str]) -> Frames:
    """Frames of an upper body, made up to include the six: the head is the sternum, and the shanks stand still."""
    sternum = sensors.index("sternum")
    upright = inverse(frames.world_from_root) @ ROS_FROM_SMPL
    still = np.zeros_like(frames.acceleration[:, 0])

    def extended(values: Array, of_shank: Array) -> Array:
        return np.concatenate([values, np.stack([values[:, sternum], of_shank, of_shank], axis=1)], axis=1)

    return Frames(
        frames.time,
        frames.world_from_root,
        extended(frames.orientation, upright),
        extended(frames.acceleration, still),
        extended(frames.angular_velocity, still),
        extended(frames.valid, np.ones(len(frames), dtype=bool)),
        sensors=(*sensors, "head", "left_shank", "right_shank"),
        doubted=frames.doubted,
    )


def _frames_at(poses: Poses, frames: Frames) -> Array:
    return np.searchsorted(frames.time, poses.time - 1e-4).clip(max=len(frames) - 1)


def _limbs(poses: Poses) -> Array:
    return global_from_local(all_joints(poses.rotations))[:, SIP_JOINTS]
