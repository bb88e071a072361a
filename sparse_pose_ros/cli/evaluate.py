"""`sparse-pose evaluate`"""

import argparse
import math
from itertools import chain
from pathlib import Path
from typing import get_args, get_type_hints

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.cli.evaluate_real import print_details, score_data_set, score_recordings
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation import scenarios
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, measure, takes_of_all_sensors
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.measures import Errors
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.evaluation.real.data_sets import PAPERS, SPLITS, find_data_set, paper_of
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, with_sensors
from sparse_pose_ros.sensing.frame import Needs, sensors_named
from sparse_pose_ros.sensing.settings import CalibrationSettings

_COLUMNS = {
    "sip": "SIP °",
    "angle": "angle °",
    "direction": "direction °",
    "position": "position cm",
    "jerk": "jerk m/s³",
    "true_jerk": "true jerk",
    "coverage": "90 % covers",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--data",
        type=Path,
        help="a motion file, a folder of them, a corpus whose test/ is taken, DIP-IMU or Total Capture",
    )
    add(
        "--estimator",
        default=DEFAULT_ESTIMATOR,
        metavar="NAME",
        help="a plugin, module:Class or a model file",
    )
    add("--offline", action="store_true", help="let plugins that can do so see each clip whole")
    add(
        "--scenarios",
        action="store_true",
        help="also a lost sensor, holding still, body position and heading drift",
    )
    add(
        "--plot",
        type=Path,
        metavar="FOLDER",
        help="draw error over time, and the calibration curve, into here",
    )
    add("--recording", type=Path, help="a real recording, or a folder of them beside their references")
    add(
        "--reference",
        type=Path,
        metavar="MOTION",
        help="what the wearer really did: a file, or a folder of them",
    )
    add("--config", type=Path, metavar="YAML", help="the recording's set-up")
    add(
        "--calibration-pose",
        choices=get_args(get_type_hints(CalibrationSettings)["pose"]),
        type=str.lower,
        help="of the recording (default: the set-up's; an MVNX is calibrated by its own solved body)",
    )
    add(
        "--offset",
        type=float,
        metavar="SECONDS",
        help="by which the reference starts after the recording (default: by stamps, or else by the movement)",
    )
    add(
        "--sensors", nargs="+", metavar="NAME", help="give the estimator only these, or `all` that it can use"
    )
    add("--per-joint", action="store_true", help="also the errors of each joint")
    add(
        "--paper",
        choices=list(PAPERS),
        help="also this paper's measures; for DIP-IMU and Total Capture its split and calibration too",
    )
    add("--split", choices=SPLITS, help="of DIP-IMU or Total Capture (default: test)")
    add("--smpl", type=Path, metavar="FILE", help="an SMPL model (.npz), for the skeleton of SMPL references")


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    estimator = load_estimator(arguments.estimator)
    if arguments.sensors:
        arguments.sensors = (
            sensors_named(",".join(arguments.sensors), estimator.needs) or estimator.needs.usable
        )
    paper = arguments.paper or paper_of(getattr(estimator, "name", ""))
    for path, score in ((arguments.recording, score_recordings), (arguments.data, _score_motion)):
        if path and (data_set := find_data_set(path, paper)):
            score_data_set(estimator, data_set, path, arguments)
        elif path and arguments.split:
            raise InputError(f"--split is for DIP-IMU and Total Capture, and {path} holds neither.")
        elif path:
            score(estimator, arguments)


def _check(arguments: argparse.Namespace) -> None:
    if not (arguments.data or arguments.recording):
        raise InputError("Give motion to measure on with --data, or a real recording with --recording.")
    if not arguments.recording and (arguments.reference or arguments.offset is not None):
        raise InputError("--reference and --offset need a --recording.")
    if arguments.offset is not None and not math.isfinite(arguments.offset):
        raise InputError(f"--offset takes seconds, not {arguments.offset}.")
    if arguments.plot:
        require("matplotlib", "plot")
        if not arguments.plot.is_dir():
            raise InputError(f"--plot takes a folder that exists, not {arguments.plot}.")


def _score_motion(estimator: Estimator, arguments: argparse.Namespace) -> None:
    data = arguments.data / "test" if (arguments.data / "test").is_dir() else arguments.data
    _benchmark(estimator, data, arguments)
    if arguments.scenarios:
        _scenarios(estimator, data, arguments.estimator)


def _benchmark(estimator: Estimator, data: Path, arguments: argparse.Namespace) -> None:
    clips = benchmark_clips(data, arguments.smpl)
    mode = "offline" if arguments.offline else "online"
    minutes = sum(clip.duration for clip in clips.values()) / 60
    print(f"{arguments.estimator}, {mode}, on {len(clips)} clips, {minutes:.1f} min")
    print(" " * 6 + "".join(f"{title:>13}" for title in _COLUMNS.values()))
    for condition in CONDITIONS:
        takes = _takes(clips, estimator.needs, condition, arguments.sensors)
        by_clip = measure(estimator, takes, offline=arguments.offline)
        errors = Errors.joined(list(by_clip.values()))
        summary = errors.summary()
        print(f"{condition:<6}" + "".join(f"{summary[name]:>13.1f}" for name in _COLUMNS), flush=True)
    ratios = ", ".join(f"{ratio:.1f}" for ratio in errors.sharpness())
    print(
        f"error of the most uncertain tenth over the least's (left and right upper arm, left and right thigh): {ratios}"
    )
    print(f"lag behind the true motion: {errors.lag() * 1e3:.1f} ms")
    worst = sorted(by_clip, key=lambda name: -by_clip[name].sip.mean())[:3]
    print("worst clips: " + ", ".join(f"{name} {by_clip[name].sip.mean():.1f}°" for name in worst))
    print_details(by_clip, errors, arguments, arguments.paper, "worn")


def _takes(
    clips: dict[str, Motion], needs: Needs, condition: str, sensors: tuple[str, ...] | None
) -> dict[str, Take]:
    if sensors is None or set(sensors) == set(needs.sensors):
        return paper_takes(clips, needs, condition)
    if not needs.calibrated or needs.rate != Needs().rate:
        return paper_takes(clips, needs.wearing(sensors), condition)
    return {name: with_sensors(take, sensors) for name, take in takes_of_all_sensors(clips, condition)}


def _scenarios(estimator: Estimator, data: Path, spec: str) -> None:
    if not (estimator.needs.calibrated and set(Stream.needs.sensors) <= set(estimator.needs.sensors)):
        raise InputError(
            "The scenarios are for estimators that take orientations from the six usual sensors."
        )
    clips = benchmark_clips(data)
    uncorrected = load_estimator(f"{spec},correct_heading=false") if isinstance(estimator, Stream) else None
    for line in chain(
        scenarios.lost_sensors(estimator, clips),
        scenarios.holding_still(estimator, clips),
        scenarios.body_position(estimator, read_clips(data)),
        scenarios.heading_drift(estimator, clips, uncorrected),
    ):
        print(line, flush=True)
