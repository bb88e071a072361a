"""The body that Xsens MVN solved for, as motion on our skeleton."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import text_blocks
from sparse_pose_ros.formats.poses.parts import even_frames
from sparse_pose_ros.formats.recordings.mvnx import read_mvnx_segments
from sparse_pose_ros.formats.segments import both_sides, motion_from_segments, rate_of

_SEGMENTS = both_sides(
    {
        "pelvis": "Pelvis", "spine1": "L5", "spine2": "L3", "spine3": "T8", "neck": "Neck", "head": "Head",
        "left_collar": "LeftShoulder", "left_shoulder": "LeftUpperArm", "left_elbow": "LeftForeArm",
        "left_wrist": "LeftHand", "left_hip": "LeftUpperLeg", "left_knee": "LeftLowerLeg",
        "left_ankle": "LeftFoot", "left_foot": "LeftToe",
    }
)  # fmt: skip
_DISPENSABLE = ("Hand", "Foot", "Toe")


def mvnx_contents(path: Path) -> set[str]:
    """Which of `body` (MVN's solution) and `sensors` an .mvnx file was exported with; none for other files."""
    if path.suffix.lower() != ".mvnx" or not path.is_file():
        return set()
    start = "".join(islice(text_blocks(path), 4))
    tags = {"body": "orientation", "sensors": "sensorOrientation"}
    return {part for part, tag in tags.items() if re.search(rf"<(\w+:)?{tag}\s*>", start, re.IGNORECASE)}


def read_mvnx_motion(path: Path) -> tuple[Motion, Array]:
    """The motion, and the times of the frames that the file holds, on the clock of its sensors."""
    segments = read_mvnx_segments(path)
    labels = [label.casefold() for label in segments.labels]
    found = {
        ours: labels.index(name.casefold()) for ours, name in _SEGMENTS.items() if name.casefold() in labels
    }
    missing = [
        name for ours, name in _SEGMENTS.items() if ours not in found and not name.endswith(_DISPENSABLE)
    ]
    if missing:
        raise InputError(f"{path} holds no whole body: it has no segment {', '.join(missing)}.")
    usable = np.linalg.norm(segments.orientation[:, list(found.values())], axis=-1).min(axis=1) > 0.5
    if segments.position is not None:
        usable &= np.isfinite(segments.position).all(axis=(1, 2))
    time = segments.time[usable]
    rate = rate_of(path, time)
    frames = np.flatnonzero(usable)[even_frames(path, time, rate)]
    rotations = {
        name: matrix_from_quaternion(segments.orientation[frames, index]) @ ROS_FROM_SMPL
        for name, index in found.items()
    }
    positions = segments.position
    places = None if positions is None else {name: positions[frames, index] for name, index in found.items()}
    return motion_from_segments(rotations, places, rate), time
