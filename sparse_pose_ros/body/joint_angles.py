"""Each estimated joint as three revolute joints, and uncertainty carried into their angles.

Links have REP-103 axes (x forward, y left, z up) while all angles are zero, which is standing with arms
hanging. A link's rotation from its parent is Rot(a₁, q₁) · Rot(a₂, q₂) · Rot(a₃, q₃) for its three axes.

The functions take the J joints that `joint_names` lists: the usual fifteen, unless wrists or ankles are added.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec, wrap_angle
from sparse_pose_ros.body.skeleton import (
    ESTIMATED_JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_indices,
    still_pose,
)

JointNames = tuple[str, ...]

LINK_FROM_BONE = ROS_FROM_SMPL @ global_from_local(still_pose("n"))
"""(24, 3, 3) takes each bone's SMPL axes to those of its link."""

_X, _Y, _Z = np.eye(3)
# Gimbal lock comes when the upper arm lies along the shoulder's first axis. Outward, up and behind is
# where arms go least; a lateral axis would lock in the T-pose and a vertical one while standing.
_SHOULDER = np.array([-0.34, 0.67, 0.65]) / np.linalg.norm([-0.34, 0.67, 0.65])
_SHOULDER_SECOND = np.cross(_Z, _SHOULDER) / np.linalg.norm(np.cross(_Z, _SHOULDER))
# Each second axis is at right angles to the first and to the third.
_TRUNK_AXES = {"flexion": _Y, "bend": -_X, "twist": _Z}
_LEFT_AXES = {
    "hip": {"flexion": -_Y, "abduction": _X, "rotation": _Z},
    "knee": {"flexion": _Y, "abduction": _X, "rotation": _Z},
    "ankle": {"flexion": -_Y, "eversion": _X, "rotation": _Z},
    "collar": {"elevation": _X, "protraction": -_Z, "twist": _Y},
    "shoulder": {"swing": -_SHOULDER, "abduction": -_SHOULDER_SECOND, "rotation": _Z},
    "elbow": {"flexion": -_Y, "abduction": _X, "pronation": -_Z},
    "wrist": {"flexion": -_X, "deviation": -_Y, "twist": -_Z},
}
# An angle wraps half a turn away from its centre, which keeps the wrap out of a person's reach.
_CENTRE_DEGREES = {
    "hip_flexion": 45, "knee_flexion": 70, "elbow_flexion": 70, "shoulder_swing": 65, "shoulder_abduction": 45,
}  # fmt: skip
_LEAST_COSINE = 1e-4  # Of the second angle. It keeps the covariance finite in gimbal lock.


def _named_axes(joint: str) -> dict[str, Array]:
    side, _, part = joint.partition("_")
    if not part:
        return _TRUNK_AXES
    mirror = np.array([-1, 1, -1]) if side == "right" else 1
    return {name: axis * mirror + 0.0 for name, axis in _LEFT_AXES[part].items()}


def angle_names(joint_names: JointNames) -> tuple[str, ...]:
    """The 3 J revolute joints: three for each joint, from parent to child."""
    return tuple(f"{joint}_{name}" for joint in joint_names for name in _named_axes(joint))


@cache
def angle_axes(joint_names: JointNames) -> Array:
    """(J, 3, 3): for each joint its three unit axes, one per row."""
    return np.array([list(_named_axes(joint).values()) for joint in joint_names])


@cache
def _centres(joint_names: JointNames) -> Array:
    return np.radians([_CENTRE_DEGREES.get(name.partition("_")[2], 0) for name in angle_names(joint_names)])


def angle_limits(joint_names: JointNames) -> Array:
    """(3 J, 2) the range that each angle stays in."""
    return _centres(joint_names)[:, None] + (-np.pi, np.pi)


ANGLE_NAMES = angle_names(ESTIMATED_JOINTS)
AXES = angle_axes(ESTIMATED_JOINTS)
LIMITS = angle_limits(ESTIMATED_JOINTS)


def _link_frames(joint_names: JointNames) -> tuple[Array, Array]:
    """parent_link_from_parent_bone and bone_from_link, each (J, 3, 3)."""
    joints = joint_indices(joint_names)
    return LINK_FROM_BONE[[PARENTS[joint] for joint in joints]], inverse(LINK_FROM_BONE[joints])


def link_rotations(rotations: Array, joint_names: JointNames = ESTIMATED_JOINTS) -> Array:
    """(..., J, 3, 3) parent_link_from_link, from the joints' local SMPL rotations."""
    parent_link_from_parent_bone, bone_from_link = _link_frames(joint_names)
    return parent_link_from_parent_bone @ rotations @ bone_from_link


