"""The layouts in which a robot's motion can be written."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sparse_pose_ros.robot.demonstrations.resampling import resample
from sparse_pose_ros.robot.demonstrations.whole_body_formats import (
    in_tree_order,
    write_beyondmimic,
    write_gmr,
    write_holosoma,
)
from sparse_pose_ros.robot.motion_file import write_motion
from sparse_pose_ros.robot.offline import RobotMotion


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
