"""Measures an estimator on a real recording, against sensors on upper arms and thighs that it is not given."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL, all_joints, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import SIP_JOINTS, direction_error
from sparse_pose_ros.sensing.frame import ANY_SET, Frames
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import ROOT_SENSOR, SITES, root_of

UPPER_ARMS = ("left_upper_arm", "right_upper_arm")
REFERENCES = (*UPPER_ARMS, "left_thigh", "right_thigh")
SKIPPED = 5.0
"""Seconds at the start, where the wearer stands in the calibration pose, that are not measured; at most half."""
RAISED = 17.0
"""Degrees from hanging beyond which an upper arm is at work."""
_log = logging.getLogger(__name__)


def direction_errors(
    estimator: Estimator, recording: Recording, setup: Setup, sensors: Collection[str] | None = None
) -> Array:
    """(N, R) degrees against those of the REFERENCES that the recording has.

    The estimator gets these `sensors`. By default it gets its usual ones or, lacking one, all but the references.
    """
    references = [name for name in REFERENCES if name in recording.tracks]
    if not references:
        raise InputError(
            "There is nothing to compare with. Give a --reference, or record upper arms or thighs too."
        )
    if sensors is None:
        usual = estimator.needs.sensors
        sensors = (
            usual if recording.tracks.keys() >= set(usual) else recording.tracks.keys() - set(references)
        )
    if shared := [name for name in references if name in sensors]:
        _log.warning("The estimator is given %s too, which flatters it.", ", ".join(shared))
    given = replace(recording, tracks={name: recording.tracks[name] for name in sensors})
    prepared = prepare(given, estimator.needs, setup, mend_settings=True)
    poses = estimate_poses(estimator, prepared.frames, start=prepared.start)
    needs = replace(ANY_SET, rate=estimator.needs.rate)
    tracks = {
        name: track
        for name, track in recording.tracks.items()
        if name in (*sensors, *references, ROOT_SENSOR)
    }
    frames = prepare(replace(recording, tracks=tracks), needs, setup, mend_settings=True).frames
    return limb_errors(poses, frames, frames.sensors or ())


def limb_errors(poses: Poses, reference: Frames, sensors: Sequence[str]) -> Array:
    """(N, R) degrees against the REFERENCES among the `sensors` of these frames, in the root's frame."""
    index = _frames_at(poses, reference)
    skipped = min(SKIPPED, (reference.time[-1] - reference.time[0]) / 2)
    measured = (poses.time >= reference.time[0] + skipped) & reference.valid[index].all(axis=1)
    if not measured.any():
        raise InputError(f"The recording has nothing to measure after its first {skipped:.0f} s.")
    true = reference.orientation[index][
        :, [sensors.index(name) if name in sensors else 0 for name in REFERENCES]
    ]
    return direction_error(_limbs(poses, root_of(sensors)), true)[measured][:, np.isin(REFERENCES, sensors)]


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


def _limbs(poses: Poses, root: str = ROOT_SENSOR) -> Array:
    bones = global_from_local(all_joints(poses.rotations))
    return inverse(bones[:, [SITES[root].joint]]) @ bones[:, SIP_JOINTS]
