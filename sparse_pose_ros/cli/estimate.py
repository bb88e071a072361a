"""`sparse-pose estimate`"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.formats.poses.files import check_poses_path, write_poses
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.sensing.frame import sensors_named
from sparse_pose_ros.sensing.recorded import prepare


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", type=Path, help="a file, a folder of exports, or a bag")
    add("--out", type=Path, required=True, metavar="FILE", help="poses as .npz, .bvh, .csv or .mcap")
    add(
        "--estimator",
        default=DEFAULT_ESTIMATOR,
        metavar="NAME",
        help="a plugin, module:Class or a model file",
    )
    add("--config", type=Path, metavar="YAML", help="the set-up: which sensor is where, units, height")
    add("--sensors", metavar="NAMES", help="use only these, with commas between (default: all)")
    add(
        "--calibration-pose",
        choices=("auto", "t", "n", "none"),
        type=str.lower,
        help="auto tells t from n; none is for data that is already on the bones (default: the set-up's, else auto)",
    )
    add(
        "--calibration-time",
        type=float,
        metavar="SECONDS",
        help="take the pose held this long after the recording's start (default: the one that fits best)",
    )
    add(
        "--two-poses",
        action="store_true",
        help="a bow follows that pose; for sensors without a common heading",
    )
    add(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="use this saved calibration or, if it is new, save to it",
    )
    add("--offline", action="store_true", help="use the whole recording for each pose, not only its past")
    add(
        "--skip-bad-samples", action="store_true", help="treat NaN and zero quaternions as gaps, however many"
    )


def run(arguments: argparse.Namespace) -> None:
    check_poses_path(arguments.out)
    if arguments.out.resolve() == arguments.recording.resolve():
        raise InputError(f"Writing to {arguments.out} would overwrite the recording.")
    setup = setup_for(arguments.recording, arguments.config)
    settings = replace(
        setup.calibration,
        pose=arguments.calibration_pose or setup.calibration.pose,
        two_poses=arguments.two_poses or setup.calibration.two_poses,
    )
    setup = replace(setup, calibration=settings)
    saved = (
        read_calibration(arguments.calibration)
        if arguments.calibration and arguments.calibration.exists()
        else None
    )
    estimator = load_estimator(arguments.estimator)
    if arguments.calibration_time is not None and (saved or settings.pose == "none"):
        instead = f"the saved {arguments.calibration}" if saved else "the calibration pose `none`"
        raise InputError(f"--calibration-time asks for a new calibration, which cannot go with {instead}.")
    sensors = sensors_named(arguments.sensors, estimator.needs)
    recording = read_recording(arguments.recording, setup).only(sensors, arguments.recording)
    if unused := estimator.needs.name_unused(recording.tracks):
        print(unused, file=sys.stderr)
    prepared = prepare(
        recording,
        estimator.needs,
        setup,
        saved,
        arguments.skip_bad_samples,
        calibration_time=arguments.calibration_time,
        mend_settings=True,
    )
    frames, start = prepared.frames, prepared.start
    recording.tracks.clear()
    if arguments.calibration and prepared.calibration and not saved:
        write_calibration(arguments.calibration, prepared.calibration)
    if prepared.origin:
        print(prepared.origin, file=sys.stderr)
    with tqdm(total=len(frames), unit="frame", mininterval=0.2 if sys.stderr.isatty() else 10) as bar:
        poses = estimate_poses(
            estimator,
            frames,
            offline=arguments.offline,
            size=setup.size,
            keypoints=recording.keypoints,
            start=start,
            sigma=prepared.sigma,
            progress=bar.update,
        )
    del prepared, frames  # An hour's frames and the file's arrays need not be in memory together.
    write_poses(arguments.out, poses, estimator.needs.rate)
    print(f"Wrote {len(poses)} poses to {arguments.out}.", file=sys.stderr)
