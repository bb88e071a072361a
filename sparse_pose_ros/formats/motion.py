"""Known motion from a file: the corpus, AMASS, this package's poses files, BVH and MVNX."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import JOINTS, global_from_local, rest_joints
from sparse_pose_ros.body.smpl import smpl_joints
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.bvh_motion import read_bvh_motion
from sparse_pose_ros.formats.common.npz import check_version, read_npz
from sparse_pose_ros.formats.common.text import first_bytes
from sparse_pose_ros.formats.mvnx_motion import read_mvnx_motion
from sparse_pose_ros.formats.poses.npz import FORMAT_VERSION
from sparse_pose_ros.formats.poses.parts import even_frames
from sparse_pose_ros.formats.recordings.mvnx import is_xml
from sparse_pose_ros.formats.segments import motion_from_segments, rate_of

_RATE_KEYS = ("mocap_framerate", "mocap_frame_rate")
_KEYS = ("poses", "root_orient", "pose_body", "trans", "joints", "time", "format_version", *_RATE_KEYS)
_WIDTHS = {72: "SMPL", 156: "SMPL+H", 165: "SMPL-X", 66: "the body alone"}
_BODY = 22
"""Joints that all those layouts share. Fingers, jaw and eyes follow them in SMPL+H and SMPL-X."""


@dataclass(frozen=True)
class Reference:
    """Known motion, and when it took place."""

    motion: Motion
    stamps: Array | None = None
    """Seconds, of the frames that the file holds; the first is the motion's first. None if it has no clock."""


def read_motion(path: Path, smpl: Path | None = None) -> Motion:
    """The motion in an .npz, a BVH or an MVNX file.

    AMASS gives a subject's shape as `betas`. With `smpl`, a model file, they make the skeleton; without it,
    the skeleton is the average one.
    """
    return read_reference(path, smpl).motion


def read_reference(path: Path, smpl: Path | None = None) -> Reference:
    """As `read_motion`, with the stamps that poses files and MVNX have."""
    if not first_bytes(path).startswith(b"PK") and path.suffix.lower() != ".npz":
        return Reference(*read_mvnx_motion(path)) if is_xml(path) else Reference(read_bvh_motion(path))
    arrays = read_npz(path, _KEYS + (("betas",) if smpl else ()))
    for key, values in arrays.items():
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise InputError(f"{path}: '{key}' holds something other than finite numbers.")
    poses = _poses(path, arrays)
    if "joints" in arrays and arrays["joints"].ndim == 2:
        joints = _shaped(path, arrays, "joints", (len(JOINTS), 3))
    else:
        joints = smpl_joints(smpl, arrays["betas"]) if smpl and "betas" in arrays else rest_joints()
    if "time" in arrays and not arrays.keys() & {"format_version", "trans", *_RATE_KEYS}:
        return _bare_poses(path, poses, _shaped(path, arrays, "time", (len(poses),)))
    rate, trans, stamps = _rate(path, arrays), _shaped(path, arrays, "trans", (len(poses), 3)), None
    if "format_version" in arrays:
        check_version(path, arrays, "poses", FORMAT_VERSION)
        stamps = _shaped(path, arrays, "time", (len(poses),))
        frames = even_frames(path, stamps, rate)
        poses, trans = poses[frames], trans[frames]
    return Reference(Motion(poses, trans.astype(np.float32), rate, joints.astype(np.float32)), stamps)


def _bare_poses(path: Path, poses: Array, stamps: Array) -> Reference:
    """A file of `time` and `poses` alone: an average body that stands above the origin."""
    rate = rate_of(path, stamps)
    bones = global_from_local(matrix_from_rotvec(poses[even_frames(path, stamps, rate)]))
    rotations = dict(zip(JOINTS, bones.swapaxes(0, 1), strict=True))
    return Reference(motion_from_segments(rotations, None, rate), stamps)


def _shaped(path: Path, arrays: dict[str, Array], key: str, shape: tuple[int, ...]) -> Array:
    if key not in arrays:
        raise InputError(f"{path} holds no motion: it has no '{key}'.")
    if arrays[key].shape != shape:
        raise InputError(f"{path}: '{key}' has the shape {arrays[key].shape}, not {shape}.")
    return arrays[key]


def _poses(path: Path, arrays: dict[str, Array]) -> Array:
    if "poses" in arrays:
        given = np.atleast_2d(arrays["poses"])
    elif "root_orient" in arrays:
        count = len(np.atleast_2d(arrays["root_orient"]))
        parts = (("root_orient", 3), ("pose_body", 63))
        given = np.hstack([_shaped(path, arrays, key, (count, width)) for key, width in parts])
    else:
        raise InputError(f"{path} holds no motion: it has no 'poses'.")
    if len(given) < 2:
        raise InputError(f"{path} holds no motion: it has fewer than two frames.")
    if given[0].size not in _WIDTHS:
        known = ", ".join(f"{width} ({name})" for width, name in _WIDTHS.items())
        raise InputError(f"{path}: 'poses' has {given[0].size} numbers a frame. Known: {known}.")
    given = given.reshape(len(given), -1, 3)
    kept = len(JOINTS) if given.shape[1] == len(JOINTS) else _BODY
    poses = np.zeros((len(given), len(JOINTS), 3), dtype=np.float32)
    poses[:, :kept] = given[:, :kept]
    return poses


def _rate(path: Path, arrays: dict[str, Array]) -> float:
    rate = next((arrays[key] for key in _RATE_KEYS if key in arrays), None)
    if rate is None or rate.size != 1 or not 1 <= rate.item() <= 10_000:
        raise InputError(f"{path} needs '{_RATE_KEYS[0]}' or '{_RATE_KEYS[1]}', from 1 to 10000 Hz.")
    return float(rate.item())