def rotations_from_angles(angles: Array, joint_names: JointNames = ESTIMATED_JOINTS) -> Array:
    """(..., 3 J) radians to (..., J, 3, 3) local SMPL rotations."""
    turns = matrix_from_rotvec(angles.reshape(*angles.shape[:-1], -1, 3, 1) * angle_axes(joint_names))
    link = turns[..., 0, :, :] @ turns[..., 1, :, :] @ turns[..., 2, :, :]
    parent_link_from_parent_bone, bone_from_link = _link_frames(joint_names)
    return inverse(parent_link_from_parent_bone) @ link @ inverse(bone_from_link)


class _EulerForm(NamedTuple):
    """The constants, one per joint, that make its angles the ordinary Euler angles of its SMPL rotation R:

    before · R · after = Rx(q₁) · Ry(q₂ + tilt) · Rz(handedness · q₃)
    """

    before: Array
    after: Array
    tilt: Array
    """The angle by which the third axis leans toward the first. Only the shoulders have one."""
    handedness: Array
    """1 if the three axes are right-handed, otherwise -1."""


@cache
def _euler_form(joint_names: JointNames) -> _EulerForm:
    first, second, third = angle_axes(joint_names).swapaxes(0, 1)
    euler_from_link = np.stack([first, second, np.cross(first, second)], axis=1)
    handedness = np.sign(np.linalg.det(angle_axes(joint_names)))
    tilt = np.arcsin(handedness * (first * third).sum(axis=1))
    parent_link_from_parent_bone, bone_from_link = _link_frames(joint_names)
    before = euler_from_link @ parent_link_from_parent_bone
    after = bone_from_link @ inverse(euler_from_link) @ about_axis(1, tilt)
    return _EulerForm(before, after, tilt, handedness)


def _euler_angles(m: Array) -> tuple[Array, Array, Array]:
    """x, y and z such that m = Rx(x) · Ry(y) · Rz(z), with y within a quarter turn of zero."""
    x = np.arctan2(-m[..., 1, 2], m[..., 2, 2])
    y = np.arctan2(m[..., 0, 2], np.hypot(m[..., 1, 2], m[..., 2, 2]))
    # The second row of Rx(x)ᵀ · m is (sin z, cos z, 0). Taken from there, z makes up for whatever x is,
    # so the angles are right even in gimbal lock, where rounding decides x.
    row = np.cos(x)[..., None] * m[..., 1, :] + np.sin(x)[..., None] * m[..., 2, :]
    return x, y, np.arctan2(row[..., 0], row[..., 1])


def _euler_rates(y: Array, z: Array) -> Array:
    """(..., 3, 3) takes a body's angular velocity, in its own axes, to the rates of its `_euler_angles`."""
    cos_y, cos_z, sin_z = np.maximum(np.cos(y), _LEAST_COSINE), np.cos(z), np.sin(z)
    rates = np.zeros((*y.shape, 3, 3))
    rates[..., 0, 0], rates[..., 0, 1] = cos_z / cos_y, -sin_z / cos_y
    rates[..., 1, 0], rates[..., 1, 1] = sin_z, cos_z
    rates[..., 2, :] = _Z - np.sin(y)[..., None] * rates[..., 0, :]
    return rates


def angles_of(rotations: Array, joint_names: JointNames = ESTIMATED_JOINTS) -> Array:
    """Angles (..., 3 J) of the local rotations (..., J, 3, 3), within `angle_limits`."""
    form = _euler_form(joint_names)
    x, y, z = _euler_angles(form.before @ rotations @ form.after)
    angles = np.empty((*x.shape[:-1], 3 * len(joint_names)))
    angles[..., 0::3], angles[..., 1::3], angles[..., 2::3] = x, y - form.tilt, form.handedness * z
    centres = _centres(joint_names)
    return centres + wrap_angle(angles - centres)


def angle_jacobian(angles: Array, joint_names: JointNames = ESTIMATED_JOINTS) -> Array:
    """(..., J, 3, 3) the derivative of each joint's angles by δ, where its rotation R becomes R · exp(δ)."""
    form = _euler_form(joint_names)
    rates = _euler_rates(angles[..., 1::3] + form.tilt, form.handedness * angles[..., 2::3])
    rates[..., 2, :] *= form.handedness[:, None]
    return rates @ inverse(form.after)


def angle_covariance(angles: Array, covariance: Array, joint_names: JointNames = ESTIMATED_JOINTS) -> Array:
    """(..., J, 3, 3) in rad², of each joint's three `angles`, from the `covariance` of its rotation."""
    jacobian = angle_jacobian(angles, joint_names)
    return jacobian @ covariance @ inverse(jacobian)


def angles_with_covariance(
    rotations: Array, covariance: Array, joint_names: JointNames = ESTIMATED_JOINTS
) -> tuple[Array, Array]:
    """`angles_of` and their `angle_covariance`."""
    angles = angles_of(rotations, joint_names)
    return angles, angle_covariance(angles, covariance, joint_names)
