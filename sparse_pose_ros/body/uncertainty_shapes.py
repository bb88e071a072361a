"""Uncertainty as a cone around each limb's bone and an ellipsoid around each wrist, for RViz and the browser."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.pose import Pose, estimated_joints, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, about_axis, inverse
from sparse_pose_ros.body.skeleton import (
    PARENTS,
    bone_offsets,
    global_from_local,
    joint_indices,
    joint_positions,
)

LIMBS = tuple(f"{side}_{part}" for side in ("left", "right") for part in ("shoulder", "elbow", "hip", "knee"))
"""The joints at which cones have their tips. Wrists and ankles follow, when a pose has them."""
COLOUR_ANGLES = (15, 30, 45)
"""The half-angles in degrees at which a cone is green, yellow and red."""
OPACITY = 0.45
COLOURS = np.array([[0.15, 0.72, 0.35], [0.98, 0.78, 0.1], [0.9, 0.16, 0.14]])

_SIGMAS = np.sqrt(-2 * np.log(1 - 0.9))  # This many hold 90 % of a Gaussian in two dimensions.
_SIGMAS_IN_SPACE = 2.5  # The same in three.
WRISTS = ("left_wrist", "right_wrist")
REGION_COLOUR = (0.2, 0.5, 1.0, 0.18)
_HALF_ANGLE_RANGE = np.radians([0.1, 70])


class Cones(NamedTuple):
    """One placement of `unit_cone` for each of C limbs."""

    limbs: tuple[str, ...]
    tip: Array
    """(C, 3) metres."""
    rotation: Array
    """(C, 3, 3) takes z along the bone, and x to where the bone's direction is least certain."""
    scale: Array
    """(C, 3) the base's two radii and the height, in metres."""
    colour: Array
    """(C, 3) red, green and blue, from 0 to 1."""


def unit_cone(sides: int = 16) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3) of a cone with its tip at the origin and a unit disc at z = 1."""
    index = np.arange(sides)
    angle = 2 * np.pi * index / sides
    vertices = np.vstack(
        [np.stack([np.cos(angle), np.sin(angle), np.ones(sides)], axis=1), [0, 0, 0], [0, 0, 1]]
    )
    following = np.roll(index, -1)
    mantle = np.stack([np.full(sides, sides), following, index], axis=1)
    base = np.stack([np.full(sides, sides + 1), index, following], axis=1)
    return vertices, np.vstack([mantle, base])


def uncertainty_cones(pose: Pose, joints: Array) -> Cones:
    """Cones, in the pelvis bone's axes, that hold each bone's direction from its parent nine times in ten.

    `joints` (24, 3) is the T-pose. Twist about a bone does not change its direction, so it does not show.
    """
    limbs = LIMBS + pose.extra_joints
    tips = joint_indices(limbs)
    names, _, covariance = estimated_joints(pose)
    local = skeleton_rotations(pose)
    local[0] = np.eye(3)
    root_from_bone = global_from_local(local)
    bones = bone_offsets(joints)[[PARENTS.index(tip) for tip in tips]]
    length = np.linalg.norm(bones, axis=1)
    along = bones / length[:, None]
    across = np.cross(along, (0, 0, 1))  # No bone points straight forward in the T-pose.
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    bone_from_cone = np.stack([across, np.cross(along, across), along], axis=2)

    # A turn about the cone's y moves the bone toward its x, and one about its x toward its -y.
    turns = inverse(bone_from_cone) @ covariance[[names.index(limb) for limb in limbs]] @ bone_from_cone
    xx, yy, xy = turns[:, 1, 1], turns[:, 0, 0], -turns[:, 0, 1]
    variances = (xx + yy)[:, None] / 2 + np.hypot((xx - yy) / 2, xy)[:, None] * (1, -1)
    half_angles = np.clip(_SIGMAS * np.sqrt(np.maximum(variances, 0)), *_HALF_ANGLE_RANGE)
    height = length * np.cos(half_angles[:, 0])
    widest = np.degrees(half_angles[:, 0])
    return Cones(
        limbs,
        joint_positions(root_from_bone, joints)[tips],
        root_from_bone[tips] @ bone_from_cone @ about_axis(2, np.arctan2(2 * xy, xx - yy) / 2),
        height[:, None] * np.column_stack([np.tan(half_angles), np.ones(len(limbs))]),
        np.stack([np.interp(widest, COLOUR_ANGLES, channel) for channel in COLOURS.T], axis=1),
    )


def wrist_regions(pose: Pose) -> tuple[Array, Array]:
    """The ellipsoids that hold the WRISTS nine times in ten: their axes (2, 3, 3) in the wrists', and their radii.

    The pose must have its root and its position covariance.
    """
    assert pose.position_covariance is not None
    wrists = joint_indices(WRISTS)
    variances, axes = np.linalg.eigh(pose.position_covariance[wrists].astype(float))
    axes[..., 0] *= np.linalg.det(axes)[:, None]
    world_from_wrist = global_from_local(skeleton_rotations(pose))[wrists]
    return inverse(world_from_wrist) @ axes, _SIGMAS_IN_SPACE * np.sqrt(variances.clip(min=1e-6))
