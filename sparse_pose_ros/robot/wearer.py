"""One pose of the wearer, as a robot needs it: angles, bones, and which limbs can be trusted.

The angles are those of `joint_states`, and each shoulder's pitch, roll and yaw.
The body's own shoulder axes are oblique. Most robots' are not: from an arm that hangs, they turn about y
(pitch, negative forward), then x (roll, positive to the left), then z (yaw), on either side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.joint_angles import (
    ANGLE_NAMES,
    AXES,
    LINK_FROM_BONE,
    angle_jacobian,
    angle_names,
    angles_with_covariance,
    rotations_from_angles,
)
from sparse_pose_ros.body.pose import Pose, Poses, estimated_joints
from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec, wrap_angle
from sparse_pose_ros.body.skeleton import (
    ESTIMATED_JOINTS,
    EXTRA_JOINTS,
    JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_indices,
    joint_positions,
    leg_scale,
    rest_joints,
)
from sparse_pose_ros.errors import InputError

LIMB_JOINTS = {
    "torso": ("pelvis", "spine1", "spine2", "spine3"),
    "head": ("neck", "head"),
    **{
        f"{side}_{limb}": tuple(f"{side}_{joint}" for joint in joints)
        for limb, joints in (
            ("arm", ("collar", "shoulder", "elbow", "wrist")),
            ("leg", ("hip", "knee", "ankle")),
        )
        for side in ("left", "right")
    },
}
"""The parts of the body that are followed or held as a whole."""
LIMB_BONES = {limb: [JOINTS.index(joint) for joint in joints] for limb, joints in LIMB_JOINTS.items()}

_TRUNK_BONES = {limb: LIMB_BONES["torso"][: 1 if limb.endswith("leg") else None] for limb in LIMB_JOINTS}
"""The bones of the trunk from which each limb hangs."""
_WITHOUT_SENSOR, _WITH_SENSOR = 0.5, 0.9
"""A working sensor fixes its bone, however uncertain the joints on either side of an inferred one are."""
_LIMB_ENDS = [i for i, name in enumerate(JOINTS) if name.endswith(("elbow", "wrist", "knee", "ankle"))]
_LIMB_BONE_M = 0.35
_POSES_AT_A_TIME = 128
_LIFTED, _PLANTED = 0.35, 0.85
"""Probabilities of contact."""
_EXTRA_ANGLES = {joint: angle_names((joint,)) for joint in EXTRA_JOINTS}


class Root(NamedTuple):
    """How the wearer stands in the room."""

    world_from_pelvis: Array
    position: Array
    """(3,) of the pelvis, in metres for a body of the default height."""
    planted: Array
    """(2,) how firmly each foot stands, from 0 to 1."""

    @classmethod
    def of(cls, pose: Pose | Poses) -> "Root | None":
        """None for a pose without its root. For several, each field has one more axis."""
        if pose.world_from_root is None or pose.position is None:
            return None
        size = 1.0 if pose.joints is None else leg_scale(pose.joints)
        contacts = np.zeros_like(pose.position[..., :2]) if pose.contacts is None else pose.contacts
        planted = np.clip((np.asarray(contacts, dtype=float) - _LIFTED) / (_PLANTED - _LIFTED), 0, 1)
        return cls(pose.world_from_root @ LINK_FROM_BONE[0].T, pose.position / size, planted)


@dataclass
class Wearer:
    """The J joints of `joint_states`. Arrays of 24 are in the order of JOINTS."""

    joints: tuple[str, ...]
    angles: Array
    """(3 J,) radians."""
    covariance: Array
    """(J, 3, 3) in rad², of each joint's angles."""
    sensing: Array | None = None
    """(24,) as `Pose.sensing`, if it is known."""
    root: Root | None = None
    position_covariance: Array | None = None
    """(24, 3, 3) as in `Pose`, if it is known."""

    @classmethod
    def of_pose(cls, pose: Pose | Poses) -> "Wearer":
        """From an estimate."""
        joints, rotations, covariance = estimated_joints(pose)
        angles, blocks = angles_with_covariance(rotations.astype(float), covariance.astype(float), joints)
        return cls(joints, angles, blocks, pose.sensing, Root.of(pose), pose.position_covariance)

    @classmethod
    def of_poses(cls, poses: Poses) -> Iterator["Wearer"]:
        """`of_pose` for each. Their bones are worked out together, which is quicker."""
        for start in range(0, len(poses), _POSES_AT_A_TIME):
            many = cls.of_pose(poses.part(slice(start, start + _POSES_AT_A_TIME)))
            for i in range(len(many.angles)):
                sensing = None if many.sensing is None else many.sensing[i]
                root = many.root and Root(*(field[i] for field in many.root))
                one = cls(many.joints, many.angles[i], many.covariance[i], sensing, root)
                if many.position_covariance is not None:
                    one.position_covariance = many.position_covariance[i]
                one.links, one.positions, one.sigma = many.links[i], many.positions[i], many.sigma[i]
                yield one

    @classmethod
    def of_message(cls, names: Sequence[str], positions: Array, covariance: Array) -> "Wearer":
        """From the fields of `joint_states_with_covariance`. Raises InputError if they are unusable."""
        count = len(names)
        if positions.size != count or covariance.size != count**2:
            raise InputError(f"{count} names, {positions.size} positions and {covariance.size} covariances")
        index = {name: i for i, name in enumerate(names)}
        if missing := [name for name in ANGLE_NAMES if name not in index]:
            raise InputError(f"{missing[0]} is missing")
        extra = tuple(joint for joint, own in _EXTRA_ANGLES.items() if all(name in index for name in own))
        given = ANGLE_NAMES + tuple(name for joint in extra for name in _EXTRA_ANGLES[joint])
        order = np.reshape([index[name] for name in given], (-1, 3))
        angles = positions[order.ravel()]
        blocks = covariance.reshape(count, count)[order[:, :, None], order[:, None, :]]
        if not ((np.abs(angles) < 4 * np.pi).all() and (np.abs(blocks) < 1e30).all()):
            raise InputError("a number is not finite, or out of range")
        if (blocks.diagonal(axis1=1, axis2=2) < 0).any():
            raise InputError("a variance is negative")
        return cls(ESTIMATED_JOINTS + extra, angles, blocks)

    @cached_property
    def links(self) -> Array:
        """(24, 3, 3) pelvis_from_link. Each link has x forward, y left and z up while the arms hang."""
        return self._pelvis_from_bone @ inverse(LINK_FROM_BONE)

    @cached_property
    def positions(self) -> Array:
        """(24, 3) metres in the pelvis link, for a body of the default height."""
        return joint_positions(self._pelvis_from_bone, rest_joints())

    @cached_property
    def sigma(self) -> Array:
        """(24,) radians: the standard deviation of each joint's rotation, over its two least certain axes."""
        to_rotation = np.linalg.inv(angle_jacobian(self.angles, self.joints))
        variances = np.linalg.eigvalsh(to_rotation @ self.covariance @ inverse(to_rotation))
        sigma = np.zeros((*self.angles.shape[:-1], len(JOINTS)))
        sigma[..., joint_indices(self.joints)] = np.sqrt(np.abs(variances[..., 1:].mean(axis=-1)))
        return sigma

    @cached_property
    def bone_sigma(self) -> Array:
        """(24,) radians. A limb's bone is as uncertain as the position of its far end, if that is known."""
        sigma = self.sigma.copy()
        if self.position_covariance is not None:
            variance = np.einsum("jii->j", self.position_covariance[_LIMB_ENDS])
            sigma[np.take(PARENTS, _LIMB_ENDS)] = np.sqrt(np.abs(variance)) / _LIMB_BONE_M
        return sigma

    @cached_property
    def measured(self) -> Array:
        """(24,) whether a bone is known to have a working sensor."""
        return np.zeros(len(JOINTS), dtype=bool) if self.sensing is None else self.sensing > 0

    def tolerance(self, limb: str) -> float:
        """The standard deviation in radians up to which this limb is followed, unless a mapping sets another."""
        return _WITH_SENSOR if self.measured[LIMB_BONES[limb]].any() else _WITHOUT_SENSOR

    def has_lost(self, limb: str) -> bool:
        """Whether a sensor on this limb, or on the trunk that carries it, is known to be lost."""
        return self.sensing is not None and bool(
            self.sensing[LIMB_BONES[limb] + _TRUNK_BONES[limb]].min() < 0
        )

    @cached_property
    def _pelvis_from_bone(self) -> Array:
        local = np.tile(np.eye(3), (*self.angles.shape[:-1], len(JOINTS), 1, 1))
        local[..., 0, :, :] = ROS_FROM_SMPL
        local[..., joint_indices(self.joints), :, :] = rotations_from_angles(self.angles, self.joints)
        return global_from_local(local)


