import numpy as np
from scipy.spatial.transform import Rotation
from transforms3d.quaternions import quat2mat

from sparse_pose_ros.body import rotations
from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.skeleton import global_from_local, local_from_global, rest_joints

RANDOM = Rotation.random(240, random_state=0)


def test_quaternions_of_any_length_mean_what_they_do_in_transforms3d():
    quaternions = np.random.default_rng(0).normal(size=(50, 4))
    expected = [quat2mat(quaternion) for quaternion in quaternions]
    np.testing.assert_allclose(rotations.matrix_from_quaternion(quaternions), expected, atol=1e-12)


def test_matrices_come_back_from_quaternions_and_rotation_vectors_even_at_half_turns():
    matrices = np.concatenate([RANDOM.as_matrix(), Rotation.from_rotvec(np.pi * np.eye(3)).as_matrix()])
    by_quaternion = rotations.matrix_from_quaternion(rotations.quaternion_from_matrix(matrices))
    by_vector = rotations.matrix_from_rotvec(rotations.rotvec_from_matrix(matrices))
    np.testing.assert_allclose([by_quaternion, by_vector], [matrices, matrices], atol=1e-12)


def test_rotation_vectors_are_scipys_from_nothing_to_almost_half_a_turn():
    vectors = RANDOM.as_rotvec() * np.array([0, 1e-9, 1e-3, 1])[:, None, None]
    matrices = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(4, -1, 3, 3)
    np.testing.assert_allclose(rotations.matrix_from_rotvec(vectors), matrices, atol=1e-14)
    np.testing.assert_allclose(rotations.rotvec_from_matrix(matrices), vectors, atol=1e-14)
    assert rotations.matrix_from_rotvec(np.empty((0, 3))).shape == (0, 3, 3)


def test_the_angle_between_rotations_is_the_size_of_their_difference():
    a, b = RANDOM[:120], RANDOM[120:]
    np.testing.assert_allclose(
        rotations.angle_between(a.as_matrix(), b.as_matrix()), (a.inv() * b).magnitude()
    )


def test_local_and_global_rotations_are_inverses():
    local = RANDOM.as_matrix().reshape(10, 24, 3, 3)
    np.testing.assert_allclose(local_from_global(global_from_local(local)), local, atol=1e-12)


def test_a_motion_passes_through_its_frames_and_has_their_acceleration_between():
    time = np.arange(49) / 24
    poses = np.sin(time)[:, None, None] * np.random.default_rng(0).normal(size=(24, 3))
    motion = Motion(poses, np.outer(time**2, [1, 0, 0]), 24.0, rest_joints())
    expected = global_from_local(rotations.matrix_from_rotvec(poses))
    np.testing.assert_allclose(motion.at(time)[0], expected, atol=1e-3)
    between = motion.at(np.arange(30, 90) / 60)[1][:, 0]
    np.testing.assert_allclose(np.diff(between, 2) * 60**2, 2, atol=0.01)
