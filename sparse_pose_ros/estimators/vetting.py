"""Whether what a plugin returned is a pose."""

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses, arrays_of
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, EXTRA_JOINTS, JOINTS, are_extra_joints
from sparse_pose_ros.errors import InputError

_ROUNDING = 1e-3  # By which an entry of RᵀR may differ from the identity's.
_SLACK = 1e-7  # rad² by which rounding may take a variance below zero.
_IDENTITY = np.eye(3)


class PluginError(InputError):
    """An estimator raised, or returned something that is not a pose."""


def vet(poses: Pose | Poses) -> None:
    """Raise a PluginError that names what is wrong, if anything is. Covariances are made symmetric."""
    vet_shapes(poses)
    vet_values(poses)


def vet_shapes(poses: Pose | Poses) -> None:
    """The first half of `vet`: the arrays that must be there are, and all have their shapes."""
    extra = poses.extra_joints
    if not are_extra_joints(extra):
        raise PluginError(
            f"The estimator returned the extra_joints {extra!r}, not a tuple of some of "
            f"{', '.join(EXTRA_JOINTS)} in that order."
        )
    leading = () if isinstance(poses, Pose) else np.shape(poses.time)
    for name, shape, required in (
        ("rotations", (*leading, len(ESTIMATED), 3, 3), True),
        ("covariance", (*leading, len(ESTIMATED), 3, 3), True),
        ("extra_rotations", (*leading, len(extra), 3, 3), bool(extra)),
        ("extra_covariance", (*leading, len(extra), 3, 3), bool(extra)),
        ("world_from_root", (*leading, 3, 3), False),
        ("position", (*leading, 3), False),
        ("contacts", (*leading, 2), False),
        ("joints", (len(JOINTS), 3), False),
        ("position_covariance", (*leading, len(JOINTS), 3, 3), False),
    ):
        values = getattr(poses, name)
        if values is None and required:
            raise PluginError(f"The estimator returned no {name}.")
        if values is not None and np.shape(values) != shape:
            raise PluginError(f"The estimator returned {name} of shape {np.shape(values)}, not {shape}.")
    if not extra:
        poses.extra_rotations = poses.extra_covariance = None


def vet_values(poses: Pose | Poses) -> None:
    """The second half of `vet`: numbers are finite, rotations are rotations and covariances covariances."""
    arrays = arrays_of(poses)
    for name, values in (*arrays.items(), ("joints", poses.joints)):
        if values is not None and not np.isfinite(values).all():
            raise PluginError(f"The estimator returned NaN or infinity in its {name}.")
    rotations = [
        arrays[name] for name in ("rotations", "extra_rotations", "world_from_root") if name in arrays
    ]
    if not _are_rotations(np.concatenate([each.reshape(-1, 3, 3) for each in rotations])):
        raise PluginError("The estimator returned matrices that are not rotations.")
    poses.covariance = _vetted_covariance(poses.covariance)
    if poses.extra_covariance is not None:
        poses.extra_covariance = _vetted_covariance(poses.extra_covariance)


def _are_rotations(matrices: Array) -> bool:
    """Whether RᵀR = I and det R > 0 for all of (N, 3, 3)."""
    with np.errstate(over="ignore", invalid="ignore"):
        orthonormal = (np.abs(inverse(matrices) @ matrices - _IDENTITY) <= _ROUNDING).all()
    return bool(orthonormal and (np.linalg.det(matrices) > 0).all())


def _vetted_covariance(covariance: Array) -> Array:
    """The symmetric part of (..., 3, 3). It has a Cholesky factor just if no eigenvalue is negative."""
    symmetric = (covariance + inverse(covariance)) / 2
    try:
        np.linalg.cholesky(symmetric + _SLACK * _IDENTITY)
    except np.linalg.LinAlgError:
        raise PluginError("The estimator returned a covariance that is not positive semi-definite.") from None
    return symmetric
