"""The poses file: an .npz that is readable as AMASS, with times and covariances beside the poses."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.pose import Poses, estimated_joints, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    EXTRA_JOINTS,
    JOINTS,
    PRIOR_COVARIANCE,
    are_extra_joints,
    joint_indices,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.npz import check_version, read_npz, write_npz
from sparse_pose_ros.formats.poses.parts import in_parts

FORMAT_VERSION = 1


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled."""
    rotvecs = np.empty((len(poses), len(JOINTS), 3), dtype=np.float32)
    covariance = np.empty((len(poses), *PRIOR_COVARIANCE.shape), dtype=np.float32)
    covariance[:] = PRIOR_COVARIANCE
    for part in in_parts(len(poses)):
        some = poses.part(part)
        rotvecs[part] = rotvec_from_matrix(skeleton_rotations(some))
        names, _, estimated = estimated_joints(some)
        covariance[part, joint_indices(names)] = estimated
    arrays = {
        "format_version": FORMAT_VERSION,
        "time": np.asarray(poses.time, dtype=float),
        "poses": rotvecs.reshape(len(poses), -1),
        "trans": np.asarray(poses.position, dtype=np.float32),
        "mocap_framerate": float(rate),
        "joints": np.asarray(poses.joints, dtype=np.float32),
        "rotation_covariance": covariance,
        "foot_contacts": np.asarray(poses.contacts, dtype=np.float32),
    }
    if poses.extra_joints:
        arrays["extra_joints"] = np.array(poses.extra_joints)
    if poses.sensing is not None:
        arrays["sensing"] = np.asarray(poses.sensing, dtype=np.int8)
    if poses.position_covariance is not None:
        arrays["position_covariance"] = np.asarray(poses.position_covariance, dtype=np.float32)
    write_npz(path, arrays)


def read_poses(path: Path) -> Poses:
    """The poses in an .npz file that this package wrote."""
    check_version(path, read_npz(path, ("format_version",)), "poses", FORMAT_VERSION)
    arrays = read_npz(path)
    count = max(arrays["time"].size, 1) if "time" in arrays else 1
    shapes = {
        "time": (count,),
        "poses": (count, 72),
        "trans": (count, 3),
        "joints": (24, 3),
        "rotation_covariance": (count, 24, 3, 3),
        "foot_contacts": (count, 2),
    }
    optional = {"sensing": (count, 24), "position_covariance": (count, 24, 3, 3)}
    shapes |= {key: shape for key, shape in optional.items() if key in arrays}
    for key, shape in shapes.items():
        values = arrays.get(key)
        if values is None or values.shape != shape or values.dtype.kind not in "fiu":
            raise InputError(f"{path} is damaged: '{key}' should be numbers of shape {shape}.")
        if not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: '{key}' is not finite.")
    rotvecs = arrays["poses"].reshape(count, -1, 3)
    poses = Poses(
        arrays["time"],
        matrix_from_rotvec(rotvecs[:, ESTIMATED]),
        arrays["rotation_covariance"][:, ESTIMATED],
        matrix_from_rotvec(rotvecs[:, 0]),
        arrays["trans"],
        arrays["foot_contacts"],
        arrays["joints"],
        sensing=arrays.get("sensing"),
        position_covariance=arrays.get("position_covariance"),
    )
    if names := _extra_joints(path, arrays.get("extra_joints", np.empty(0))):
        poses.extra_joints = names
        poses.extra_rotations = matrix_from_rotvec(rotvecs[:, joint_indices(names)])
        poses.extra_covariance = arrays["rotation_covariance"][:, joint_indices(names)]
    return poses


def _extra_joints(path: Path, stored: Array) -> tuple[str, ...]:
    names = tuple(stored.ravel().tolist())
    if not are_extra_joints(names):
        raise InputError(
            f"{path} is damaged: 'extra_joints' should be some of {', '.join(EXTRA_JOINTS)}, in that order."
        )
    return names
