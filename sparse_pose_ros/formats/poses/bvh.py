"""Poses as BVH: SMPL's 24 joints with a T-pose at zero, in centimetres, y up."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS, ROS_FROM_SMPL, bone_offsets
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.parts import even_frames, in_parts

_CENTIMETRES = 100
_ORDER = "ZXY"
_ENDS = {"head": (0, 18, 0), "left_hand": (9, 0, 0), "right_hand": (-9, 0, 0)}
_TOES_END = (0, 0, 6)


def _order(joint: int = 0) -> list[int]:
    """The joints depth first, as BVH lists them."""
    children = [child for child, parent in enumerate(PARENTS) if parent == joint]
    return [joint, *(each for child in children for each in _order(child))]


def _hierarchy(offsets: Array, joint: int = 0) -> Iterator[str]:
    channels = [f"{axis}position" for axis in "XYZ" if joint == 0] + [f"{axis}rotation" for axis in _ORDER]
    inner = [
        "OFFSET {:.4f} {:.4f} {:.4f}".format(*offsets[joint]),
        f"CHANNELS {len(channels)} {' '.join(channels)}",
    ]
    for child, parent in enumerate(PARENTS):
        if parent == joint:
            inner += _hierarchy(offsets, child)
    if joint not in PARENTS:
        inner += ["End Site", "{", "\tOFFSET {} {} {}".format(*_ENDS.get(JOINTS[joint], _TOES_END)), "}"]
    yield from (f"{'JOINT' if joint else 'ROOT'} {JOINTS[joint]}", "{", *(f"\t{line}" for line in inner), "}")


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled. The world's x becomes the file's z."""
    assert poses.joints is not None and poses.position is not None
    frames = even_frames(path, poses.time, rate)
    hierarchy = _hierarchy(bone_offsets(poses.joints) * _CENTIMETRES)
    header = ["HIERARCHY", *hierarchy, "MOTION", f"Frames: {len(frames)}", f"Frame Time: {1 / rate:.9f}"]
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # The angles still give the right rotation.
        file.write("\n".join(header) + "\n")
        for part in in_parts(len(frames)):
            local = skeleton_rotations(poses.part(frames[part]))[:, _order()]
            local[:, 0] = ROS_FROM_SMPL.T @ local[:, 0]
            angles = Rotation.from_matrix(local.reshape(-1, 3, 3)).as_euler(_ORDER, degrees=True)
            position = poses.position[frames[part]] @ ROS_FROM_SMPL * _CENTIMETRES
            np.savetxt(file, np.hstack([position, angles.reshape(len(local), -1)]), fmt="%.4f")
