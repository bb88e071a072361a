"""`sparse-pose bench`"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

from sparse_pose_ros.errors import InputError, require_ros, unknown_name
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR
from sparse_pose_ros.evaluation.speed import offline_speed, step_speed
from sparse_pose_ros.robot.description.locations import NAMED_ROBOTS

_MINUTES = {
    "step": 0.0,
    "offline": 10.0,
    "latency": 1.0,
    "restart": 0.0,
    "soak": 60.0,
    "robot": 0.0,
    "belief": 0.0,
    "teleop": 1.0,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help="step, offline, latency, restart, soak, belief, robot or teleop (default: the first three)",
    )
    add(
        "--estimator",
        default=DEFAULT_ESTIMATOR,
        metavar="NAME",
        help="a plugin, module:Class or a model file",
    )
    add(
        "--minutes",
        type=float,
        help="of the offline recording (10), of each graph's latency (1), of the soak (60), "
        "of each test set for robot (all), of teleop (1)",
    )
    add("--composed", action="store_true", help="soak the composed graph, not the separate nodes")
    add(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="for belief and robot: the folder that holds motion/, exercises/ and imu/",
    )
    add(
        "--robot",
        action="append",
        choices=NAMED_ROBOTS,
        help="for robot: this one, not all four; may be repeated",
    )


def run(arguments: argparse.Namespace) -> None:
    for part in arguments.parts:
        if part not in _MINUTES:
            raise unknown_name("part", part, _MINUTES)
    if arguments.minutes is not None and not 0 < arguments.minutes <= 1440:
        raise InputError(f"--minutes must be above 0 and at most 1440, not {arguments.minutes:g}.")
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    for part in arguments.parts or ("step", "offline", "latency"):
        try:
            for line in _measure(part, arguments):
                print(line, flush=True)
        except InputError as error:
            if arguments.parts or part != "latency":
                raise
            print(f"latency was not measured: {error}")


def _measure(part: str, arguments: argparse.Namespace) -> Iterator[str]:
    spec, minutes = arguments.estimator, arguments.minutes or _MINUTES[part]
    if part == "step":
        return step_speed(spec)
    if part == "offline":
        return offline_speed(spec, minutes)
    if part in ("belief", "robot") and not arguments.data:
        raise InputError(f"The part {part} needs --data, the folder that holds motion/ and exercises/.")
    if part == "belief":
        from sparse_pose_ros.evaluation.belief import belief_figures

        return belief_figures(arguments.data)
    if part == "robot":
        from sparse_pose_ros.evaluation.robot.retargeting import retargeting

        return retargeting(spec, arguments.data, arguments.robot or list(NAMED_ROBOTS), arguments.minutes)
    require_ros("Measuring a running graph")
    if part == "teleop":
        from sparse_pose_ros.evaluation.robot.teleop_lag import teleop_lag

        return teleop_lag(spec, 60 * minutes)
    from sparse_pose_ros.evaluation.latency import latency, restart, soak

    if part == "restart":
        return restart(spec)
    return latency(spec, 60 * minutes) if part == "latency" else soak(spec, minutes, arguments.composed)
