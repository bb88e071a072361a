"""A robot's motion to a file: the package's own layouts, and the choice of a trainer's."""

import csv
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.body.rotations import make_continuous
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.cells import as_text
from sparse_pose_ros.formats.common.npz import write_npz
from sparse_pose_ros.formats.poses.bag import write_bag
from sparse_pose_ros.formats.poses.files import check_poses_path
from sparse_pose_ros.formats.poses.messages import MessageLibrary
from sparse_pose_ros.robot.demonstrations.whole_body_formats import (
    in_tree_order,
    write_beyondmimic,
    write_gmr,
    write_holosoma,
)
from sparse_pose_ros.robot.offline import RobotMotion, resample

FORMAT_VERSION = 1


def check_motion_path(path: Path) -> None:
    """Refuse, before any work is done, a path that `write_motion` could not write."""
    check_poses_path(path, _WRITERS)


def write_motion(path: Path, motion: RobotMotion) -> None:
    """Store it atomically."""
    check_motion_path(path)
    _WRITERS[path.suffix.lower()](path, motion)


def _write_csv(path: Path, motion: RobotMotion) -> None:
    """Numbers keep all their digits, since rounding could carry one past a limit."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(as_text, motion.description.movable)])
        writer.writerows(row.tolist() for row in np.column_stack([motion.time, motion.positions]))


def _write_npz(path: Path, motion: RobotMotion) -> None:
    arrays = {"time": motion.time, "joint_names": motion.description.movable, "positions": motion.positions}
    if motion.base:
        arrays |= {"base_position": motion.base[0], "base_orientation": make_continuous(motion.base[1])}
    write_npz(path, {"format_version": FORMAT_VERSION, **arrays})


def _write_mcap(path: Path, motion: RobotMotion) -> None:
    write_bag(path, motion.time, lambda library: _messages(library, motion))


def _messages(library: MessageLibrary, motion: RobotMotion) -> Iterator[tuple[str, int, Any]]:
    """What robot_state_publisher needs, and where the root is."""
    description, state = library.new("std_msgs/msg/String"), library.new("sensor_msgs/msg/JointState")
    tf, base = library.new("tf2_msgs/msg/TFMessage"), library.new("geometry_msgs/msg/TransformStamped")
    description.data, state.name, tf.transforms = motion.description.urdf, motion.description.movable, [base]
    base.header.frame_id, base.child_frame_id = WORLD_FRAME, motion.description.links[0].name
    stamp = base.header.stamp = state.header.stamp
    for index, time in enumerate(motion.time.tolist()):
        nanoseconds = int(time) * 10**9 + round(time % 1 * 1e9)
        stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)
        if index == 0:
            yield "/robot_description", nanoseconds, description
        state.position = library.doubles(motion.positions[index])
        yield "/joint_states", nanoseconds, state
        if motion.base:
            p, q = base.transform.translation, base.transform.rotation
            (p.x, p.y, p.z), (q.w, q.x, q.y, q.z) = (each[index].tolist() for each in motion.base)
            yield "/tf", nanoseconds, tf


_WRITERS = {".csv": _write_csv, ".npz": _write_npz, ".mcap": _write_mcap}


class Format(NamedTuple):
    """How one take is stored."""

    suffix: str
    rate: float | None = None
    """Hz that its reader expects. None keeps one row for each pose."""
    write: Callable[[Path, RobotMotion, float], None] | None = None
    """None for the plain file of that suffix."""


FORMATS = {
    "csv": Format(".csv"),
    "npz": Format(".npz"),
    "mcap": Format(".mcap"),
    "lerobot": Format(".npz", 30),  # `write_data_set` then gathers the takes.
    "beyondmimic": Format(".csv", 30, write_beyondmimic),
    "gmr": Format(".pkl", 30, write_gmr),
    "holosoma": Format(".npz", 50, write_holosoma),
}


def write_take(path: Path, motion: RobotMotion, layout: Format) -> list[str]:
    """Store it atomically, and return its report."""
    if layout.rate:
        motion = resample(motion, layout.rate)
    report = list(motion.report)
    if layout.rate and layout.write:
        layout.write(path, motion, layout.rate)
        report.append(f"joints, in order: {', '.join(in_tree_order(motion)[0])}")
    else:
        write_motion(path, motion)
    rate = f" at {layout.rate:g} Hz" if layout.rate else ""
    return [
        *report,
        f"Wrote {len(motion.time)} rows of {len(motion.description.movable)} joints{rate} to {path}.",
    ]
