"""From an estimator's poses to the ones that are given out. `Belief.update` is the whole method, top to bottom."""

from collections.abc import Iterable, Sequence

import numpy as np

from sparse_pose_ros.belief.contacts import TILTED, Contacts
from sparse_pose_ros.belief.low_pass import QUICK, SLOW, LowPass, without_lag
from sparse_pose_ros.belief.positions import Correction, Instant, Positions
from sparse_pose_ros.belief.prior import Prior, position_jacobian
from sparse_pose_ros.body.pose import Pose, Poses, set_skeleton_rotations, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, about_axis, inverse, orthonormal
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    ON_THE_WAY,
    bone_offsets,
    global_from_local,
    joint_indices,
    joint_positions,
    local_from_global,
    pelvis_height,
)
from sparse_pose_ros.sensing.samples import Keypoints

_LEGS = [index for index, name in enumerate(JOINTS) if name.endswith(("hip", "knee", "ankle"))]
_TRUNK = ("spine1", "spine2", "neck", "head", "left_collar", "right_collar")
"""Not the pelvis and the chest, which may carry the root sensor."""
_SMOOTHING = np.array([SLOW if name in _TRUNK else QUICK for name in JOINTS for _ in range(9)] + [QUICK] * 3)
_BLOCK = 256  # Poses whose Jacobians are in memory at once.
_LENGTH_ERROR = 0.03
"""A bone is longer or shorter than the skeleton's by about this share."""


class Belief:
    """Follows one wearer."""

    def __init__(self, size: BodySize) -> None:
        self._size = size
        self._positions: Positions | None = None
        way = ON_THE_WAY @ np.linalg.norm(bone_offsets(size.joints), axis=1)
        self._of_lengths = (_LENGTH_ERROR * way[:, None, None]) ** 2 * np.eye(3) / 3

    @property
    def problem(self) -> str:
        """Why the positions that arrive are not used, if they are not."""
        return self._positions.problem if self._positions else ""

    def restart(self, rate: float) -> None:
        """Begin with poses at this rate, which do not continue any earlier ones."""
        self._rate, self._low_pass, self._contacts = rate, LowPass(rate, _SMOOTHING), Contacts(rate)
        if self._positions:
            self._positions.restart()

    def observe(self, keypoints: Keypoints) -> None:
        """Take measured positions. They count from the next pose that is not earlier."""
        self._positions = self._positions or Positions(self._size)
        self._positions.waiting.append(keypoints)

    def update(
        self,
        poses: Pose | Poses,
        keypoints: Sequence[Keypoints] = (),
        *,
        offline: bool = False,
        with_covariance: bool = True,
    ) -> None:
        """Correct complete poses in place. `offline`, they are a whole take, and each gains from the later ones.

        Without `with_covariance`, the position covariance is left out where that saves time.
        """
        assert poses.position is not None and poses.contacts is not None
        joints = self._size.joints if poses.joints is None else poses.joints
        bones, position = global_from_local(skeleton_rotations(poses)), poses.position
        if keypoints or self._positions:
            bones, position, joints = self._use_positions(poses, bones, joints, keypoints, offline)
        elif with_covariance:
            poses.position_covariance = self._position_covariance(poses, bones, joints)

        values = np.concatenate([bones.reshape(-1, 9 * len(JOINTS)), position.reshape(-1, 3)], axis=1)
        values = without_lag(values, self._rate) if offline else self._low_pass(values)
        smooth, position = values[:, :-3].reshape(-1, *bones.shape[-3:]), values[:, -3:]

        points = joint_positions(smooth, joints) + position[:, None]
        shift, turns = self._contacts.corrections(points, poses.contacts.reshape(-1, 2))
        smooth[:, TILTED] = turns @ smooth.take(TILTED, 1)
        position[:, :2] += shift

        # Filtering and tilting have left matrices that are only nearly rotations.
        bones = inverse(orthonormal(inverse(smooth)[..., :2, :].reshape(-1, 6))).reshape(bones.shape)
        set_skeleton_rotations(poses, local_from_global(bones))
        poses.position = position.reshape(poses.position.shape).copy()

    def _position_covariance(self, poses: Pose | Poses, bones: Array, joints: Array) -> Array:
        """J Jᵀ, since without evidence u ~ N(0, I)."""
        if isinstance(poses, Poses) and len(poses) > _BLOCK:
            parts = (slice(first, first + _BLOCK) for first in range(0, len(poses), _BLOCK))
            return np.concatenate(
                [self._position_covariance(poses.part(at), bones[at], joints) for at in parts]
            )
        prior = Prior.of(poses)
        jacobian = position_jacobian(joint_positions(bones, joints), prior.turns(bones), prior.from_pelvis)
        return jacobian @ inverse(jacobian) + self._of_lengths

    def _use_positions(
        self, poses: Pose | Poses, bones: Array, joints: Array, keypoints: Sequence[Keypoints], offline: bool
    ) -> tuple[Array, Array, Array]:
        """The corrected bones, position and T-pose. The poses get the posterior's covariances."""
        assert poses.position is not None and poses.sensing is not None
        positions = self._positions = self._positions or Positions(self._size)
        prior, on_legs = Prior.of(poses), np.atleast_1d(poses.sensing[..., _LEGS].max(axis=-1) > 0)
        place = poses.position - pelvis_height(joint_positions(bones, joints))[..., None] * (0, 0, 1)
        if isinstance(poses, Pose):
            instants = [Instant(poses.time, bones, place, prior, on_legs[0])]
        else:
            instants = [*map(Instant, poses.time.tolist(), bones, place, map(Prior, *prior), on_legs)]
        due = np.searchsorted(
            [each.time for each in instants], [seen.time - 0.5 / self._rate for seen in keypoints]
        )
        firsts = np.searchsorted(due, np.arange(len(instants) + 1))

        def run(indices: Iterable[int]) -> Iterable[Correction]:
            for index in indices:
                positions.waiting.extend(keypoints[firsts[index] : firsts[index + 1]])
                yield positions.step(instants[index])

        fields = [np.array(each) for each in zip(*run(range(len(instants))), strict=True)]
        if offline:
            backward = zip(*run(reversed(range(len(instants)))), strict=True)
            fields = [(one + other[::-1]) / 2 for one, other in zip(fields, backward, strict=True)]
        errors, drift, covariance, narrowing = (
            each[0] if isinstance(poses, Pose) else each for each in fields
        )

        bones = about_axis(2, drift[..., 2:]) @ prior.corrected(bones, errors)
        poses.joints = positions.joints
        height = place[..., 2:] + pelvis_height(joint_positions(bones, poses.joints))[..., None]
        poses.position_covariance = covariance + self._of_lengths
        poses.covariance = poses.covariance * narrowing[..., ESTIMATED, None, None]
        if poses.extra_covariance is not None:
            poses.extra_covariance *= narrowing[..., joint_indices(poses.extra_joints), None, None]
        return bones, np.concatenate([place[..., :2] + drift[..., :2], height], axis=-1), poses.joints
