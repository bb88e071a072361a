"""`sparse-pose simulate`"""

import argparse
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.poses.files import check_poses_path, write_poses
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.sensing.frame import ANY_SET, sensor_set
from sparse_pose_ros.sources.simulation.motion import from_origin, with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.sensors import shows_wrists, worn_for
from sparse_pose_ros.sources.simulation.source import KEYPOINT_RATE, simulate, true_poses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("motion", help="a motion file (.npz or .bvh), or `demo` for the demo's routine")
    add("--out", type=Path, required=True, metavar="FILE", help="the recording to write (.csv)")
    add("--reference", type=Path, metavar="FILE", help="also write the true poses, on the recording's clock")
    add(
        "--calibration-pose",
        choices=("t", "n", "none"),
        default="t",
        help="the still pose to put in front of the motion (default: t)",
    )
    add(
        "--sensors",
        metavar="NAMES",
        help="the sensors, with commas between, or `all` (default: the usual six)",
    )
    add("--estimator", metavar="NAME", help="simulate the sensors and keypoints that this estimator needs")
    add("--rate", type=float, default=60.0, metavar="HZ", help="samples per second (default: 60)")
    add("--seed", type=int, default=0, help="chooses mounting, heading and noise (default: 0)")
    add("--no-noise", action="store_true", help="perfect readings")
    add("--raw", action="store_true", help="a magnetometer in place of the sensors' own orientation")
    add("--orientation-only", action="store_true", help="no accelerometer and no gyroscope")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out.suffix.lower() != ".csv":
        raise InputError(f"A recording is written as CSV, so {arguments.out} must end in .csv.")
    if arguments.reference:
        check_poses_path(arguments.reference)
        if arguments.reference.resolve() in (arguments.out.resolve(), Path(arguments.motion).resolve()):
            raise InputError(f"--reference would overwrite {arguments.reference}. Choose another name.")

    needs = load_estimator(arguments.estimator).needs if arguments.estimator else ANY_SET
    chosen = () if arguments.sensors is None else sensor_set(arguments.sensors, needs)
    sensors, mounting, keypoints = worn_for(needs, chosen)

    pose = arguments.calibration_pose
    if arguments.motion == "demo":
        motion = demo_routine("n" if pose == "n" else "t", wrists=shows_wrists(sensors))
    else:
        motion = from_origin(read_motion(Path(arguments.motion)))
        motion = motion if pose == "none" else with_calibration(motion, [pose])

    recording = simulate(
        motion,
        sensors,
        rate=arguments.rate,
        seed=arguments.seed,
        noise=not arguments.no_noise,
        mounting=mounting,
        orientation=not arguments.raw,
        keypoint_rate=KEYPOINT_RATE if keypoints else None,
        orientation_only=arguments.orientation_only,
    )
    write_recording(arguments.out, recording)
    if arguments.reference:
        truth = true_poses(motion, motion.times(arguments.rate), sensors)
        write_poses(arguments.reference, truth, arguments.rate)
    print(f"Wrote {motion.duration:.1f} s of {len(sensors)} sensors to {arguments.out}")
