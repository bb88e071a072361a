"""Each estimated joint as three revolute joints, and uncertainty carried into their angles.

Links have REP-103 axes (x forward, y left, z up) while all angles are zero, which is standing with arms
hanging. A link's rotation from its parent is Rot(a₁, q₁) · Rot(a₂, q₂) · Rot(a₃, q₃) for its three AXES.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    ESTIMATED_JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    global_from_local,
    still_pose,
)

_X, _Y, _Z = np.eye(3)
# Gimbal lock comes when the upper arm lies along the shoulder's first axis. Outward, up and behind is
# where arms go least; a lateral axis would lock in the T-pose and a vertical one while standing.
_SHOULDER = np.array([-0.34, 0.67, 0.65]) / np.linalg.norm([-0.34, 0.67, 0.65])
_SHOULDER_SECOND = np.cross(_Z, _SHOULDER) / np.linalg.norm(np.cross(_Z, _SHOULDER))
_TRUNK = {"flexion": _Y, "bend": -_X, "twist": _Z}
_LEFT_AXES = {
    "hip": {"flexion": -_Y, "abduction": _X, "rotation": _Z},
    "knee": {"flexion": _Y, "abduction": _X, "rotation": _Z},
    "collar": {"elevation": _X, "protraction": -_Z, "twist": _Y},
    "shoulder": {"swing": -_SHOULDER, "abduction": -_SHOULDER_SECOND, "rotation": _Z},
    "elbow": {"flexion": -_Y, "abduction": _X, "pronation": -_Z},
}
# An angle wraps half a turn away from its centre, which keeps the wrap out of a person's reach.
_CENTRES = {
    "hip_flexion": 45, "knee_flexion": 70, "elbow_flexion": 70, "shoulder_swing": 65, "shoulder_abduction": 45,
}  # fmt: skip


def _axes_of(joint: str) -> dict[str, Array]:
    side, _, part = joint.partition("_")
    if not part:
        return _TRUNK
    mirror = np.array([-1, 1, -1]) if side == "right" else 1
    return {name: axis * mirror + 0.0 for name, axis in _LEFT_AXES[part].items()}


ANGLE_NAMES = tuple(f"{joint}_{name}" for joint in ESTIMATED_JOINTS for name in _axes_of(joint))
"""The 45 revolute joints, three for each of ESTIMATED_JOINTS, from parent to child."""
AXES = np.array([list(_axes_of(joint).values()) for joint in ESTIMATED_JOINTS])
"""(15, 3, 3): for each joint its three unit axes, one per row."""
_CENTRE = np.radians([_CENTRES.get(name.partition("_")[2], 0) for name in ANGLE_NAMES])
LIMITS = np.stack([_CENTRE - np.pi, _CENTRE + np.pi], axis=1)
"""(45, 2) the range that each angle stays in."""

LINK_FROM_BONE = ROS_FROM_SMPL @ global_from_local(still_pose("n"))
"""(24, 3, 3) takes each bone's SMPL axes to those of its link."""
_PARENT_LINK_FROM_BONE = LINK_FROM_BONE[[PARENTS[joint] for joint in ESTIMATED]]
_BONE_FROM_LINK = inverse(LINK_FROM_BONE[ESTIMATED])


def _euler_form() -> tuple[Array, Array, Array]:
    """`before`, `after` and `offset` such that before · R · after = Rx(q₁) · Ry(q₂ + offset) · Rz(q₃)."""
    first, second, third = AXES.swapaxes(0, 1)
    basis = np.stack([first, second, np.cross(first, second)], axis=1)
    along = np.einsum("jik,jk->ji", basis, third)
    offset = np.arctan2(along[:, 0], along[:, 2])
    return basis @ _PARENT_LINK_FROM_BONE, _BONE_FROM_LINK @ inverse(basis) @ about_axis(1, offset), offset


_BEFORE, _AFTER, _OFFSET = _euler_form()
# Left-handed triples put q₂ + offset beyond a quarter turn, where its cosine is negative.
_COSINE_SIGN = np.sign(np.cos(_OFFSET))
_SHIFT = np.stack([0 * _OFFSET, _OFFSET, 0 * _OFFSET], axis=1).ravel() + LIMITS[:, 0]
_LOCKED = 1e-6


def link_rotations(rotations: Array) -> Array:
    """(..., 15, 3, 3) parent_link_from_link, from the estimated joints' local SMPL rotations."""
    return _PARENT_LINK_FROM_BONE @ rotations @ _BONE_FROM_LINK


def rotations_from_angles(angles: Array) -> Array:
    """(..., 45) radians to (..., 15, 3, 3) local SMPL rotations."""
    turns = matrix_from_rotvec(angles.reshape(*angles.shape[:-1], -1, 3, 1) * AXES)
    link = turns[..., 0, :, :] @ turns[..., 1, :, :] @ turns[..., 2, :, :]
    return inverse(_PARENT_LINK_FROM_BONE) @ link @ inverse(_BONE_FROM_LINK)


def angles_and_jacobian(rotations: Array) -> tuple[Array, Array]:
    """Angles (..., 45) of (..., 15, 3, 3), and their derivative (..., 15, 3, 3) by δ in R · exp(δ)."""
    m = _BEFORE @ rotations @ _AFTER
    cos_cos, cos_sin, sin = m[..., 0, 0], -m[..., 0, 1], m[..., 0, 2]
    cos = np.maximum(np.hypot(cos_cos, cos_sin), _LOCKED) * _COSINE_SIGN
    third = np.arctan2(cos_sin * _COSINE_SIGN, cos_cos * _COSINE_SIGN)
    cos3, sin3 = np.cos(third), np.sin(third)
    angles = np.empty(m.shape[:-1])
    # The first angle is read after undoing the third, so the three agree even in gimbal lock.
    angles[..., 0] = np.arctan2(
        m[..., 2, 0] * sin3 + m[..., 2, 1] * cos3, m[..., 1, 0] * sin3 + m[..., 1, 1] * cos3
    )
    angles[..., 1] = np.arctan2(sin, cos)
    angles[..., 2] = third
    rates = np.zeros(m.shape)
    rates[..., 0, 0], rates[..., 0, 1] = cos3 / cos, -sin3 / cos
    rates[..., 1, 0], rates[..., 1, 1] = sin3, cos3
    rates[..., 2, :] = _Z - sin[..., None] * rates[..., 0, :]
    wrapped = (angles.reshape(*angles.shape[:-2], -1) - _SHIFT) % (2 * np.pi) + LIMITS[:, 0]
    return wrapped, rates @ inverse(_AFTER)


def angles_of(rotations: Array) -> Array:
    """Angles (..., 45) of the local rotations (..., 15, 3, 3)."""
    return angles_and_jacobian(rotations)[0]


def angles_with_covariance(rotations: Array, covariance: Array) -> tuple[Array, Array]:
    """Angles (..., 45) and, for each joint, the covariance (..., 15, 3, 3) of its three, in rad²."""
    angles, jacobian = angles_and_jacobian(rotations)
    blocks = jacobian @ covariance @ inverse(jacobian)
    return angles, (blocks + inverse(blocks)) / 2
