"""`sparse-pose evaluate`"""

import argparse
from itertools import chain
from pathlib import Path

from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation import scenarios
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, measure
from sparse_pose_ros.evaluation.corpus import read_clips
from sparse_pose_ros.evaluation.measures import Errors
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.evaluation.plots import plot_calibration, plot_errors
from sparse_pose_ros.evaluation.reference_sensors import REFERENCES, direction_errors
from sparse_pose_ros.evaluation.wear import CONDITIONS
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import setup_for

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
    add("--data", type=Path, help="a motion file, a folder of them, or a corpus whose test/ is taken")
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
    add("--recording", type=Path, help="a real recording with further sensors on upper arms and thighs")
    add("--config", type=Path, metavar="YAML", help="that recording's set-up")


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.data or arguments.recording):
        raise InputError("Give motion to measure on with --data, or a real recording with --recording.")
    if arguments.plot:
        require("matplotlib", "plot")
        if not arguments.plot.is_dir():
            raise InputError(f"--plot takes a folder that exists, not {arguments.plot}.")
    estimator = load_estimator(arguments.estimator)
    if arguments.recording:
        setup = setup_for(arguments.recording, arguments.config)
        errors = direction_errors(estimator, read_recording(arguments.recording, setup), setup)
        parts = ", ".join(
            f"{name} {error:.1f}°" for name, error in zip(REFERENCES, errors.mean(axis=0), strict=True)
        )
        print(f"direction error on the recording: {errors.mean():.1f}° ({parts})")
    if arguments.data:
        data = arguments.data / "test" if (arguments.data / "test").is_dir() else arguments.data
        _benchmark(estimator, data, arguments)
        if arguments.scenarios:
            _scenarios(estimator, data, arguments.estimator)


def _benchmark(estimator: Estimator, data: Path, arguments: argparse.Namespace) -> None:
    clips = benchmark_clips(data)
    mode = "offline" if arguments.offline else "online"
    minutes = sum(clip.duration for clip in clips.values()) / 60
    print(f"{arguments.estimator}, {mode}, on {len(clips)} clips, {minutes:.1f} min")
    print(" " * 6 + "".join(f"{title:>13}" for title in _COLUMNS.values()))
    for condition in CONDITIONS:
        by_clip = measure(
            estimator, paper_takes(clips, estimator.needs, condition), offline=arguments.offline
        )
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
    if arguments.plot:
        longest = max(by_clip, key=lambda name: len(by_clip[name].time))
        plot_errors(
            arguments.plot / "error_over_time.png",
            f"{Path(arguments.estimator).stem} on {longest}, worn",
            by_clip[longest],
        )
        plot_calibration(
            arguments.plot / "calibration_curve.png", f"{Path(arguments.estimator).stem}, worn", errors
        )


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
