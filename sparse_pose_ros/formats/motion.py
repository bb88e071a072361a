"""Known motion from a file: the corpus, AMASS, this package's poses files and BVH."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, rest_joints
from sparse_pose_ros.body.smpl import smpl_joints
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.bvh.motion import read_bvh_motion
from sparse_pose_ros.formats.common.npz import check_version, read_npz
from sparse_pose_ros.formats.common.text import first_bytes
from sparse_pose_ros.formats.poses.npz import FORMAT_VERSION
from sparse_pose_ros.formats.poses.parts import even_frames

_RATE_KEYS = ("mocap_framerate", "mocap_frame_rate")
_KEYS = ("poses", "root_orient", "pose_body", "trans", "joints", "time", "format_version", *_RATE_KEYS)
_WIDTHS = {72: "SMPL", 156: "SMPL+H", 165: "SMPL-X", 66: "the body alone"}
_BODY = 22
"""Joints that all those layouts share. Fingers, jaw and eyes follow them in SMPL+H and SMPL-X."""


def read_motion(path: Path, smpl: Path | None = None) -> Motion:
    """The motion in an .npz or a BVH file.

    AMASS gives a subject's shape as `betas`. With `smpl`, a model file, they make the skeleton; without it,
    the skeleton is the average one.
    """
    if not first_bytes(path).startswith(b"PK") and path.suffix.lower() != ".npz":
        return read_bvh_motion(path)
    arrays = read_npz(path, _KEYS + (("betas",) if smpl else ()))
    for key, values in arrays.items():
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise InputError(f"{path}: '{key}' holds something other than finite numbers.")
    poses, rate = _poses(path, arrays), _rate(path, arrays)
    trans = _shaped(path, arrays, "trans", (len(poses), 3))
    if "joints" in arrays and arrays["joints"].ndim == 2:
        joints = _shaped(path, arrays, "joints", (len(JOINTS), 3))
    else:
        joints = smpl_joints(smpl, arrays["betas"]) if smpl and "betas" in arrays else rest_joints()
    if "format_version" in arrays:
        check_version(path, arrays, "poses", FORMAT_VERSION)
        frames = even_frames(path, _shaped(path, arrays, "time", (len(poses),)), rate)
        poses, trans = poses[frames], trans[frames]
    return Motion(poses, trans.astype(np.float32), rate, joints.astype(np.float32))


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
