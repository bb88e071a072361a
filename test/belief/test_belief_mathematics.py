from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.belief.contacts import TILTED, Contacts
from sparse_pose_ros.belief.low_pass import QUICK, LowPass
from sparse_pose_ros.belief.prior import SOURCES, Prior, position_jacobian
from sparse_pose_ros.belief.whole_body import Belief
from sparse_pose_ros.body.pose import Pose, skeleton_rotations
from sparse_pose_ros.body.rotations import inverse
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    JOINTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.sensing.sites import SIX_SENSORS

WRIST = JOINTS.index("left_wrist")


def random_pose(seed):
    rng = np.random.default_rng(seed)
    turns = Rotation.from_rotvec(rng.normal(0, 0.5, (16, 3))).as_matrix()
    factors = rng.normal(0, 0.03, (15, 3, 3))
    sensing = sensing_of(SIX_SENSORS, rng.random(6) < 0.8)
    return Pose(
        0.0, turns[1:], factors @ inverse(factors), turns[0], np.zeros(3), np.zeros(2), sensing=sensing
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian_is_the_finite_difference(seed):
    pose = random_pose(seed)
    prior, bones = Prior.of(pose), global_from_local(skeleton_rotations(pose))
    points = joint_positions(bones, rest_joints())
    moved = [
        joint_positions(prior.corrected(bones, u), rest_joints()) for u in 1e-5 * np.eye(3 * len(SOURCES))
    ]
    jacobian = position_jacobian(points, prior.turns(bones), prior.inheritance)
    np.testing.assert_allclose(jacobian, np.stack(moved - points, axis=-1) / 1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_position_covariance_is_that_of_bodies_drawn_from_the_prior(seed):
    pose, belief = random_pose(seed), Belief(BodySize())
    prior, bones = Prior.of(pose), global_from_local(skeleton_rotations(pose))
    errors = np.random.default_rng(seed).normal(size=(1500, 3 * len(SOURCES)))
    drawn = np.array([prior.corrected(bones, u) for u in errors])
    wrists = joint_positions(bones[0] @ inverse(drawn[:, :1]) @ drawn, rest_joints())[:, WRIST]
    belief.restart(60)
    belief.update(pose)
    stated = pose.position_covariance[WRIST]
    np.testing.assert_allclose(stated, np.cov(wrists.T), atol=0.1 * np.trace(stated))
    assert not pose.position_covariance[0].any()


def test_a_measured_forearm_is_as_sure_as_its_sensor_however_unsure_the_upper_arm_is():
    pose = replace(random_pose(0), sensing=sensing_of(SIX_SENSORS, np.ones(6, bool)))
    pose.covariance[:] = np.diag(np.radians([30, 30, 5]) ** 2)
    prior = Prior.of(pose)
    sigma = np.degrees(np.sqrt(prior.inheritance**2 @ np.square(prior.factors).sum(axis=(1, 2)) / 3))
    assert sigma[JOINTS.index("left_elbow")] < 5 and sigma[JOINTS.index("left_shoulder")] > 20


@pytest.mark.parametrize("rate", [30, 60, 120])
def test_the_low_pass_trails_a_steady_movement_by_5_ms(rate):
    time = np.arange(2 * rate)[:, None] / rate
    assert (time - LowPass(rate, np.array([QUICK]))(time))[-1, 0] == pytest.approx(0.005, abs=1e-6)


def test_the_low_pass_calms_shaking_and_follows_a_jump_at_once():
    noise = np.random.default_rng(0).normal(0, 0.01, (2000, 1))
    assert (
        np.diff(LowPass(60, np.array([QUICK]))(noise), 3, axis=0).std() < np.diff(noise, 3, axis=0).std() / 5
    )
    step = np.repeat([[0.0], [1.0]], 10, axis=0)
    np.testing.assert_allclose(LowPass(60, np.array([QUICK]))(step), step, atol=1e-9)


@pytest.mark.parametrize(("contact", "metres", "kept"), [(1, 0.02, 0), (0, 0.02, 0.02), (1, 0.3, 0.26)])
def test_a_planted_foot_stays_but_a_lifted_one_and_a_shuffle_go_on(contact, metres, kept):
    bones = np.tile(ROS_FROM_SMPL, (16, 24, 1, 1))
    position = np.linspace(0, metres, 16)[:, None, None] * (0.6, 0.8, 0)
    points = joint_positions(bones, rest_joints()) + position
    shift, turns = Contacts(60).corrections(points, np.full((16, 2), contact))
    bones[:, TILTED] = turns @ bones[:, TILTED]
    ankles = (joint_positions(bones, rest_joints()) + position)[:, ANKLES, :2] + shift[:, None]
    assert np.linalg.norm(ankles[-1] - ankles[0], axis=1) == pytest.approx(kept, abs=0.002 + 0.03 * metres)


def test_a_size_has_the_measurements_that_it_was_given():
    joints = dict(
        zip(JOINTS, BodySize(1.75, arm_span=1.7, leg_length=0.86, shoulder_width=0.34).joints, strict=True)
    )
    assert joints["left_shoulder"][0] - joints["right_shoulder"][0] == pytest.approx(0.34)
    assert joints["left_hip"][1] - joints["left_ankle"][1] + 0.08 == pytest.approx(0.86)
    assert joints["head"][1] - joints["left_ankle"][1] == pytest.approx(1.5)
    hand = (joints["left_hand"] - joints["left_wrist"])[0] * 0.19 / 0.08
    assert 2 * (joints["left_wrist"][0] + hand) == pytest.approx(1.7)
