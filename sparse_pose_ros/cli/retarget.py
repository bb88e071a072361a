"""`sparse-pose retarget`"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.mapping import UNMAPPED, Mapping, read_mapping
from sparse_pose_ros.robot.motion_file import check_motion_path, write_motion
from sparse_pose_ros.robot.offline import Retargeting
from sparse_pose_ros.robot.urdf.description import Description
from sparse_pose_ros.robot.urdf.locations import NAMED_ROBOTS, open_robot, with_srdf

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("poses", type=Path, metavar="POSES", help="an .npz from `sparse-pose estimate`")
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
    add("--out", required=True, type=Path, metavar="FILE", help="a .csv, .npz or .mcap")
    add("--mapping", type=Path, metavar="YAML", help="limits and limbs, as for the teleop node")


def run(arguments: argparse.Namespace) -> None:
    check_motion_path(arguments.out)
    if arguments.out.resolve() == arguments.poses.resolve():
        raise InputError(f"--out would overwrite the poses, {arguments.poses}.")
    mapping = read_mapping(arguments.mapping) if arguments.mapping else UNMAPPED
    poses = read_poses(arguments.poses)
    retargeting = Retargeting(_robot(arguments, mapping), replace(mapping, srdf=None))
    print(retargeting.summary)
    print(f"max_velocity: {mapping.max_velocity:g}  # or the URDF's limit, where that is lower", flush=True)
    for warning in retargeting.follower.warnings:
        _log.warning(f"{warning}.")
    if np.isfinite(retargeting.follower.limits.jerk).any():
        _log.warning("Jerk limits have no effect on a file.")
    motion = retargeting.run(poses)
    for (part, reason), count in motion.held.items():
        _log.warning(f"{part} was held for {count} of {len(poses)} poses: {reason}.")
    write_motion(arguments.out, motion)
    print(f"Wrote {len(poses)} rows of {len(motion.description.movable)} joints to {arguments.out}.")


def _xacro_argument(text: str) -> tuple[str, str]:
    name, separator, value = text.partition(":=")
    if not (name and separator):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME:=VALUE")
    return name, value


def _robot(arguments: argparse.Namespace, mapping: Mapping) -> Description:
    """With the exclusions of --srdf, or else of the mapping's SRDF."""
    xacro_arguments, srdf = dict(arguments.xacro_arg), arguments.srdf or mapping.srdf
    description = with_srdf(open_robot(arguments.robot, xacro_arguments), srdf, xacro_arguments)
    if srdf and mapping.margin is None:
        _log.warning(f"{srdf} has no effect, since this mapping avoids no collisions.")
    elif srdf:
        instead = f"; {mapping.srdf} is not used" if arguments.srdf and mapping.srdf else ""
        print(f"srdf: {srdf}  # {len(description.exclusions)} pairs of links are excluded{instead}")
    return description
