"""Known motion from a file: the corpus, AMASS and this package's poses files."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.skeleton import rest_joints
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.npz import read_npz


def read_motion(path: Path, smpl: Path | None = None) -> Motion:
    """The motion in an .npz file."""
    arrays = read_npz(path, ("poses", "trans", "mocap_framerate", "joints"))
    for key in ("poses", "trans", "mocap_framerate"):
        if key not in arrays:
            raise InputError(f"{path} holds no motion: it has no '{key}'.")
    poses = arrays["poses"].astype(np.float32).reshape(len(arrays["poses"]), -1, 3)
    joints = arrays.get("joints", rest_joints()).astype(np.float32)
    return Motion(poses, arrays["trans"].astype(np.float32), float(arrays["mocap_framerate"]), joints)
