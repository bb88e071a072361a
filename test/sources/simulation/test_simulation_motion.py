import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import angle_between, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import JOINTS, rest_joints
from sparse_pose_ros.sources.simulation.motion import with_calibration


def test_the_blend_from_the_pose_does_not_flip_a_joint_that_starts_near_half_a_turn():
    poses = np.zeros((10, 24, 3))
    poses[:, JOINTS.index("left_elbow"), 0] = 2.9 - 0.03 * np.arange(10)
    blended = with_calibration(Motion(poses, np.zeros((10, 3)), 60.0, rest_joints()))
    local = matrix_from_rotvec(blended.poses)
    assert angle_between(local[:-1], local[1:]).max() < 0.15
