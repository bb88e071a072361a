"""The pickles that Huang et al. distribute: DIP-IMU, and Total Capture with SMPL poses.

Both hold calibrated sensors at 60 Hz in a y-up world: each bone's rotation matrix, and its acceleration in the
world's axes without gravity. `gt` holds SMPL's 72 pose parameters. Neither says where the body is.
"""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.data_sets.capture import RATE, Capture
from sparse_pose_ros.formats.data_sets.pickles import read_pickle
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.formats.recordings.tracks import specific_force
from sparse_pose_ros.formats.segments import motion_from_segments
from sparse_pose_ros.sensing.samples import Track

_LIMBS = ("shoulder", "upper_arm", "forearm", "thigh", "shank", "hand", "foot")
SENSOR_ORDERS = {
    17: ("head", "sternum", "pelvis", *(f"{side}_{limb}" for limb in _LIMBS for side in ("left", "right"))),
    6: ("left_shank", "right_shank", "left_forearm", "right_forearm", "head", "pelvis"),
}
"""DIP-IMU's, and that of their version of Total Capture."""


def read_dip_pickle(path: Path) -> Capture:
    """One take. Readings with a NaN become gaps, and poses with one are left out of the reference."""
    contents = read_pickle(path)
    if not isinstance(contents, dict):
        raise InputError(f"{path} is not one of DIP's files: it holds no dictionary.")
    prefix, count = ("imu_", 17) if "imu_ori" in contents or "ori" not in contents else ("", 6)
    matrices = _array(path, contents, f"{prefix}ori", (count, 3, 3))
    accelerations = _array(path, contents, f"{prefix}acc", (count, 3))
    poses = _array(path, contents, "gt", (len(JOINTS), 3))
    length = min(len(matrices), len(accelerations), len(poses))  # Total Capture's differ at the end.
    time = np.arange(length) / RATE

    tracks, bones = {}, ROS_FROM_SMPL @ matrices[:length]
    measured = np.isfinite(accelerations[:length]).all(axis=-1) & (
        np.abs(np.linalg.det(np.nan_to_num(bones)) - 1) < 0.1
    )
    measured &= np.isfinite(bones).all(axis=(2, 3))
    for index, sensor in enumerate(SENSOR_ORDERS[count]):
        if (kept := measured[:, index]).sum() > 1:
            orientation = quaternion_from_matrix(bones[kept, index])
            force = specific_force(orientation, accelerations[:length][kept, index] @ ROS_FROM_SMPL.T)
            tracks[sensor] = Track(time[kept], orientation, force)

    pelvis = SENSOR_ORDERS[count].index("pelvis")
    posed = np.asarray(np.isfinite(poses[:length]).all(axis=(1, 2)))
    if "pelvis" not in tracks or posed.sum() < 2:
        raise InputError(f"{path} holds nothing but NaN for its pelvis sensor or for its poses.")
    frames = np.arange(np.flatnonzero(posed)[0], length)
    local = matrix_from_rotvec(poses[_nearest(frames, posed)])
    # Every measure aligns the root, and the pelvis sensor is sure to share a world with the others.
    local[:, 0] = bones[_nearest(frames, measured[:, pelvis]), pelvis]
    rotations = dict(zip(JOINTS, global_from_local(local).swapaxes(0, 1), strict=True))
    return Capture(tracks, Reference(motion_from_segments(rotations, None, RATE), time[posed]))


def _array(path: Path, contents: dict[str, object], key: str, shape: tuple[int, ...]) -> Array:
    """(T, *shape) floats, however the file has shaped each frame's numbers."""
    if key not in contents:
        raise InputError(f"{path} is not one of DIP's files: it has no '{key}'.")
    try:
        values = np.array(contents[key], dtype=float)
        return values.reshape(len(values), *shape)
    except (TypeError, ValueError):
        raise InputError(f"{path}: '{key}' should hold numbers of shape {shape} for each frame.") from None


def _nearest(frames: Array, usable: Array) -> Array:
    """For each of `frames`, the nearest frame that the mask `usable` marks."""
    known = np.flatnonzero(usable)
    return known[np.round(np.interp(frames, known, np.arange(len(known)))).astype(int)]
