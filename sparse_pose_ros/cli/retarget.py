"""`sparse-pose retarget`"""

import argparse
import logging
import os
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.files import check_poses_path, read_poses
from sparse_pose_ros.robot.demonstrations.batch import Batch, find_takes
from sparse_pose_ros.robot.demonstrations.formats import FORMATS, Format, check_motion_path, write_take
from sparse_pose_ros.robot.demonstrations.lerobot import TAKES, check_data_set, write_data_set
from sparse_pose_ros.robot.demonstrations.video import check_video, write_video
from sparse_pose_ros.robot.description.locations import NAMED_ROBOTS, open_robot, with_srdf
from sparse_pose_ros.robot.description.urdf import Description
from sparse_pose_ros.robot.mapping import UNMAPPED, Mapping, read_mapping
from sparse_pose_ros.robot.offline import Retargeting

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("poses", type=Path, metavar="POSES", help="an .npz from `sparse-pose estimate`, or a folder of them")
    named = ", ".join(NAMED_ROBOTS)
    add("--robot", required=True, metavar="FILE", help=f"a URDF, xacro or MJCF file, or one of {named}")
    add(
        "--xacro-arg",
        action="append",
        default=[],
        type=_xacro_argument,
        metavar="NAME:=VALUE",
        help="an argument of the xacro file; may be repeated",
    )
    add("--srdf", type=Path, metavar="FILE", help="pairs of links that need not be kept apart")
    add(
        "--out",
        required=True,
        type=Path,
        metavar="PATH",
        help="a .csv, .npz or .mcap, the format's file, or a folder",
    )
    add("--mapping", type=Path, metavar="YAML", help="limits and limbs, as for the teleop node")
    add("--format", choices=FORMATS, help="by default what --out's suffix names, or csv for a folder")
    add("--rate", type=_rate, metavar="HZ", help="resample; by default to what the format's reader expects")
    add(
        "--video",
        nargs="?",
        const=True,
        type=Path,
        metavar="MP4",
        help="draw it too; by default beside --out",
    )


def run(arguments: argparse.Namespace) -> None:
    layout = FORMATS[arguments.format or "csv"]
    layout = layout._replace(rate=arguments.rate or layout.rate)
    if arguments.video:
        check_video()
    if os.path.isdir(arguments.poses) or arguments.format == "lerobot":  # noqa: PTH112  Never raises.
        _write_folder(arguments, layout)
    else:
        _write_file(arguments, layout)


def _write_file(arguments: argparse.Namespace, layout: Format) -> None:
    out = arguments.out
    if arguments.format:
        check_poses_path(out, [layout.suffix])
    else:
        check_motion_path(out)
    if out.resolve() == arguments.poses.resolve():
        raise InputError(f"--out would overwrite the poses, {arguments.poses}.")
    if video := out.with_suffix(".mp4") if arguments.video is True else arguments.video:
        check_poses_path(video, [".mp4"])
    poses = read_poses(arguments.poses)
    motion = _announce(*_robot(arguments)).run(poses)
    for (part, reason), count in motion.held.items():
        _log.warning(f"{part} was held for {count} of {len(poses)} poses: {reason}.")
    print(*write_take(out, motion, layout), sep="\n", flush=True)
    if video:
        write_video(video, motion)
        print(f"Wrote {video}.")


def _write_folder(arguments: argparse.Namespace, layout: Format) -> None:
    source, out, lerobot = arguments.poses, arguments.out, arguments.format == "lerobot"
    if out.suffix.lower() in {each.suffix for each in FORMATS.values()} or os.path.isfile(out):  # noqa: PTH113
        raise InputError(
            f"--out must be a folder here, not the file {out}. --format chooses what is put in it."
        )
    if isinstance(arguments.video, Path):
        raise InputError("Give --video no path here: each take's video is put beside its motion.")
    folder, rate = out / TAKES if lerobot else out, layout.rate or 0
    if lerobot:
        check_data_set(out, rate)
    takes = find_takes(source, folder)
    robot, mapping = _robot(arguments)
    _announce(robot, mapping)
    batch = Batch(robot, mapping, layout, bool(arguments.video), folder)
    waiting = {name: path for name, path in takes.items() if not batch.is_done(name, path)}
    done, failed = len(takes) - len(waiting), set()
    for name, result in tqdm(batch.run(waiting), total=len(takes), initial=done, unit="take", disable=None):
        if isinstance(result, InputError):
            failed.add(name)
            tqdm.write(f"error: {name}: {result}", file=sys.stderr)
        else:
            tqdm.write("\n  ".join([f"{name}:", *result]))
    good = {name: batch.output(name) for name in takes if name not in failed}
    if lerobot and good:
        write_data_set(out, good, robot, rate)
    print(f"{len(good)} of {len(takes)} takes are in {out}; {done} had been done before.")
    if failed:
        raise InputError(f"These takes failed: {', '.join(sorted(failed))}.")


def _announce(robot: Description, mapping: Mapping) -> Retargeting:
    """Fit the robot to the mapping, and print what will follow and within which limits."""
    retargeting = Retargeting(robot, mapping)
    print(retargeting.summary)
    print(f"max_velocity: {mapping.max_velocity:g}  # or the URDF's limit, where that is lower", flush=True)
    for warning in retargeting.follower.warnings:
        _log.warning(f"{warning}.")
    if np.isfinite(retargeting.follower.limits.jerk).any():
        _log.warning("Jerk limits have no effect on a file.")
    return retargeting


def _rate(text: str) -> float:
    with suppress(ValueError):
        if 1 <= float(text) <= 2000:
            return float(text)
    raise argparse.ArgumentTypeError(f"'{text}' is no number from 1 to 2000")


def _xacro_argument(text: str) -> tuple[str, str]:
    name, separator, value = text.partition(":=")
    if not (name and separator):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME:=VALUE")
    return name, value


def _robot(arguments: argparse.Namespace) -> tuple[Description, Mapping]:
    """The robot, with the exclusions of --srdf or else of the mapping's SRDF, and the rest of the mapping."""
    mapping = read_mapping(arguments.mapping, live=False) if arguments.mapping else UNMAPPED
    xacro_arguments, srdf = dict(arguments.xacro_arg), arguments.srdf or mapping.srdf
    description = with_srdf(open_robot(arguments.robot, xacro_arguments), srdf, xacro_arguments)
    if srdf and mapping.margin is None:
        _log.warning(f"{srdf} has no effect, since this mapping avoids no collisions.")
    elif srdf:
        instead = f"; {mapping.srdf} is not used" if arguments.srdf and mapping.srdf else ""
        print(f"srdf: {srdf}  # {len(description.exclusions)} pairs of links are excluded{instead}")
    return description, replace(mapping, srdf=None)
