"""The poses file: an .npz that is readable as AMASS, with times and covariances beside the poses."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.npz import check_version, read_npz, write_npz
from sparse_pose_ros.formats.poses.parts import in_parts, local_rotations

FORMAT_VERSION = 1

# Degrees about SMPL's x, y and z by which the joints that are not estimated may be off. The ankles' and the
# wrists' twist are the corpus's spread about straight. The corpus never bends wrists, toes or hands, so
# theirs are assumed; the pelvis's stands for its sensor's mounting and heading errors.
_PRIOR_DEGREES = {"pelvis": (5, 5, 5), "ankle": (18, 14, 11), "wrist": (27, 20, 20)}
_PRIOR_DEGREES |= {"foot": (15, 5, 5), "hand": (10, 10, 30)}
_PRIOR = np.array(
    [np.diag(np.radians(_PRIOR_DEGREES.get(name.rpartition("_")[2], (0, 0, 0))) ** 2) for name in JOINTS]
)


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled."""
    rotvecs = np.empty((len(poses), len(JOINTS), 3), dtype=np.float32)
    for part in in_parts(len(poses)):
        rotvecs[part] = rotvec_from_matrix(local_rotations(poses, part))
    covariance = np.empty((len(poses), *_PRIOR.shape), dtype=np.float32)
    covariance[:] = _PRIOR
    for index, joint in enumerate(ESTIMATED):
        covariance[:, joint] = poses.covariance[:, index]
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
    for key, shape in shapes.items():
        values = arrays.get(key)
        if values is None or values.shape != shape or values.dtype.kind not in "fiu":
            raise InputError(f"{path} is damaged: '{key}' should be numbers of shape {shape}.")
        if not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: '{key}' is not finite.")
    rotvecs = arrays["poses"].reshape(count, -1, 3)
    return Poses(
        arrays["time"],
        matrix_from_rotvec(rotvecs[:, ESTIMATED]),
        arrays["rotation_covariance"][:, ESTIMATED],
        matrix_from_rotvec(rotvecs[:, 0]),
        arrays["trans"],
        arrays["foot_contacts"],
        arrays["joints"],
    )
