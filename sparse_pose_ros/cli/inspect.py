"""`sparse-pose inspect`"""

import argparse
from pathlib import Path

from sparse_pose_ros.errors import InputError, require_ros
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.sensing.inspection import inspect_recording
from sparse_pose_ros.sensing.settings import Setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recording",
        type=Path,
        nargs="?",
        help="a file, a folder or a bag; left out, the live topics are heard",
    )
    add("--config", type=Path, metavar="YAML", help="the set-up so far")
    add("--seconds", type=float, default=8.0, help="live: how long to listen (default: 8)")
    add("--namespace", default="", help="live: that of the imu/ topics")


def run(arguments: argparse.Namespace) -> int:
    setup = setup_for(arguments.recording, arguments.config)
    if arguments.recording is None:
        return _live(setup, arguments.seconds, arguments.namespace)
    recording = read_recording(arguments.recording, setup)
    start = min((track.time[0] for track in recording.tracks.values()), default=0.0)
    inspection = inspect_recording(
        recording,
        setup,
        {name: f"{track.time[0] - start:+.3f} s" for name, track in recording.tracks.items()},
    )
    print(inspection.text)
    return 0 if inspection.usable else 1


def _live(setup: Setup, seconds: float, namespace: str) -> int:
    if not 0 < seconds <= 600:
        raise InputError(f"--seconds must be above 0 and at most 600, not {seconds:g}.")
    require_ros("Listening to live topics")
    from sparse_pose_ros.nodes.topic_sampler import listen

    print(
        f"Listening for {seconds:g} s. Hold the sensors still at first, then turn each of them about.",
        flush=True,
    )
    heard = listen(setup, seconds, namespace)
    for sensor, why in heard.silent.items():
        print(f"error: {sensor} is silent: {why}.")
    for sensor, why in heard.absent.items():
        print(f"note: {sensor} is left out: {why}.")
    if not heard.recording.tracks:
        return 1
    inspection = inspect_recording(heard.recording, setup, heard.clocks, rehearse=False)
    print(inspection.text)
    return 0 if inspection.usable and not heard.silent else 1
