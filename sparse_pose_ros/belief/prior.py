"""How the bones of an estimate may be off, and how far that moves the joints.

An estimator states the error of each joint by itself, but those errors are strongly correlated: if an inferred
upper arm is wrong and the forearm is measured, shoulder and elbow err by opposite amounts. So errors are modelled
on the bones, as small turns δ in the world's axes:

    δ_bone = ρ_bone · δ_parent + R_bone · L_bone · u_bone,    u ~ N(0, I)

A bone with a sensor inherits nothing from its parent (ρ = 0), and L is the sensor's own error. For any other bone,
L is from the Cholesky factor of the joint's stated covariance.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses, estimated_joints
from sparse_pose_ros.body.rotations import CROSS_OF_AXES, Array, inverse, matrix_from_rotvec, rotate
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    JOINTS,
    ON_THE_WAY,
    PARENT_OR_ROOT,
    PARENTS,
    PRIOR_COVARIANCE,
    joint_indices,
)

SOURCES = np.array([0, *ESTIMATED, *joint_indices(EXTRA_JOINTS)])
"""The M bones that have an error u of their own. Toes and fingers go with their parents."""

_OWN_SHARE = 0.85
"""Of an inferred joint's standard deviation. The rest is its parent's error."""
_SENSOR_RAD, _SENSOR_SHARE = np.radians(3.5), 0.6
"""A measured bone errs by the first, and by this share of its joint's least standard deviation. So a doubt
about the calibration, which widens every joint on every axis, widens the measured bones too."""
_RHO = np.array([0.5 if name.endswith(("shoulder", "elbow", "hip", "knee")) else 1.0 for name in JOINTS])
_IS_PARENT = np.equal.outer(PARENTS, range(len(JOINTS)))
_IDENTITY = np.eye(3)
_SKEW = CROSS_OF_AXES.reshape(3, 3, 3).astype(float)


class Prior(NamedTuple):
    """Of one pose, or with a leading axis of many."""

    factors: Array
    """(M, 3, 3) L of each source."""
    inheritance: Array
    """(24, M) the share of each source's turn that each bone has."""

    @classmethod
    def of(cls, poses: Pose | Poses) -> "Prior":
        """From the stated covariances, and from which bones have a working sensor."""
        assert poses.sensing is not None
        names, _, stated = estimated_joints(poses)
        covariance = np.empty((*stated.shape[:-3], len(SOURCES), 3, 3))
        covariance[...] = _UNSTATED
        covariance[..., _rows_of(names), :, :] = stated
        factors = np.linalg.cholesky(covariance + _LEAST_VARIANCE)
        least = factors.diagonal(axis1=-2, axis2=-1).min(axis=-1)
        of_sensor = np.hypot(_SENSOR_RAD, _SENSOR_SHARE * least)[..., None, None] * _IDENTITY
        measured = poses.sensing > 0
        inheritance = np.array([_inheritance(row.tobytes()) for row in measured.reshape(-1, len(JOINTS))])
        return cls(
            np.where(measured.take(SOURCES, -1)[..., None, None], of_sensor, _OWN_SHARE * factors),
            inheritance.reshape(*measured.shape, len(SOURCES)),
        )

    @property
    def from_pelvis(self) -> Array:
        """The inheritance of the bones' errors against the pelvis's, which is taken as given."""
        return self.inheritance - self.inheritance[..., :1, :]

    def corrected(self, world_from_bone: Array, errors: Array) -> Array:
        """(24, 3, 3) the bones, had they these errors u (3 M,) no more."""
        own = rotate(self.turns(world_from_bone), errors.reshape(self.factors.shape[:-1]))
        return matrix_from_rotvec(self.inheritance @ own) @ world_from_bone

    def turns(self, world_from_bone: Array) -> Array:
        """(M, 3, 3) R · L, which takes each source's u to its turn in the world's axes."""
        return world_from_bone.take(SOURCES, -3) @ self.factors


_UNSTATED = PRIOR_COVARIANCE[SOURCES]
_LEAST_VARIANCE = 1e-6 * _IDENTITY


@lru_cache
def _rows_of(names: tuple[str, ...]) -> Array:
    return np.array([1 + (ESTIMATED_JOINTS + EXTRA_JOINTS).index(name) for name in names])


@lru_cache
def _inheritance(measured: bytes) -> Array:
    rho = np.where(np.frombuffer(measured, dtype=bool), 0.0, _RHO)
    return np.linalg.inv(np.eye(len(JOINTS)) - rho[:, None] * _IS_PARENT)[:, SOURCES]


def position_jacobian(points: Array, turns: Array, inheritance: Array) -> Array:
    """(..., 24, 3, 3 M) of the joints' `points` (..., 24, 3) about the pelvis, by u.

    A joint moves by the sum of δ × b over the bones b on the way to it. So each source has one lever for each joint.
    """
    bones = points - points.take(PARENT_OR_ROOT, -2)
    shares = inheritance.take(PARENT_OR_ROOT, -2)[..., None] * bones[..., None, :]
    levers = (
        (ON_THE_WAY @ shares.reshape(*bones.shape[:-1], -1)).reshape(shares.shape).swapaxes(-2, -3)
    )  # (M, 24, 3)
    crossed = (inverse(turns) @ _SKEW.reshape(3, 9)).reshape(*turns.shape, 3)  # (M, u, lever, axis)
    moved = levers[..., None, :, :] @ crossed  # (M, u, 24, axis)
    return inverse(moved.reshape(*points.shape[:-2], -1, points.shape[-2] * 3)).reshape(*points.shape, -1)
