"""A whole take, run forward and backward. Each run knows what the other cannot: how a posture began, or ended."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import Poses, set_skeleton_rotations, skeleton_rotations
from sparse_pose_ros.body.rotations import inverse, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    global_from_local,
    joint_positions,
    local_from_global,
    pelvis_height,
    rest_joints,
)
from sparse_pose_ros.sensing.frame import Frames

_BACKWARD_WEIGHT = 0.7
"""The network never trained on motion that runs backward."""


def reversed_in_time(frames: Frames) -> Frames:
    """What the sensors would give if the movement ran backward. Accelerations stay as they are."""
    backward = frames.part(slice(None, None, -1))
    return replace(backward, time=-backward.time, angular_velocity=-backward.angular_velocity)


def fused(forward: Poses, backward: Poses) -> Poses:
    """The forward poses with each bone turned toward the backward one, the more the less certain it is."""
    bones = [global_from_local(skeleton_rotations(each)) for each in (forward, backward)]
    own, other = (np.einsum("tjii->tj", each.covariance) ** 2 for each in (forward, backward))
    share = np.full(bones[0].shape[:2], 0.5)
    share[:, ESTIMATED] = own / (own + other / _BACKWARD_WEIGHT)
    mean = bones[0] @ matrix_from_rotvec(share[..., None] * rotvec_from_matrix(inverse(bones[0]) @ bones[1]))
    before, after = (pelvis_height(joint_positions(each, rest_joints())) for each in (bones[0], mean))
    assert forward.position is not None
    forward.position[:, 2] += after - before
    set_skeleton_rotations(forward, local_from_global(mean))
    return forward
