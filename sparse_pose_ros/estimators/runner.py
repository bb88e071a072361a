"""Runs a plugin so that whatever it does, only whole, finite and fresh poses come out."""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from types import EllipsisType
from typing import Any

import numpy as np

from sparse_pose_ros.belief.whole_body import Belief
from sparse_pose_ros.body.pose import (
    LONGEST_GAP_S,
    AnyPoses,
    Pose,
    Poses,
    arrays_of,
    join_poses,
    skeleton_rotations,
    stack_poses,
)
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.size import USUAL_SIZE, BodySize
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    CLEARANCE,
    ESTIMATED,
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    JOINTS,
    ROS_FROM_SMPL,
    are_extra_joints,
    global_from_local,
    joint_positions,
    pelvis_height,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.sensing.frame import Frame, Frames
from sparse_pose_ros.sensing.samples import Keypoints
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES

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


_UP = np.eye(3)[2]
_CHUNK = 4096  # Poses that are vetted and completed at once, which is quicker than one by one.
_PELVIS, _CHEST = (SITES[name].joint for name in ROOT_SENSORS)
_SPINE = [ESTIMATED_JOINTS.index(name) for name in ("spine1", "spine2", "spine3")]
_CONTACT_HEIGHT_M = 0.03  # Metres above the floor within which a foot stands on it.
UNUSED_POSITIONS = "positions arrive, and this estimator uses them only with the option belief=true"
_log = logging.getLogger(__name__)


class Runner:
    """Frames in, poses out, with every field but `joints` filled and `position` scaled to the wearer.

    A change in the frames' set of sensors is the plugin's to follow; it is no reason to begin afresh.
    """

    def __init__(self, estimator: Estimator, size: BodySize = USUAL_SIZE, sigma: float = 0.0) -> None:
        """`sigma` is that of a rough calibration, in radians. It widens every covariance."""
        self.estimator = estimator
        self._size, self._sigma = size, sigma
        self._belief = Belief(size)
        self._has_unused_positions = False
        self.restarts = 0
        """How often the estimator has begun afresh."""
        self.with_position_covariance = True
        """False saves time while nobody needs it."""
        self.ran_online = False
        """Whether `run` was asked for offline poses, and could only give the online ones."""
        self.last_position = np.zeros(3)
        self._origin = np.zeros(3)
        self._last_time: float | None = None
        self._unanswered: deque[Frame] = deque()  # The frames whose poses may yet come.

    @property
    def warning(self) -> str:
        """What the user should know of the poses, or of an input that is not used; empty if nothing."""
        if self.estimator.belief:
            return self._belief.problem or self.estimator.warning
        unused = self._has_unused_positions and "keypoints" not in self.estimator.needs.signals
        return UNUSED_POSITIONS if unused else self.estimator.warning

    def observe(self, keypoints: Keypoints) -> None:
        """Take measured positions of joints, for the belief."""
        if self.estimator.belief:
            self._belief.observe(keypoints)
        else:
            self._has_unused_positions = True

    def restart(self, *, at_origin: bool = False) -> None:
        """Begin afresh with the next frame: where the body last stood, or back at the origin."""
        self._last_time = None
        if at_origin:
            self.last_position = np.zeros(3)

    def step(self, frame: Frame) -> Pose | None:
        """The next pose, if there is one. After a PluginError the estimator begins afresh."""
        if self._last_time is None or not 0 < frame.time - self._last_time <= LONGEST_GAP_S:
            self._begin()
        try:
            pose = self._advance(frame)
            return None if pose is None else self._complete(pose)
        except PluginError:
            self.restart()
            raise

    def run(
        self, frames: Frames, keypoints: Sequence[Keypoints], offline: bool, progress: Callable[[int], object]
    ) -> list[Poses]:
        """The poses of an unbroken sequence, in pieces."""
        self._begin()
        self._has_unused_positions |= bool(keypoints) and not self.estimator.belief
        times, half_frame = (
            [seen.time for seen in keypoints],
            np.array([-0.5, 0.5]) / self.estimator.needs.rate,
        )

        def completed(poses: Poses) -> Poses:
            first, stop = np.searchsorted(times, poses.time[[0, -1]] + half_frame)
            return self._complete(poses, keypoints[first:stop], offline)

        if offline and (whole := _guarded(self.estimator.run, frames)) is not None:
            if not isinstance(whole, Poses):
                raise PluginError(f"The estimator's run returned a {type(whole).__name__}, not Poses.")
            vet_shapes(whole)
            index = np.searchsorted(frames.time, whole.time - 1e-6).clip(max=len(frames) - 1)
            self._add_measured(whole, frames, index)
            progress(len(frames))
            return [completed(whole)]
        self.ran_online |= offline and not self.estimator.belief
        pieces, at_once = [], len(frames) if offline and self.estimator.belief else _CHUNK
        for start in range(0, len(frames), at_once or 1):
            chunk = range(start, min(start + at_once, len(frames)))
            poses = [pose for index in chunk if (pose := self._advance(frames[index])) is not None]
            if poses:
                pieces.append(completed(stack_poses(poses)))
            progress(len(chunk))
        return pieces

    def _begin(self) -> None:
        self._last_time = None
        _guarded(self.estimator.reset)
        self._unanswered = deque(maxlen=self.estimator.needs.look_ahead + 1)
        self._origin = self.last_position * (1, 1, 0)
        self._belief.restart(self.estimator.needs.rate)
        self.restarts += 1

    def _advance(self, frame: Frame) -> Pose | None:
        """The plugin's answer to a frame, with its shapes vetted but not yet its values."""
        self._last_time = frame.time
        self._unanswered.append(frame)
        pose = _guarded(self.estimator.step, frame)
        if pose is None:
            return None
        if not isinstance(pose, Pose):
            raise PluginError(f"The estimator returned a {type(pose).__name__}, not a Pose.")
        described = self._frame_at(pose.time)
        pose = _guarded(_copy, pose)
        vet_shapes(pose)
        self._add_measured(pose, described, ...)
        return pose

    def _frame_at(self, time: object) -> Frame:
        """The unanswered frame of that time. From now on, it and all before it count as answered."""
        while self._unanswered and isinstance(time, float):
            if (frame := self._unanswered.popleft()).time == time:
                return frame
        raise PluginError(
            "The estimator returned a pose whose time is not that of a new frame within its look-ahead."
        )

    def _add_measured(self, poses: Pose | Poses, frames: Frame | Frames, index: Array | EllipsisType) -> None:
        """Fill in from the poses' own frames, at `index`: which sensors worked, and a root that was left out."""
        needs = self.estimator.needs
        poses.sensing = sensing_of(frames.sensors or needs.sensors, frames.valid[index])
        if poses.world_from_root is not None:
            return
        root = frames.world_from_root[index].astype(float)
        if not needs.calibrated:
            root = root @ ROS_FROM_SMPL
        elif len(needs.roots) > 1:
            lower, middle, upper = (poses.rotations[..., joint, :, :] for joint in _SPINE)
            from_sternum = (poses.sensing[..., _PELVIS] != 1) & (poses.sensing[..., _CHEST] == 1)
            root = np.where(from_sternum[..., None, None], root @ inverse(lower @ middle @ upper), root)
        poses.world_from_root = root

    def _complete(
        self, poses: AnyPoses, keypoints: Sequence[Keypoints] = (), offline: bool = False
    ) -> AnyPoses:
        """Vet the values, place the wearer's body in the world, and apply the belief."""
        vet_values(poses)
        for covariance in (poses.covariance, poses.extra_covariance):
            if self._sigma and covariance is not None:
                covariance += self._sigma**2 * np.eye(3)
        if poses.position is not None and poses.joints is None:
            poses.position = poses.position * self._size.leg_scale
        if poses.joints is None and not self._size.is_in_proportion:
            poses.joints = self._size.joints
        if poses.position is None or poses.contacts is None:
            _stand_on_floor(poses, self._size.joints if poses.joints is None else poses.joints)
        if self.estimator.belief:
            self._belief.update(
                poses, keypoints, offline=offline, with_covariance=self.with_position_covariance
            )
        assert poses.position is not None
        poses.position = poses.position + self._origin
        self.last_position = poses.position.reshape(-1, 3)[-1]
        return poses


