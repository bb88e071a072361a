"""Where the floor is, relative to a posed body."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, PELVIS_HEIGHT, rest_joints

ANKLES = [JOINTS.index("left_ankle"), JOINTS.index("right_ankle")]
_FEET = [JOINTS.index("left_foot"), JOINTS.index("right_foot")]

CLEARANCE = np.full(len(JOINTS), PELVIS_HEIGHT + rest_joints()[ANKLES[0], 1])
"""(24,) how near each joint can come to the floor. Feet do not count: their angle is not estimated."""
CLEARANCE[_FEET] = -1.0


def pelvis_height(positions: Array) -> Array:
    """(...) the height at which a body touches the floor, from joints (..., 24, 3) about its pelvis, z up."""
    return (CLEARANCE - positions[..., 2]).max(axis=-1)
