"""Runs a plugin so that whatever it does, only whole, finite and fresh poses come out."""

from collections import OrderedDict
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from sparse_pose_ros.body.ground import ANKLES, CLEARANCE, pelvis_height
from sparse_pose_ros.body.pose import (
    CONTINUITY_LIMIT,
    AnyPoses,
    Pose,
    Poses,
    arrays_of,
    extra_joints_of,
    skeleton_rotations,
    stack_poses,
    with_extra_joints,
)
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    DEFAULT_HEIGHT,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.vetting import PluginError, vet_shapes, vet_values
from sparse_pose_ros.sensing.frame import Frame, Frames

_UP = np.eye(3)[2]
_CHUNK = 4096


class Runner:
    """Frames in, poses out, with every field but `joints` filled and `position` scaled to the wearer."""

    def __init__(self, estimator: Estimator, height: float = DEFAULT_HEIGHT) -> None:
        self.estimator = estimator
        self.height = height
        self.restarts = 0
        """How often the estimator has begun afresh."""
        self._roots: OrderedDict[float, Array] = OrderedDict()
        self._last_frame: float | None = None
        self._origin = np.zeros(3)
        self.last_position = np.zeros(3)

    def restart(self, *, at_origin: bool = False) -> None:
        """Begin afresh with the next frame: where the body last stood, or back at the origin."""
        self._last_frame = None
        if at_origin:
            self.last_position = np.zeros(3)

    def step(self, frame: Frame) -> Pose | None:
        """The next pose, if there is one. After a PluginError the estimator begins afresh."""
        try:
            pose = self._advance(frame)
            return None if pose is None else self._finish(pose)
        except PluginError:
            self.restart()
            raise

    def run(self, frames: Frames, offline: bool, progress: Callable[[int], object]) -> list[Poses]:
        """The poses of an unbroken sequence, in pieces."""
        self._begin()
        whole = _guarded(self.estimator.run, frames) if offline else None
        if whole is not None:
            vet_shapes(whole)
            if whole.world_from_root is None:
                index = np.searchsorted(frames.time, whole.time - 1e-6).clip(max=len(frames) - 1)
                whole.world_from_root = self._root(frames.world_from_root[index])
            progress(len(frames))
            return [self._finish(whole)]
        pieces = []
        self._last_frame = float(frames.time[0]) - 1e-6
        for start in range(0, len(frames), _CHUNK):
            chunk = range(start, min(start + _CHUNK, len(frames)))
            poses = [pose for index in chunk if (pose := self._advance(frames[index])) is not None]
            if poses:
                pieces.append(self._finish(stack_poses(poses)))
            progress(len(chunk))
        return pieces

    def _begin(self) -> None:
        _guarded(self.estimator.reset)
        self._roots.clear()
        self._origin = self.last_position * (1, 1, 0)
        self.restarts += 1

    def _advance(self, frame: Frame) -> Pose | None:
        if self._last_frame is None or not 0 < frame.time - self._last_frame <= CONTINUITY_LIMIT:
            self._begin()
        self._last_frame = frame.time
        self._roots[frame.time] = frame.world_from_root
        if len(self._roots) > self.estimator.needs.look_ahead + 1:
            self._roots.popitem(last=False)
        pose = _guarded(self.estimator.step, frame)
        if pose is None:
            return None
        if not isinstance(pose, Pose):
            raise PluginError(f"The estimator returned a {type(pose).__name__}, not a Pose.")
        if not isinstance(pose.time, float) or pose.time not in self._roots:
            raise PluginError(
                "The estimator returned a pose whose time is not that of a new frame within its look-ahead."
            )
        while (oldest := self._roots.popitem(last=False))[0] != pose.time:
            pass
        pose = _guarded(_copy, pose)
        vet_shapes(pose)
        if pose.world_from_root is None:
            pose.world_from_root = self._root(oldest[1]).astype(float)
        return pose

    def _root(self, measured: Array) -> Array:
        return measured if self.estimator.needs.calibrated else measured @ ROS_FROM_SMPL

    def _finish(self, poses: AnyPoses) -> AnyPoses:
        vet_values(poses)
        joints = rest_joints(self.height) if poses.joints is None else poses.joints
        if poses.position is not None and poses.joints is None:
            poses.position = poses.position * (self.height / DEFAULT_HEIGHT)
        if poses.position is None or poses.contacts is None:
            points = joint_positions(global_from_local(skeleton_rotations(poses)), joints)
            height = pelvis_height(points)[..., None]
            if poses.position is None:
                poses.position = height * _UP
            if poses.contacts is None:
                poses.contacts = (points[..., ANKLES, 2] + height < CLEARANCE[ANKLES] + 0.03).astype(float)
        poses.position = poses.position + self._origin
        self.last_position = poses.position.reshape(-1, 3)[-1]
        return poses


def estimate_poses(
    estimator: Estimator,
    frames: Frames,
    *,
    offline: bool = False,
    height: float = DEFAULT_HEIGHT,
    start: int = 0,
    progress: Callable[[int], object] = int,
) -> Poses:
    """The poses that the live graph would give, or with `offline` those of a plugin that looks at it all.

    The live graph begins at frame `start`, above the origin. Earlier frames are estimated by themselves.
    """
    runner = Runner(estimator, height)
    breaks = {0, start, len(frames), *(np.flatnonzero(np.diff(frames.time) > CONTINUITY_LIMIT) + 1).tolist()}
    pieces: list[Poses] = []
    for first, stop in pairwise(sorted(breaks)):
        if first == start:
            for piece in pieces:
                assert piece.position is not None
                piece.position = piece.position - runner.last_position * (1, 1, 0)
            runner.restart(at_origin=True)
        pieces += runner.run(frames.part(slice(first, stop)), offline, progress)
    if not pieces:
        raise InputError(
            f"The estimator gave no pose for {len(frames)} frames; it looks {estimator.needs.look_ahead} ahead."
        )
    extra_joints = extra_joints_of(pieces)
    pieces = [with_extra_joints(piece, extra_joints) for piece in pieces]
    columns = {}
    for name in ("time", *arrays_of(pieces[0])):
        columns[name] = np.concatenate(
            [getattr(piece, name) for piece in pieces], dtype=float if name == "time" else "f4"
        )
        for piece in pieces:
            setattr(piece, name, None)  # So that an hour's poses are not held twice.
    return Poses(
        **columns,
        extra_joints=extra_joints,
        joints=rest_joints(height) if pieces[-1].joints is None else pieces[-1].joints,
    )


def _guarded(function: Callable[..., Any], *arguments: object) -> Any:
    try:
        return function(*arguments)
    except Exception as error:  # Another package's code can fail in any way.
        raise PluginError(f"The estimator raised {type(error).__name__}: {error}") from error


def _copy(pose: Pose) -> Pose:
    """The pose in arrays of its own, since a plugin may write its next pose into the same ones."""
    arrays = {name: np.array(values, dtype=float) for name, values in arrays_of(pose).items()}
    joints = None if pose.joints is None else np.array(pose.joints, dtype=float)
    return Pose(pose.time, joints=joints, extra_joints=pose.extra_joints, **arrays)
