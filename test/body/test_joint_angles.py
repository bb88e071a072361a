import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from transforms3d.euler import euler2mat

from sparse_pose_ros.body.joint_angles import (
    ANGLE_NAMES,
    angle_jacobian,
    angle_limits,
    angle_names,
    angles_of,
    angles_with_covariance,
    link_rotations,
    rotations_from_angles,
)
from sparse_pose_ros.body.robot_state import full_covariance
from sparse_pose_ros.body.rotations import about_axis, angle_between, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, EXTRA_JOINTS, still_pose

STANDING = still_pose("n")[ESTIMATED]
ALL = ESTIMATED_JOINTS + EXTRA_JOINTS


def random_poses(count, seed=0):
    return Rotation.random(count * len(ALL), random_state=seed).as_matrix().reshape(count, -1, 3, 3)


def test_zero_is_standing_with_arms_hanging():
    np.testing.assert_allclose(angles_of(STANDING), 0, atol=1e-12)


def test_any_rotation_comes_back_from_its_angles_which_keep_their_limits():
    rotations = random_poses(300)
    angles, (lower, upper) = angles_of(rotations, ALL), angle_limits(ALL).T
    np.testing.assert_allclose(rotations_from_angles(angles, ALL), rotations, atol=1e-9)
    assert (angles >= lower).all() and (angles <= upper).all()


@pytest.mark.parametrize("sign", [-1, 1])
def test_gimbal_lock_still_gives_the_right_rotation(sign):
    angles = np.random.default_rng(0).uniform(-2, 2, (50, 45))
    angles[:, 1::3] = sign * np.pi / 2
    rotations = rotations_from_angles(angles).astype(np.float32)
    found, covariance = angles_with_covariance(rotations, np.eye(3) * 0.01)
    assert np.degrees(angle_between(rotations_from_angles(found), rotations)).max() < 0.001
    assert np.isfinite(covariance).all()


@pytest.mark.parametrize(
    ("joint", "axis", "sign"),
    [
        ("left_elbow", 1, -1),
        ("right_elbow", 1, 1),
        ("left_knee", 0, 1),
        ("right_knee", 0, 1),
        ("left_hip", 0, -1),
    ],
)
def test_bending_is_positive_flexion_and_nothing_else(joint, axis, sign):
    rotations = STANDING.copy()
    rotations[ESTIMATED_JOINTS.index(joint)] = about_axis(axis, sign * 2.5)
    expected = 2.5 * np.equal(ANGLE_NAMES, f"{joint}_flexion")
    np.testing.assert_allclose(angles_of(rotations), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("angle", "along", "toward"),  # In the T-pose of the left side: x is outward, y up and z forward.
    [
        ("wrist_flexion", (1, 0, 0), (0, -1, 0)),  # The fingers go the way the palm faces.
        ("wrist_deviation", (1, 0, 0), (0, 0, 1)),  # The fingers go toward the thumb.
        ("wrist_twist", (0, 0, 1), (0, -1, 0)),  # The thumb goes the way the palm faces.
        ("ankle_flexion", (0, 0, 1), (0, 1, 0)),  # The toes go up.
        ("ankle_eversion", (0, -1, 0), (1, 0, 0)),  # The sole turns outward.
        ("ankle_rotation", (0, 0, 1), (1, 0, 0)),  # The toes go outward.
    ],
)
def test_wrists_and_ankles_turn_as_their_angles_are_named(angle, along, toward):
    for side, mirror in (("left", np.array([1, 1, 1])), ("right", np.array([-1, 1, 1]))):
        names = (f"{side}_{angle.partition('_')[0]}",)
        angles = np.pi / 2 * np.equal(angle_names(names), f"{side}_{angle}")
        turned = rotations_from_angles(angles, names)[0] @ (mirror * along)
        np.testing.assert_allclose(turned, mirror * toward, atol=1e-12)


def test_the_trunk_uses_intrinsic_y_x_z_angles_as_transforms3d_has_them():
    angles = np.zeros(45)
    first = ANGLE_NAMES.index("spine1_flexion")
    angles[first : first + 3] = 0.3, -0.2, 0.7
    link = link_rotations(rotations_from_angles(angles))[ESTIMATED_JOINTS.index("spine1")]
    np.testing.assert_allclose(link, euler2mat(0.3, 0.2, 0.7, "ryxz"), atol=1e-12)


def test_the_jacobian_matches_finite_differences():
    angles = np.random.default_rng(1).uniform(-0.7, 0.7, (40, 3 * len(ALL)))
    rotations, jacobian = rotations_from_angles(angles, ALL), angle_jacobian(angles, ALL)
    for axis, step in enumerate(np.eye(3) * 1e-7):
        change = (angles_of(rotations @ matrix_from_rotvec(step), ALL) - angles).reshape(40, -1, 3) / 1e-7
        np.testing.assert_allclose(jacobian[..., axis], change, atol=1e-3)


def test_covariance_matches_that_of_sampled_angles():
    rng = np.random.default_rng(2)
    rotations = rotations_from_angles(rng.uniform(-0.6, 0.6, 45))
    factor = rng.normal(0, 0.003, (15, 3, 3))
    noise = (factor @ rng.normal(size=(4000, 15, 3, 1)))[..., 0]
    angles, blocks = angles_with_covariance(rotations, factor @ factor.swapaxes(1, 2))
    errors = (angles_of(rotations @ matrix_from_rotvec(noise)) - angles).reshape(-1, 15, 3)
    sampled = np.einsum("nja,njb->jab", errors, errors) / len(errors)
    assert (np.linalg.norm(blocks - sampled, axis=(1, 2)) < 0.1 * np.linalg.norm(blocks, axis=(1, 2))).all()
    np.testing.assert_array_equal(full_covariance(blocks), full_covariance(blocks).T)


@pytest.mark.parametrize("toward", [0, 30, 60, 90, 110], ids=lambda degrees: f"{degrees} forward of sideways")
def test_angles_are_continuous_from_hanging_to_overhead(toward):
    lift = np.radians(np.arange(181.0))
    rotations = np.tile(STANDING, (len(lift), 1, 1, 1))
    for joint, side in (("left_shoulder", 1), ("right_shoulder", -1)):
        axis = np.array([-np.sin(np.radians(toward)), 0, side * np.cos(np.radians(toward))])
        index = ESTIMATED_JOINTS.index(joint)
        rotations[:, index] = matrix_from_rotvec(lift[:, None] * axis) @ STANDING[index]
    assert np.degrees(np.abs(np.diff(angles_of(rotations), axis=0))).max() < 4
