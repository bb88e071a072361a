import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from support.human_angles import human_state

from sparse_pose_ros.body.joint_angles import (
    ANGLE_NAMES,
    AXES,
    angle_names,
    angles_of,
    angles_with_covariance,
    link_rotations,
)
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.wearer import HUMAN_ANGLES, Wearer, human_angles, pitch_roll_yaw

SHOULDERS = [ESTIMATED_JOINTS.index(f"{side}_shoulder") for side in ("left", "right")]


def of_rotations(rotations, sigma=0.1):
    angles, blocks = angles_with_covariance(rotations, np.tile(sigma**2 * np.eye(3), (15, 1, 1)))
    return [
        dict(zip(HUMAN_ANGLES, each, strict=True))
        for each in human_angles(Wearer.of_message(ANGLE_NAMES, angles, block_diag(*blocks)))
    ]


def shoulder(values, side):
    return np.array([values[f"{side}_shoulder_{name}"] for name in ("pitch", "roll", "yaw")])


def test_pitch_roll_and_yaw_give_the_shoulders_rotation():
    for seed in range(50):
        rotations = Rotation.random(15, seed).as_matrix()
        angles, _ = of_rotations(rotations)
        for side, joint in zip(("left", "right"), SHOULDERS, strict=True):
            rebuilt = Rotation.from_euler("YXZ", shoulder(angles, side)).as_matrix()
            np.testing.assert_allclose(rebuilt, link_rotations(rotations)[joint], atol=1e-9)


@pytest.mark.parametrize(
    "degrees", [(0, 0, 0), (-90, 0, 0), (-190, 10, 20), (0, 140, 0), (10, 110, 70), (50, 20, -80)]
)
def test_natural_poses_get_the_natural_solution(degrees):
    link = Rotation.from_euler("YXZ", degrees, degrees=True).as_matrix()
    hanging = still_pose("n")[ESTIMATED]
    # link_rotations is linear in its argument, and orthogonal, so its inverse is its transpose.
    basis = np.array(
        [link_rotations(np.tile(unit, (15, 1, 1)))[SHOULDERS[0]] for unit in np.eye(9).reshape(9, 3, 3)]
    )
    hanging[SHOULDERS[0]] = (basis.reshape(9, 9) @ link.ravel()).reshape(3, 3)
    np.testing.assert_allclose(np.degrees(shoulder(of_rotations(hanging)[0], "left")), degrees, atol=1e-6)


@pytest.mark.parametrize("pose", ["n", "t"])
def test_their_uncertainty_is_the_arms_wherever_it_points(pose):
    _, sigmas = of_rotations(still_pose(pose)[ESTIMATED])
    np.testing.assert_allclose([shoulder(sigmas, "left"), shoulder(sigmas, "right")], 0.1)


def test_with_the_arm_out_sideways_noise_does_not_spin_pitch_and_yaw():
    rng, last, joint = np.random.default_rng(0), np.array([0.0, np.pi / 2, 0.0]), SHOULDERS[0]
    for noise in Rotation.from_rotvec(rng.normal(0, 0.03, (100, 3))).as_matrix():
        rotations = still_pose("t")[ESTIMATED] @ noise
        angles, _ = pitch_roll_yaw(AXES[joint], angles_of(rotations)[3 * joint : 3 * joint + 3], last[0])
        error = Rotation.from_euler("YXZ", angles).inv() * Rotation.from_matrix(
            link_rotations(rotations)[joint]
        )
        assert np.abs(angles - last).max() < 0.2 and error.magnitude() < 0.12
        last = angles


def test_a_wrist_is_followed_only_when_it_is_estimated():
    names, positions, covariance = human_state()
    index = HUMAN_ANGLES.index("right_wrist_deviation")
    assert human_angles(Wearer.of_message(names, positions, covariance))[1][index] == np.inf
    wearer = Wearer.of_message(
        [*names, *angle_names(("right_wrist",))], np.append(positions, [0, 0.3, 0]), 0.01 * np.eye(48)
    )
    assert [each[index] for each in human_angles(wearer)] == pytest.approx([0.3, 0.1])


def test_angles_are_found_by_name():
    names, positions, covariance = human_state({"left_elbow_flexion": 1.0}, {"left_elbow_flexion": 0.3})
    angles, sigmas = human_angles(Wearer.of_message(names[::-1], positions[::-1], covariance[::-1]))
    index = HUMAN_ANGLES.index("left_elbow_flexion")
    assert (angles[index], sigmas[index]) == pytest.approx((1.0, 0.3))


def test_unusable_messages_are_named():
    names, positions, covariance = human_state()
    for fields, message in (
        ((names, positions, covariance[:-1]), "2024 covariances"),
        ((["x", *names[1:]], positions, covariance), "left_hip_flexion is missing"),
        ((names, positions * np.nan, covariance), "not finite"),
        ((names, positions, -covariance), "negative"),
    ):
        with pytest.raises(InputError, match=message):
            Wearer.of_message(*fields)
