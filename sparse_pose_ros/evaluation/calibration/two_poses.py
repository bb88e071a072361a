"""What calibrating from two poses costs in accuracy, on every fourth clip of the benchmark.

python -m sparse_pose_ros.evaluation.calibration.two_poses DATA/motion/test
"""

import sys
from pathlib import Path
from typing import Literal

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import all_joints, global_from_local
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips
from sparse_pose_ros.evaluation.measures import SIP_JOINTS
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

CASES = {"one pose": None, "two poses": 0.0, "two poses, each joint of the bow off by 3° per axis": 3.0}


def sip_errors(clip: Motion, seed: int, bow_error: float | None) -> Array:
    """Degrees per frame of the clip. With a bow, all six sensors have any mounting and their own heading."""
    pose: Literal["t", "n"] = "n" if seed % 2 else "t"
    if bow_error is None:
        motion = with_calibration(clip, [pose], hold=2.5)
        recording = simulate(motion, seed=seed)
    else:
        sloppiness = np.random.default_rng(seed).normal(0, np.radians(bow_error), (24, 3))
        motion = with_calibration(clip, [pose, bow_pose(pose) @ matrix_from_rotvec(sloppiness)], hold=2.5)
        recording = simulate(motion, seed=seed, mounting="any", heading="each")
    estimator = load_estimator("stream")
    setup = Setup(calibration=CalibrationSettings(pose, two_poses=bow_error is not None))
    prepared = prepare(recording, estimator.needs, setup)
    poses = estimate_poses(estimator, prepared.frames, start=prepared.start)
    within = poses.time > motion.duration - clip.duration
    true = motion.at(poses.time[within])[0]
    estimated = global_from_local(all_joints(poses.rotations[within]))
    return np.degrees(angle_between(estimated, inverse(true[:, :1]) @ true)[:, SIP_JOINTS]).mean(axis=1)


if __name__ == "__main__":
    clips = list(benchmark_clips(Path(sys.argv[1])).values())[::4]
    for name, bow_error in CASES.items():
        errors = np.concatenate([sip_errors(clip, seed, bow_error) for seed, clip in enumerate(clips)])
        print(f"{name}: SIP error {errors.mean():.1f}°")
