import numpy as np

from sparse_pose_ros.body.rotations import matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.estimators.papers import decoding

ROTVEC = np.array([0.9, -1.2, 0.4])
ROTATION = matrix_from_rotvec(ROTVEC)


def assert_spread_of(samples, covariance):
    sampled = np.cov(rotvec_from_matrix(ROTATION.T @ samples).T)
    np.testing.assert_allclose(covariance, sampled, atol=0.03 * sampled.max())


def test_covariance_from_entries_matches_sampling():
    sigma = np.array([1, 5, 2, 3, 1, 8, 1, 4, 2]) * 1e-3
    noise = np.random.default_rng(0).normal(0, sigma, (20000, 9)).reshape(-1, 3, 3)
    assert_spread_of(
        decoding.nearest_rotation(ROTATION + noise), decoding.covariance_from_entries(ROTATION, sigma**2)
    )


def test_covariance_from_exponential_map_matches_sampling():
    sigma = np.array([0.02, 0.002, 0.008])
    samples = matrix_from_rotvec(np.random.default_rng(0).normal(ROTVEC, sigma, (20000, 3)))
    assert_spread_of(samples, decoding.covariance_from_exponential_map(ROTVEC, sigma**2))


def test_the_nearest_rotation_is_never_a_reflection():
    rotations = decoding.nearest_rotation(np.array([np.diag([3.0, 2.0, -1.0]), np.zeros((3, 3))]))
    np.testing.assert_allclose(rotations[0], np.eye(3), atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(rotations), 1)
