import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.estimators.vetting import PluginError, vet

TURNS = Rotation.random(15, random_state=0).as_matrix()
SPREAD = np.tile(0.01 * np.eye(3), (15, 1, 1))


def accepted(rotations=TURNS, covariance=SPREAD):
    """One pose and a sequence take different paths, which must agree."""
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
