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
# Degrees outward and backward by which a bone's mean in a walk is turned from standing, in the 20 people of the
# training split who do both.
_WALKING = {
    "spine1": (0, 2), "spine2": (0, 4), "spine3": (0, 5), "neck": (0, 5), "head": (0, 6), "collar": (0, 5),
    "shoulder": (3, 5), "elbow": (4, -2), "wrist": (4, -2), "hand": (4, -2),
    "pelvis": (0, 1), "hip": (-1, -11), "knee": (-2, 7), "ankle": (-2, 13), "foot": (-2, 13),
}  # fmt: skip
WALKING_TURNS = np.radians(
    [(side * _WALKING[part][0], _WALKING[part][1], 0) for part, side in zip(PART, OUTWARD, strict=True)]
)
"""(24, 3) the same as rotation vectors, in a world whose x is the way the body faces."""
# The same for relaxed standing against the N-pose: the median of the training split's 60 people who stand.
_RELAXED = {"shoulder": (3, 4), "elbow": (4, -21), "wrist": (4, -21)}
RELAXED_TURNS = np.radians(
    [
        np.multiply((*_RELAXED.get(part, (0, 0)), 0), (side, 1, 1))
        for part, side in zip(PART, OUTWARD, strict=True)
    ]
)


def facing(world_from_root: Array) -> Array:
    """The turn about the vertical that takes x to the way an upright pelvis faces."""
    return about_axis(2, np.arctan2(-world_from_root[..., 0, 0], world_from_root[..., 1, 0]))


def tilts(world_from_bone: Array) -> Array:
    """(..., 24) degrees by which each bone is tilted from the N-pose."""
    return np.degrees(np.arccos((world_from_bone[..., 2, :] * STANDING[:, 2]).sum(axis=-1).clip(-1, 1)))
