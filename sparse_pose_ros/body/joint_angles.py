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


def _linear_parts() -> tuple[Array, Array, Array]:
    """Most of the way to angles and their derivatives is linear in the rotation R, and is done as one product.

    With constant turns before and after, M = before · R · after = Rx(q₁) · Ry(q₂ + offset) · Rz(q₃). Returns
    the (15, 9, 15) map from R to five numbers per angle: its sine and cosine (up to a common factor, and counted
    from the angle's centre; the middle cosine is left out) and a row that the Jacobian is mixed from. Then the
    (45,) centres, and the (15, 3) third row, which is constant.
    """
    first, second, third = AXES.swapaxes(0, 1)
    basis = np.stack([first, second, np.cross(first, second)], axis=1)
    along = np.einsum("jik,jk->ji", basis, third)
    offset = np.arctan2(along[:, 0], along[:, 2])
    after = _BONE_FROM_LINK @ inverse(basis) @ about_axis(1, offset)
    m = np.einsum("jab,jcd->adjbc", basis @ _PARENT_LINK_FROM_BONE, after).reshape(3, 3, -1, 9)
    # A left-handed triple of axes puts q₂ + offset beyond a quarter turn, where its cosine is negative.
    sign = np.sign(np.cos(offset))[:, None]
    centres = _CENTRE.reshape(-1, 3).copy()
    turn = np.exp(-1j * centres) * sign
    outer = (m[2, 2] - 1j * m[1, 2]) * turn[:, :1], (m[0, 0] - 1j * m[0, 1]) * turn[:, 2:]
    sines, cosines = (
        [outer[0].imag, m[0, 2] * sign, outer[1].imag],
        [outer[0].real, 0 * m[0, 2], outer[1].real],
    )
    x, y, z = (after[:, None, :, axis] for axis in range(3))
    m00, m01 = m[0, 0, ..., None], m[0, 1, ..., None]
    rows = [m00 * x + m01 * y, (m00 * y - m01 * x) * sign[..., None], 0 * m00 * z]
    parts = [np.dstack(each) for each in zip(sines, cosines, rows, strict=True)]
    centres[:, 1] = -np.arctan(np.tan(offset))
    return np.concatenate(parts, axis=-1), centres.ravel(), z[:, 0]


_PARTS, _ZEROS, _THIRD_ROW = _linear_parts()
_COUPLING = -np.sign(np.linalg.det(AXES))
_LOCKED = 1e-4
_NUDGE = 3 * _LOCKED * (AXES[:, 1, None] @ LINK_FROM_BONE[ESTIMATED])[:, 0]


def link_rotations(rotations: Array) -> Array:
    """(..., 15, 3, 3) parent_link_from_link, from the estimated joints' local SMPL rotations."""
    return _PARENT_LINK_FROM_BONE @ rotations @ _BONE_FROM_LINK


def rotations_from_angles(angles: Array) -> Array:
    """(..., 45) radians to (..., 15, 3, 3) local SMPL rotations."""
    turns = matrix_from_rotvec(angles.reshape(*angles.shape[:-1], -1, 3, 1) * AXES)
    link = turns[..., 0, :, :] @ turns[..., 1, :, :] @ turns[..., 2, :, :]
    return inverse(_PARENT_LINK_FROM_BONE) @ link @ inverse(_BONE_FROM_LINK)


def angles_of(rotations: Array) -> Array:
    """Angles (..., 45) of the local rotations (..., 15, 3, 3)."""
    return _solve(rotations)[0]


def angles_and_jacobian(rotations: Array) -> tuple[Array, Array]:
    """Angles (..., 45) of (..., 15, 3, 3), and their derivative (..., 15, 3, 3) by δ in R · exp(δ)."""
    angles, parts = _solve(rotations)
    parts[..., 12:] = _THIRD_ROW
    mix = np.zeros((*parts.shape[:-1], 9))
    mix[..., 4] = secant = 1 / parts[..., 6]
    mix[..., 0] = squared = secant * secant
    mix[..., 6], mix[..., 8] = squared * parts[..., 5] * _COUPLING, 1
    return angles, mix.reshape(rotations.shape) @ parts.reshape(*parts.shape[:-1], 3, 5)[..., 2:]


def _solve(rotations: Array, nudge: bool = True) -> tuple[Array, Array]:
    """For one pose, numpy's cost is per call, and least for arrays of one dimension."""
    leading = rotations.shape[:-3]
    parts = (rotations.astype(float, copy=False).reshape(*leading, -1, 1, 9) @ _PARTS)[..., 0, :]
    cos = np.hypot(parts[..., 0], parts[..., 1], parts[..., 6])
    if cos.size and cos.item(cos.argmin()) < _LOCKED:
        # In gimbal lock rounding decides how the first and third angle share the turn, and they would not
        # agree. So the joint is moved off the lock, by a fiftieth of a degree.
        if nudge:
            return _solve(rotations @ matrix_from_rotvec((cos < _LOCKED)[..., None] * _NUDGE), nudge=False)
        np.maximum(cos, _LOCKED, out=cos)
    flat = parts.reshape(*leading, -1)
    return np.arctan2(flat[..., ::5], flat[..., 1::5]) + _ZEROS, parts


def angles_with_covariance(rotations: Array, covariance: Array) -> tuple[Array, Array]:
    """Angles (..., 45) and, for each joint, the covariance (..., 15, 3, 3) of its three, in rad²."""
    angles, jacobian = angles_and_jacobian(rotations)
    return angles, jacobian @ covariance.astype(float, copy=False) @ inverse(jacobian)
