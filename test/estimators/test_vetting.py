import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.estimators.runner import PluginError, vet

TURNS = Rotation.random(15, random_state=0).as_matrix()
SPREAD = np.tile(0.01 * np.eye(3), (15, 1, 1))


def accepted(rotations=TURNS, covariance=SPREAD):
    """The verdict on one pose, which must also be that on a sequence."""
    verdicts = set()
    twice = (np.stack([values] * 2) for values in (rotations, covariance, np.eye(3)))
    for poses in (Pose(0.0, rotations, covariance, np.eye(3)), Poses(np.arange(2.0), *twice)):
        try:
            vet(poses)
            verdicts.add(True)
        except PluginError:
            verdicts.add(False)
    (verdict,) = verdicts
    return verdict


def test_rounding_passes_and_any_one_wrong_entry_of_a_rotation_does_not():
    assert accepted(TURNS.astype(np.float16).astype(np.float32))
    for joint, row, column in np.ndindex(15, 3, 3):
        spoiled = TURNS.copy()
        spoiled[joint, row, column] += 0.01
        assert not accepted(spoiled)


def test_a_covariance_passes_just_when_no_eigenvalue_is_negative():
    rng = np.random.default_rng(0)
    for turn in Rotation.random(300, random_state=1).as_matrix():
        variances = rng.choice([-1e-2, -1e-5, 0, 1e-4, 0.1, 3], 3)
        covariance = SPREAD.copy()
        covariance[rng.integers(15)] = turn * variances @ turn.T
        assert accepted(covariance=covariance) == (variances.min() >= 0)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200, -1e200])
def test_numbers_beyond_reason_are_refused(value):
    rotations, covariance = TURNS.copy(), SPREAD.copy()
    rotations[3, 1, 2] = covariance[3, 1, 2] = value
    assert not accepted(rotations) and not accepted(covariance=covariance)


def test_a_rotation_may_be_a_thousandth_from_orthonormal_and_no_more():
    assert accepted(TURNS * np.sqrt(1.0009)) and not accepted(TURNS * np.sqrt(1.0011))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"extra_joints": ("right_wrist", "left_wrist")}, "in that order"),
        ({"extra_joints": "left_wrist"}, "not a tuple"),
        ({"extra_joints": ()}, "extra_rotations of shape"),
        ({"extra_covariance": None}, "no extra_covariance"),
        ({"extra_rotations": -TURNS[:2]}, "not rotations"),
        ({"extra_rotations": TURNS[:2] * np.nan}, "NaN or infinity in its extra_rotations"),
        ({"extra_covariance": -SPREAD[:2]}, "not positive semi-definite"),
    ],
)
def test_wrists_and_ankles_are_vetted_like_the_other_joints(change, cause):
    extra = {
        "extra_joints": ("left_wrist", "right_wrist"),
        "extra_rotations": TURNS[:2],
        "extra_covariance": SPREAD[:2],
    }
    vet(Pose(0.0, TURNS, SPREAD, **extra))
    with pytest.raises(PluginError, match=cause):
        vet(Pose(0.0, TURNS, SPREAD, **extra | change))
