"""What an estimator gives: one pose, or the poses of a whole recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    PRIOR_COVARIANCE,
    all_joints,
    joint_indices,
)

LONGEST_GAP_S = 0.5
"""Seconds between two poses after which the later does not continue the earlier."""

PER_POSE = (
    "rotations", "covariance", "world_from_root", "position", "contacts", "extra_rotations", "extra_covariance",
    "sensing", "position_covariance",
)  # fmt: skip
"""The fields whose arrays change from pose to pose."""


@dataclass(slots=True)
class Pose:
    """The body at one instant. Joints are in the order of ESTIMATED_JOINTS, with SMPL's axes."""

    time: float
    """That of the frame which the pose describes: with look-ahead, an earlier frame than the latest."""
    rotations: Array
    """(15, 3, 3) parent_from_joint."""
    covariance: Array
    """(15, 3, 3) in rad², of log(estimatedᵀ · true) for each of `rotations`."""
    world_from_root: Array | None = None
    """(3, 3) the pelvis. Left out, it is the pelvis sensor's, or follows from the sternum's and the spine."""
    position: Array | None = None
    """(3,) pelvis position in metres, floor at z = 0. A plugin gives it for a body of DEFAULT_HEIGHT, or
    for `joints` if it gives those. Left out, the body stays above the origin with its feet on the floor."""
    contacts: Array | None = None
    """(2,) probability that the left and the right foot stand on the floor."""
    joints: Array | None = None
    """(24, 3) T-pose joint positions, from estimators that infer the body's shape."""
    extra_joints: tuple[str, ...] = ()
    """The E wrists and ankles that are estimated too: some of EXTRA_JOINTS, in that order."""
    extra_rotations: Array | None = None
    """(E, 3, 3) as `rotations`, for `extra_joints`. None if there are none."""
    extra_covariance: Array | None = None
    """(E, 3, 3) as `covariance`, for `extra_joints`. None if there are none."""
    sensing: Array | None = None
    """(24,) int8, for each of JOINTS: 1 if its bone has a working sensor, -1 if that is lost, 0 if it has none.
    It is filled in from the frame, whatever a plugin gives."""
    position_covariance: Array | None = None
    """(24, 3, 3) in m², of each joint's position relative to the pelvis, in the world's axes, given the pelvis's
    orientation. The belief fills it in."""


@dataclass(slots=True)
class Poses:
    """Poses over time: the fields of `Pose`, all but `joints` and `extra_joints` with a leading axis of T."""

    time: Array
    rotations: Array
    covariance: Array
    world_from_root: Array | None = None
    position: Array | None = None
    contacts: Array | None = None
    joints: Array | None = None
    extra_joints: tuple[str, ...] = ()
    extra_rotations: Array | None = None
    extra_covariance: Array | None = None
    sensing: Array | None = None
    position_covariance: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int) -> Pose:
        arrays = {name: values[index] for name, values in arrays_of(self).items()}
        return Pose(float(self.time[index]), joints=self.joints, extra_joints=self.extra_joints, **arrays)

    def part(self, index: slice | Array) -> "Poses":
        """The poses that a slice, a mask or an array of indices selects."""
        arrays = {name: values[index] for name, values in arrays_of(self).items()}
        return Poses(self.time[index], joints=self.joints, extra_joints=self.extra_joints, **arrays)


AnyPoses = TypeVar("AnyPoses", Pose, Poses)


def arrays_of(poses: Pose | Poses) -> dict[str, Array]:
    """Those fields of PER_POSE that are filled, by name."""
    return {name: values for name in PER_POSE if (values := getattr(poses, name)) is not None}


