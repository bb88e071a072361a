"""A body that stands upright with hanging arms, and the way that it faces."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, global_from_local, still_pose

PART = np.array([name.rpartition("_")[2] for name in JOINTS])
"""(24,) each joint's name without its side."""
ARMS = np.isin(PART, ("shoulder", "elbow", "wrist", "hand"))
OUTWARD = np.array([name.startswith("left") - name.startswith("right") for name in JOINTS])
"""(24,) the sense of a turn about x, the way the body faces, that takes a hanging limb away from the body."""
STANDING = (ROS_FROM_SMPL @ global_from_local(still_pose("n"))).astype(np.float32)
"""(24, 3, 3) world_from_bone in the N-pose, facing x."""


def facing(world_from_root: Array) -> Array:
    """The turn about the vertical that takes x to the way an upright pelvis faces."""
    return about_axis(2, np.arctan2(-world_from_root[..., 0, 0], world_from_root[..., 1, 0]))


def tilts(world_from_bone: Array) -> Array:
    """(..., 24) degrees by which each bone is tilted from the N-pose."""
    return np.degrees(np.arccos((world_from_bone[..., 2, :] * STANDING[:, 2]).sum(axis=-1).clip(-1, 1)))
