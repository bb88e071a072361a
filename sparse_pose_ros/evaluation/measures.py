"""How far poses are from the truth, with the root's rotation and position aligned."""

from dataclasses import dataclass, fields

import numpy as np

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, rotate, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    global_from_local,
    joint_positions,
    local_from_global,
)
from sparse_pose_ros.evaluation.wear import Take

SIP_JOINTS = [JOINTS.index(name) for name in ("left_shoulder", "right_shoulder", "left_hip", "right_hip")]
SIP_AXES = np.eye(3)[[0, 0, 1, 1]]
"""The long axes of those bones."""
CHI_SQUARED_90 = 6.251389
"""A three-dimensional Gaussian has 90 % of its squared Mahalanobis distances below this."""


@dataclass
class Errors:
    """Errors frame by frame, for the N frames that got a pose."""

    time: Array
    angle: Array
    """(N, 15) degrees, of each estimated bone's rotation relative to the root."""
    direction: Array
    """(N, 4) degrees, of the long axes of upper arms and thighs."""
    position: Array
    """(N, 24) metres, on the subject's own skeleton."""
    jerk: Array
    true_jerk: Array
    """(N - 3,) m/s³: the mean over joints, of positions in the root's frame."""
    local: Array
    """(N, 15, 3) radians: log(estimatedᵀ · true) of the local rotations."""
    covariance: Array
    """(N, 15, 3, 3) what the estimator said of `local`."""
    trailing: Array
    """(N - 2, 2) sums over joints of position error · true velocity, and of true velocity²."""
    jerk_error: Array
    """(N - 3, 15) m/s³ between each estimated joint's jerk and its true one."""
    rotations: Array
    """(N, 15, 3, 3) the estimated local rotations."""

    @classmethod
    def joined(cls, parts: list["Errors"]) -> "Errors":
        """All frames of all parts."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def sip(self) -> Array:
        """(N, 4) degrees, for upper arms and thighs."""
        return self.angle[:, [ESTIMATED.index(joint) for joint in SIP_JOINTS]]

    @property
    def mahalanobis(self) -> Array:
        """(N, 15) squared."""
        return np.einsum(
            "nji,nji->nj", self.local, np.linalg.solve(self.covariance, self.local[..., None])[..., 0]
        )

    def summary(self) -> dict[str, float]:
        """Means over frames: degrees, centimetres, m/s³, and the per cent of errors in their 90 % regions."""
        return {
            "sip": float(self.sip.mean()),
            "angle": float(self.angle.mean()),
            "direction": float(self.direction.mean()),
            "position": float(self.position.mean() * 100),
            "jerk": float(self.jerk.mean()),
            "true_jerk": float(self.true_jerk.mean()),
            "coverage": float((self.mahalanobis < CHI_SQUARED_90).mean() * 100),
        }

    def lag(self) -> float:
        """Seconds by which the estimate trails: the shift in time that best explains its position errors."""
        along, speed = self.trailing.sum(axis=0)
        return float(-along / speed)

    def sharpness(self) -> Array:
        """(4,) for upper arms and thighs: the local error of the most uncertain tenth over the least's."""
        limbs = [ESTIMATED.index(joint) for joint in SIP_JOINTS]
        order = np.einsum("njii->nj", self.covariance[:, limbs]).argsort(axis=0)
        ranked = np.take_along_axis(np.linalg.norm(self.local[:, limbs], axis=-1), order, axis=0)
        tenth = max(len(order) // 10, 1)
        return ranked[-tenth:].mean(axis=0) / ranked[:tenth].mean(axis=0)


def compare(poses: Poses, take: Take) -> Errors:
    """Compare each pose with the truth at its time."""
    times = take.frames.time
    index = np.searchsorted(times, poses.time - 1e-6)
    true = (inverse(take.world_from_bone[index, :1]) @ take.world_from_bone[index]).astype(float)
    local = skeleton_rotations(poses).astype(float)
    local[:, 0] = np.eye(3)
    estimated = global_from_local(local)
    true_positions, positions = joint_positions(true, take.joints), joint_positions(estimated, take.joints)
    rate = 1 / np.median(np.diff(poses.time)) if len(poses) > 1 else 0.0

    def jerk(points: Array) -> Array:
        return np.linalg.norm(np.diff(points, 3, axis=0), axis=-1) * rate**3

    velocity = (true_positions[2:] - true_positions[:-2]) * rate / 2
    trailing = np.stack(
        [((positions - true_positions)[1:-1] * velocity).sum(axis=(1, 2)), (velocity**2).sum(axis=(1, 2))], 1
    )
    return Errors(
        poses.time,
        np.degrees(angle_between(estimated[:, ESTIMATED], true[:, ESTIMATED])),
        direction_error(estimated[:, SIP_JOINTS], true[:, SIP_JOINTS]),
        np.linalg.norm(positions - true_positions, axis=-1),
        jerk(positions).mean(axis=1),
        jerk(true_positions).mean(axis=1),
        rotvec_from_matrix(inverse(poses.rotations) @ local_from_global(true)[:, ESTIMATED]),
        poses.covariance.astype(float),
        trailing,
        jerk((positions - true_positions)[:, ESTIMATED]),
        poses.rotations,
    )


def direction_error(estimated: Array, true: Array) -> Array:
    """(..., 4) degrees between the long axes of upper arms and thighs, given as (..., 4, 3, 3)."""
    cosine = (rotate(estimated, SIP_AXES) * rotate(true, SIP_AXES)).sum(axis=-1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))
