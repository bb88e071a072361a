"""The part of `sparse-pose evaluate` that measures on real sensors."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.evaluation import scores
from sparse_pose_ros.evaluation.measures import Errors
from sparse_pose_ros.evaluation.plots import plot_calibration, plot_errors
from sparse_pose_ros.evaluation.real.data_sets import DataSet
from sparse_pose_ros.evaluation.real.files import PairFiles, pair_capture, pairs_under, read_pair
from sparse_pose_ros.evaluation.real.pairing import Pair
from sparse_pose_ros.evaluation.reference_sensors import REFERENCES, direction_errors
from sparse_pose_ros.formats.motion import read_reference
from sparse_pose_ros.formats.mvnx_motion import mvnx_contents
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup

_log = logging.getLogger(__name__)


def score_recordings(estimator: Estimator, arguments: argparse.Namespace) -> None:
    """`--recording`: against its references if it has any, and otherwise against its own further sensors."""
    pairs = _pair_files(arguments.recording, arguments.reference)
    if pairs:
        _report(estimator, _read_pairs(estimator, pairs, arguments), arguments, arguments.paper)
        if arguments.reference is None and arguments.recording.is_file() and not arguments.sensors:
            with suppress(
                InputError
            ):  # It takes further sensors and a calibration pose, which an MVNX may lack.
                _against_further_sensors(estimator, arguments)
    elif arguments.per_joint or arguments.paper or arguments.offset is not None:
        raise InputError(f"--per-joint, --paper and --offset need a --reference for {arguments.recording}.")
    else:
        _against_further_sensors(estimator, arguments)


def score_data_set(
    estimator: Estimator, data_set: DataSet, path: Path, arguments: argparse.Namespace
) -> None:
    """DIP-IMU or Total Capture, with the estimator's usual sensors unless `--sensors` names others."""
    split = arguments.split or ("all" if path.is_file() else "test")
    names = data_set.takes(split)
    print(f"{data_set.name}, split '{split}' as for --paper {data_set.paper}")

    sensors = _chosen(estimator, arguments) if arguments.sensors else estimator.needs.sensors

    def pairs() -> Iterator[tuple[str, Pair]]:
        for name in names:
            capture = data_set.read(name, arguments.smpl)
            capture.tracks = Recording(capture.tracks).only(sensors, name).tracks
            yield name, pair_capture(name, capture, estimator.needs, data_set.calibration)

    _report(estimator, pairs(), arguments, data_set.paper)


def _chosen(estimator: Estimator, arguments: argparse.Namespace) -> tuple[str, ...] | None:
    """Of real sensors, `all` means those that there are."""
    return None if arguments.sensors == estimator.needs.usable else arguments.sensors


def _pair_files(recording: Path, reference: Path | None) -> dict[str, PairFiles]:
    if reference is not None and not reference.is_dir():
        return {recording.name: PairFiles(recording, reference)}
    if not recording.is_dir():
        if reference is not None:
            raise InputError(f"--reference is a folder, so --recording must be one too, not {recording}.")
        return {recording.name: PairFiles(recording, recording)} if "body" in mvnx_contents(recording) else {}
    pairs, alone = pairs_under(recording, reference or recording)
    if reference is not None and not pairs:
        raise InputError(f"No motion file in {reference} has a recording of the same name in {recording}.")
    for file in alone if pairs else ():
        _log.warning("%s has no recording of the same name, and is left out.", file)
    return pairs


def _read_pairs(
    estimator: Estimator, pairs: dict[str, PairFiles], arguments: argparse.Namespace
) -> Iterator[tuple[str, Pair]]:
    for name, files in pairs.items():
        pair = read_pair(
            files,
            read_reference(files.reference, arguments.smpl),
            estimator.needs,
            _setup(files.recording, arguments),
            sensors=_chosen(estimator, arguments),
            offset=arguments.offset,
            by_pose=arguments.calibration_pose is not None,
        )
        if pair.timing.guessed:
            raise InputError(
                f"{files.recording} and {files.reference} share no stamps, and at no offset in time do they show "
                "the same movement. If they are of one take, give the offset with --offset."
            )
        yield name, pair


def _setup(recording: Path, arguments: argparse.Namespace) -> Setup:
    setup = setup_for(recording if recording.is_dir() else arguments.recording, arguments.config)
    pose = arguments.calibration_pose or setup.calibration.pose
    return replace(setup, calibration=replace(setup.calibration, pose=pose))


def _report(
    estimator: Estimator, pairs: Iterator[tuple[str, Pair]], arguments: argparse.Namespace, paper: str | None
) -> None:
    by_name = {}
    for name, pair in pairs:
        if pair.doubt:
            _log.warning(pair.doubt)
        by_name[name] = errors = pair.errors(estimator, offline=arguments.offline)
        extent = f"{len(errors.time) / estimator.needs.rate:.1f} s of {len(pair.sensors)} sensors"
        print(f"{name}: {extent}, SIP {errors.sip.mean():.1f}°; {pair.timing.account}", flush=True)
    errors = Errors.joined(list(by_name.values()))
    mode = "offline" if arguments.offline else "online"
    print(f"\n{arguments.estimator}, {mode}: mean ± standard deviation over {len(errors.time)} frames")
    print(*scores.measure_lines(scores.benchmark_measures(errors)), scores.coverage_line(errors), sep="\n")
    print_details(by_name, errors, arguments, paper, "real sensors")


def print_details(
    by_name: dict[str, Errors],
    errors: Errors,
    arguments: argparse.Namespace,
    paper: str | None,
    condition: str,
) -> None:
    """A paper's measures, the table of joints and the plots, as far as they were asked for."""
    if paper:
        print(f"\nthe measures of --paper {paper}, {condition}")
        print(*scores.measure_lines(scores.paper_measures(errors, paper)), sep="\n")
    if arguments.per_joint:
        print("", *scores.joint_lines(errors), sep="\n")
    if arguments.plot:
        longest, title = (
            max(by_name, key=lambda name: len(by_name[name].time)),
            Path(arguments.estimator).stem,
        )
        plot_errors(
            arguments.plot / "error_over_time.png", f"{title} on {longest}, {condition}", by_name[longest]
        )
        plot_calibration(arguments.plot / "calibration_curve.png", f"{title}, {condition}", errors)


def _against_further_sensors(estimator: Estimator, arguments: argparse.Namespace) -> None:
    setup = _setup(arguments.recording, arguments)
    recording = read_recording(arguments.recording, setup)
    given = (
        recording.only(_chosen(estimator, arguments), arguments.recording).tracks
        if arguments.sensors
        else None
    )
    errors = direction_errors(estimator, recording, setup, given)
    names = [name for name in REFERENCES if name in recording.tracks]
    parts = ", ".join(f"{name} {error:.1f}°" for name, error in zip(names, errors.mean(axis=0), strict=True))
    print(f"direction error on the recording: {errors.mean():.1f}° ({parts})")
