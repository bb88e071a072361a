import numpy as np
import pytest
from support.papers import routine_part, take_for

from sparse_pose_ros.body.rotations import (
    about_axis,
    angle_between,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.papers.birae import combine_samples, dropout_masks
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate


def change_by_headings(name):
    """Degrees by which joints move when, after calibration, each sensor's heading is turned its own way."""
    estimator = load_estimator(name)
    recording = simulate(with_calibration(routine_part(-8, -6)))
    clean = prepare(recording, estimator.needs, Setup())
    for track, degrees in zip(recording.tracks.values(), (25, -140, 70, 170, -45, 100), strict=True):
        turned = about_axis(2, np.radians(degrees)) @ matrix_from_quaternion(track.orientation)
        track.orientation[:] = quaternion_from_matrix(turned)
    disturbed = prepare(recording, estimator.needs, Setup(), clean.calibration)
    poses = [estimate_poses(estimator, each.frames.part(slice(-50, None))) for each in (clean, disturbed)]
    return np.degrees(angle_between(poses[0].rotations, poses[1].rotations))


def test_headings_do_not_move_the_joints_of_birae_tilt():
    assert change_by_headings("birae_tilt").max() < 0.01


def test_headings_do_move_the_joints_of_birae():
    assert change_by_headings("birae").mean() > 10


@pytest.mark.parametrize("name", ["birae", "birae_tilt"])
def test_acceleration_is_not_used(name):
    estimator = load_estimator(name)
    frames = take_for(estimator.needs).frames
    before = estimator.run(frames).rotations
    frames.acceleration += 9
    np.testing.assert_array_equal(estimator.run(frames).rotations, before)


def test_five_masks_drop_every_unit_once():
    masks = dropout_masks(5, 80, 0.2)
    assert ((masks == 0).sum(axis=0) == 1).all()
    np.testing.assert_allclose(masks.mean(axis=0), 1)


def test_variance_is_epistemic_plus_aleatoric():
    mean, variance = combine_samples(np.array([1.0, 3.0]), np.array([3.0, 4.0]))
    assert (mean, variance) == (2, 1 + 12.5)


def test_the_masks_reach_the_network():
    few, many = (load_estimator(f"birae,samples={samples}") for samples in (2, 20))
    frames = take_for(few.needs).frames
    assert 0.05 < np.degrees(angle_between(few.run(frames).rotations, many.run(frames).rotations)).mean() < 5
