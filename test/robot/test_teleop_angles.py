import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from support.human_angles import human_state

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, AXES, angles_with_covariance, link_rotations
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.angles import HUMAN_ANGLES, human_angles, pitch_roll_yaw

SHOULDERS = [ESTIMATED_JOINTS.index(f"{side}_shoulder") for side in ("left", "right")]


def of_rotations(rotations, sigma=0.1):
    angles, blocks = angles_with_covariance(rotations, np.tile(sigma**2 * np.eye(3), (15, 1, 1)))
    return [
        dict(zip(HUMAN_ANGLES, each, strict=True))
        for each in human_angles(ANGLE_NAMES, angles, block_diag(*blocks))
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


def test_the_jacobian_matches_finite_differences():
    for angles in np.random.default_rng(0).uniform(-3, 3, (40, 3)):
        for axes in AXES[SHOULDERS]:
            value, jacobian = pitch_roll_yaw(axes, angles)
            steps = [(pitch_roll_yaw(axes, angles + step)[0] - value) / 1e-7 for step in 1e-7 * np.eye(3)]
            np.testing.assert_allclose(jacobian, np.transpose(steps), rtol=1e-3, atol=1e-4)


def test_in_the_t_pose_only_roll_is_known():
    _, hanging = of_rotations(still_pose("n")[ESTIMATED])
    np.testing.assert_allclose(shoulder(hanging, "left"), 0.1)
    angles, sigmas = of_rotations(still_pose("t")[ESTIMATED])
    assert [angles["left_shoulder_roll"], angles["right_shoulder_roll"]] == pytest.approx(
        [np.pi / 2, -np.pi / 2]
    )
    pitch, roll, yaw = shoulder(sigmas, "right")
    assert roll == pytest.approx(0.1) and 100 < min(pitch, yaw) < np.inf


def test_angles_are_found_by_name():
    names, positions, covariance = human_state({"left_elbow_flexion": 1.0}, {"left_elbow_flexion": 0.3})
    angles, sigmas = human_angles(names[::-1], positions[::-1], covariance[::-1])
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
            human_angles(*fields)