_JOINTS = ESTIMATED_JOINTS + EXTRA_JOINTS
_SHOULDERS = ("left_shoulder", "right_shoulder")
HUMAN_ANGLES = angle_names(_JOINTS) + tuple(
    f"{joint}_{name}" for joint in _SHOULDERS for name in ("pitch", "roll", "yaw")
)

# Of the two solutions for a rotation, the one nearer to this is taken: the middle of a person's range.
_MIDDLE = np.radians([-60.0, 0.0, 0.0])
_SIDEWAYS = np.sin(np.radians(20.0))


def limb_of(angle: str) -> str:
    """The limb to which one of HUMAN_ANGLES belongs."""
    return next(limb for limb, joints in LIMB_JOINTS.items() if angle.rpartition("_")[0] in joints)


def human_angles(wearer: Wearer, before: Array | None = None) -> tuple[Array, Array]:
    """HUMAN_ANGLES and their standard deviations in radians. `before` holds the angles of the pose before.

    A wrist or an ankle that is not estimated is straight, with an infinite standard deviation.
    """
    angles, variances = np.zeros((len(HUMAN_ANGLES) // 3, 3)), np.full((len(HUMAN_ANGLES) // 3, 3), np.inf)
    given = [_JOINTS.index(joint) for joint in wearer.joints]
    angles[given], variances[given] = (
        wearer.angles.reshape(-1, 3),
        wearer.covariance.diagonal(axis1=1, axis2=2),
    )
    for row, joint in enumerate(map(_JOINTS.index, _SHOULDERS), start=len(_JOINTS)):
        last_pitch = None if before is None else before[3 * row]
        angles[row], spin = pitch_roll_yaw(AXES[joint], angles[joint], last_pitch)
        variances[row] = np.abs((spin @ wearer.covariance[joint] @ spin.T).diagonal())
    return angles.ravel(), np.sqrt(variances.ravel())


def pitch_roll_yaw(axes: Array, angles: Array, last_pitch: float | None = None) -> tuple[Array, Array]:
    """The same rotation as three `angles` about `axes` (rows), and how it turns with those angles.

    The second result (3, 3) takes their changes to the arm's turn about the axes of pitch, roll and yaw. With
    the arm out to the side, pitch and yaw share an axis and noise would spin them against each other. So within
    20° of that, pitch is the more reluctant to leave `last_pitch` the nearer the arm is, and yaw does the rest.
    """
    first, second, third = matrix_from_rotvec(angles[:, None] * axes)
    rotation = first @ second @ third
    pitch = np.arctan2(rotation[0, 2], rotation[2, 2])
    solutions = [_with_pitch(rotation, each) for each in (pitch, pitch + np.pi)]
    solution = min(solutions, key=lambda each: np.square(each - _MIDDLE).sum())
    if last_pitch is not None and (off_side := np.hypot(rotation[0, 2], rotation[2, 2])) < _SIDEWAYS:
        solution = _with_pitch(
            rotation, last_pitch + (off_side / _SIDEWAYS) ** 4 * (solution[0] - last_pitch)
        )
    own_axes = np.stack([(0, 1, 0), about_axis(1, solution[0])[:, 0], rotation[:, 2]])
    return solution, own_axes @ np.stack([axes[0], first @ axes[1], first @ second @ axes[2]], axis=1)


def _with_pitch(rotation: Array, pitch: float) -> Array:
    """This pitch, and the roll and yaw that make up the rest of a rotation, each within half a turn of _MIDDLE."""
    rest = about_axis(1, -pitch) @ rotation
    roll, yaw = np.arctan2(-rest[1, 2], rest[2, 2]), np.arctan2(-rest[0, 1], rest[0, 0])
    return _MIDDLE + wrap_angle(np.array([pitch, roll, yaw]) - _MIDDLE)