def sensing_of(sensors: Sequence[str], valid: Array) -> Array:
    """(..., 24) as `Pose.sensing`, from a frame's S sensors and which of them are `valid` (..., S)."""
    sensing = np.zeros((*valid.shape[:-1], len(JOINTS)), dtype=np.int8)
    sensing[..., [SITES[name].joint for name in sensors]] = np.where(valid, 1, -1)
    return sensing


def _stand_on_floor(poses: Pose | Poses, joints: Array) -> None:
    """Fill in position and contacts, where they were left out, for a body whose lowest part is on the floor."""
    points = joint_positions(global_from_local(skeleton_rotations(poses)), joints)
    height = pelvis_height(points)[..., None]
    if poses.position is None:
        poses.position = height * _UP
    if poses.contacts is None:
        above_floor = points[..., ANKLES, 2] + height - CLEARANCE[ANKLES]
        poses.contacts = (above_floor < _CONTACT_HEIGHT_M).astype(float)


def estimate_poses(
    estimator: Estimator,
    frames: Frames,
    *,
    offline: bool = False,
    size: BodySize = USUAL_SIZE,
    keypoints: Sequence[Keypoints] = (),
    start: int = 0,
    sigma: float = 0.0,
    progress: Callable[[int], object] = int,
) -> Poses:
    """The poses that the live graph would give, or with `offline` those of a plugin that looks at it all.

    The live graph begins at frame `start`, above the origin. Earlier frames are estimated by themselves.
    `keypoints` are for the belief, and `sigma` is as for `Runner`.
    """
    runner, warnings = Runner(estimator, size, sigma), []
    breaks = {0, start, len(frames), *(np.flatnonzero(np.diff(frames.time) > LONGEST_GAP_S) + 1).tolist()}
    pieces: list[Poses] = []
    for first, stop in pairwise(sorted(breaks)):
        if first == start:
            for piece in pieces:
                assert piece.position is not None
                piece.position = piece.position - runner.last_position * (1, 1, 0)
            runner.restart(at_origin=True)
        pieces += runner.run(frames.part(slice(first, stop)), keypoints, offline, progress)
        warnings.append(runner.warning)
    if not pieces:
        raise InputError(
            f"The estimator gave no pose for {len(frames)} frames; it looks {estimator.needs.look_ahead} ahead."
        )
    if keypoints and not (keypoints[0].time <= frames.time[-1] and frames.time[0] <= keypoints[-1].time):
        warnings.append("the positions are not used: their times lie outside the sensors'")
    if runner.ran_online:
        warnings.append("offline changes nothing for this estimator, unless it has the option belief=true")
    for warning in dict.fromkeys(filter(None, warnings)):
        _log.warning("%s%s.", warning[0].upper(), warning[1:])
    poses = join_poses(pieces)
    if poses.joints is None:
        poses.joints = size.joints
    return poses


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