def estimated_joints(poses: Pose | Poses) -> tuple[tuple[str, ...], Array, Array]:
    """The names of the fifteen joints and then any extra ones, their rotations and their covariances."""
    if poses.extra_rotations is None or poses.extra_covariance is None:
        return ESTIMATED_JOINTS, poses.rotations, poses.covariance
    return (
        ESTIMATED_JOINTS + poses.extra_joints,
        np.concatenate([poses.rotations, poses.extra_rotations], axis=-3),
        np.concatenate([poses.covariance, poses.extra_covariance], axis=-3),
    )


def skeleton_rotations(poses: Pose | Poses) -> Array:
    """(..., 24, 3, 3) parent_from_joint for all of JOINTS, the first being the pelvis in the world."""
    local = all_joints(poses.rotations, poses.world_from_root)
    if poses.extra_joints:
        local[..., joint_indices(poses.extra_joints), :, :] = poses.extra_rotations
    return local


def set_skeleton_rotations(poses: Pose | Poses, local: Array) -> None:
    """The reverse of `skeleton_rotations`."""
    poses.world_from_root, poses.rotations = local[..., 0, :, :], local.take(ESTIMATED, -3)
    if poses.extra_joints:
        poses.extra_rotations = local.take(joint_indices(poses.extra_joints), -3)


def with_extra_joints(poses: AnyPoses, names: tuple[str, ...]) -> AnyPoses:
    """The poses with these extra joints. One that they lack is straight, and as uncertain as its prior."""
    if names == poses.extra_joints:
        return poses
    if not names:
        return replace(poses, extra_joints=(), extra_rotations=None, extra_covariance=None)
    shape = (*np.shape(poses.time), len(names), 3, 3)
    rotations = np.broadcast_to(np.eye(3), shape).copy()
    covariance = np.broadcast_to(PRIOR_COVARIANCE[joint_indices(names)], shape).copy()
    for given, name in enumerate(poses.extra_joints):
        assert poses.extra_rotations is not None and poses.extra_covariance is not None
        if name in names:
            rotations[..., names.index(name), :, :] = poses.extra_rotations[..., given, :, :]
            covariance[..., names.index(name), :, :] = poses.extra_covariance[..., given, :, :]
    return replace(poses, extra_joints=names, extra_rotations=rotations, extra_covariance=covariance)


def extra_joints_of(poses: Sequence[Pose] | Sequence[Poses]) -> tuple[str, ...]:
    """The extra joints that any of the poses has."""
    given = {name for each in poses for name in each.extra_joints}
    return tuple(name for name in EXTRA_JOINTS if name in given)


def _stored_type(name: str) -> type:
    return {"time": np.float64, "sensing": np.int8}.get(name, np.float32)


def stack_poses(poses: Sequence[Pose]) -> Poses:
    """Single poses as `Poses` in float32, with the last one's body and the extra joints that any has.

    An optional field that some of the poses leave out is left out.
    """
    extra_joints = extra_joints_of(poses)
    rows = [arrays_of(with_extra_joints(pose, extra_joints)) for pose in poses]
    filled = [name for name in PER_POSE if all(name in row for row in rows)]
    columns: dict[str, Any] = {
        name: np.array([row[name] for row in rows], dtype=_stored_type(name)) for name in filled
    }
    time = np.array([pose.time for pose in poses])
    return Poses(time, joints=poses[-1].joints, extra_joints=extra_joints, **columns)


def join_poses(pieces: Sequence[Poses]) -> Poses:
    """As `stack_poses`, for `Poses` that have the same fields filled, the extra joints aside.

    The pieces are emptied along the way, so that an hour's poses are not held twice.
    """
    extra_joints = extra_joints_of(pieces)
    pieces = [with_extra_joints(piece, extra_joints) for piece in pieces]
    columns: dict[str, Any] = {}
    for name in ("time", *arrays_of(pieces[0])):
        columns[name] = np.concatenate([getattr(piece, name) for piece in pieces], dtype=_stored_type(name))
        for piece in pieces:
            setattr(piece, name, None)
    return Poses(**columns, joints=pieces[-1].joints, extra_joints=extra_joints)
