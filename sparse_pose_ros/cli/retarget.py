"""`sparse-pose retarget`"""

import argparse
import logging
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.mapping import UNMAPPED, read_mapping
from sparse_pose_ros.robot.motion_file import check_motion_path, write_motion
from sparse_pose_ros.robot.offline import Retargeting
from sparse_pose_ros.robot.urdf.locations import NAMED_ROBOTS, open_robot

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("poses", type=Path, metavar="POSES", help="an .npz from `sparse-pose estimate`")
    add("--robot", required=True, metavar="URDF", help=f"a URDF's path, or one of {', '.join(NAMED_ROBOTS)}")
    add("--out", required=True, type=Path, metavar="FILE", help="a .csv, .npz or .mcap")
    add("--mapping", type=Path, metavar="YAML", help="limits and limbs, as for the teleop node")


def run(arguments: argparse.Namespace) -> None:
    check_motion_path(arguments.out)
    if arguments.out.resolve() == arguments.poses.resolve():
        raise InputError(f"--out would overwrite the poses, {arguments.poses}.")
    mapping = read_mapping(arguments.mapping) if arguments.mapping else UNMAPPED
    poses = read_poses(arguments.poses)
    retargeting = Retargeting(open_robot(arguments.robot), mapping)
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
