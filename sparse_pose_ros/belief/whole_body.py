"""From an estimator's poses to the ones that are given out. `Belief.update` is the whole method, top to bottom."""

from collections.abc import Iterable, Sequence

import numpy as np

from sparse_pose_ros.belief.contacts import Contacts, likeliest_errors
from sparse_pose_ros.belief.low_pass import LowPass, without_lag
from sparse_pose_ros.belief.positions import Correction, Instant, Positions, turned
from sparse_pose_ros.belief.prior import Prior, from_pelvis, position_jacobian
from sparse_pose_ros.body.ground import ANKLES, pelvis_height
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
)
from sparse_pose_ros.sensing.samples import Keypoints

_LEGS = [JOINTS.index(f"{side}_{joint}") for side in ("left", "right") for joint in ("hip", "knee", "ankle")]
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
        self._rate, self._low_pass, self._contacts = rate, LowPass(rate), Contacts(rate)
        if self._positions:
            self._positions.restart()

    def observe(self, keypoints: Keypoints) -> None:
        """Take measured positions. They count from the next pose that is not earlier."""
        self._positions = self._positions or Positions(self._size)
        self._positions.waiting.append(keypoints)

    def update(self, poses: Pose | Poses, keypoints: Sequence[Keypoints] = (), offline: bool = False) -> None:
        """Correct complete poses in place. `offline`, they are a whole take, and each gains from the later ones."""
        assert poses.position is not None and poses.contacts is not None
        joints = self._size.joints if poses.joints is None else poses.joints
        prior = Prior.of(poses)
        bones, position = global_from_local(skeleton_rotations(poses).astype(float)), poses.position

        if keypoints or self._positions:
            bones, position, joints = self._use_positions(poses, prior, bones, joints, keypoints, offline)

        leading = position.shape[:-1]
        values = np.concatenate(
            [inverse(bones)[..., :2, :].reshape(-1, 6 * len(JOINTS)), position.reshape(-1, 3)], 1
        )
        values = without_lag(values, self._rate) if offline else self._low_pass(values)
        bones = inverse(orthonormal(values[:, :-3].reshape(-1, 6))).reshape(*leading, len(JOINTS), 3, 3)
        position = values[:, -3:].reshape(position.shape)

        points = joint_positions(bones, joints)
        ankles = points.take(ANKLES, -2) + position[..., None, :]
        shifts = self._contacts.shifts(ankles.reshape(-1, 2, 3), poses.contacts.reshape(-1, 2)).reshape(
            *leading, 6
        )
        covariance = np.empty(bones.shape)
        for part in (
            [slice(at, at + _BLOCK) for at in range(0, len(position), _BLOCK)] if leading else [slice(None)]
        ):
            own = prior.part(part)
            turns = own.turns(bones[part])
            jacobian = position_jacobian(points[part], turns, from_pelvis(own.inheritance))
            covariance[part] = jacobian @ inverse(jacobian) + self._of_lengths
            errors, of_pelvis = likeliest_errors(jacobian, shifts[part])
            bones[part] = turned(bones[part], turns, own.inheritance, errors)
            position[part][..., :2] += of_pelvis

        set_skeleton_rotations(poses, local_from_global(bones))
        poses.position = position
        if not self._positions:
            poses.position_covariance = covariance

    def _use_positions(
        self,
        poses: Pose | Poses,
        prior: Prior,
        bones: Array,
        joints: Array,
        keypoints: Sequence[Keypoints],
        offline: bool,
    ) -> tuple[Array, Array, Array]:
        """The corrected bones, position and T-pose. The poses' covariances are narrowed."""
        assert poses.position is not None and poses.sensing is not None
        positions = self._positions = self._positions or Positions(self._size)
        place = poses.position - pelvis_height(joint_positions(bones, joints))[..., None] * (0, 0, 1)
        on_legs = np.atleast_1d((poses.sensing[..., _LEGS] > 0).any(axis=-1))
        if isinstance(poses, Pose):
            instants = [Instant(poses.time, bones, place, prior)]
        else:
            instants = [
                Instant(time, bones[i], place[i], prior.part(i)) for i, time in enumerate(poses.time.tolist())
            ]
        due = np.searchsorted(
            [seen.time - 0.002 for seen in keypoints], [each.time for each in instants], "right"
        )
        firsts = [0, *due[:-1]]

        def run(indices: Iterable[int]) -> list[Correction]:
            corrections = []
            for index in indices:
                positions.waiting.extend(keypoints[firsts[index] : due[index]])
                corrections.append(positions.step(instants[index], on_legs[index]))
            return corrections

        forward = range(len(instants))
        passes = [run(forward)]
        if offline:
            passes.append(run(reversed(forward))[::-1])
        positions.waiting.extend(keypoints[due[-1] :])
        errors, drift, covariance, narrowing = (
            np.mean([[each[field] for each in one] for one in passes], axis=0).reshape(
                *place.shape[:-1], *passes[0][0][field].shape
            )
            for field in range(len(Correction._fields))
        )

        bones = about_axis(2, drift[..., 2:]) @ turned(bones, prior.turns(bones), prior.inheritance, errors)
        place[..., :2] += drift[..., :2]
        poses.joints = positions.joints
        place[..., 2] += pelvis_height(joint_positions(bones, poses.joints))
        poses.position_covariance = covariance + self._of_lengths
        poses.covariance = poses.covariance * narrowing[..., ESTIMATED, None, None]
        if poses.extra_covariance is not None:
            poses.extra_covariance = (
                poses.extra_covariance * narrowing[..., joint_indices(poses.extra_joints), None, None]
            )
        return bones, place, poses.joints
