from dataclasses import replace

import numpy as np
import pytest
from support.papers import routine_part, take_for
from support.takes import WHOLE_SUIT

from sparse_pose_ros.body.rotations import about_axis, angle_between, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, JOINTS
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import compare
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.evaluation.reference_sensors import direction_errors
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.settings import Setup

with_camera = pytest.mark.parametrize("name", ["videonet", "fusionnet"])


def test_imunet_needs_thirteen_raw_sensors():
    needs = load_estimator("imunet").needs
    assert (len(needs.sensors), needs.calibrated) == (13, False)


@with_camera
def test_where_the_camera_stands_changes_only_the_root(name):
    estimator = load_estimator(name)
    take = take_for(estimator.needs)
    before = estimator.run(take.frames)
    assert np.degrees(angle_between(before.world_from_root, take.world_from_bone[:, 0])).mean() < 12
    turn = about_axis(2, 2.0)
    take.frames.keypoints = take.frames.keypoints @ turn.T + (3, -5, 1)
    after = estimator.run(take.frames)
    np.testing.assert_allclose(after.rotations, before.rotations, atol=1e-3)
    np.testing.assert_allclose(after.world_from_root, turn @ before.world_from_root, atol=1e-3)


@with_camera
def test_a_slower_camera_costs_little(name):
    estimator = load_estimator(name)
    take = take_for(estimator.needs)
    full = compare(estimator.slide(take.frames), take)
    take.frames.keypoints[1::2] = np.nan
    assert compare(estimator.slide(take.frames), take).sip.mean() < full.sip.mean() + 3


@with_camera
def test_a_hidden_arm_is_less_certain(name):
    estimator = load_estimator(name)
    frames = take_for(estimator.needs).frames
    frames.keypoints[30:, [JOINTS.index("left_elbow"), JOINTS.index("left_wrist")]] = np.nan
    variance = np.einsum("tjii->tj", estimate_poses(estimator, frames).covariance)
    growth = dict(zip(ESTIMATED_JOINTS, variance[-1] / variance[10], strict=True))
    assert growth["left_shoulder"] > (1.5 * growth["right_knee"] if name == "videonet" else 1)


@with_camera
def test_bone_lengths_follow_the_body(name):
    estimator = load_estimator(name)
    motion = routine_part(-8, -6)
    for size in (0.9, 1.1):
        body = replace(motion, joints=motion.joints * size, trans=motion.trans * size)
        poses = estimate_poses(estimator, paper_takes({"": body}, estimator.needs, "ideal")[""].frames)
        leg, true_leg = (joints[1, 1] - joints[7, 1] for joints in (poses.joints, body.joints))
        assert leg == pytest.approx(true_leg, rel=0.08)


def test_without_a_camera_the_heading_follows_the_gyroscope():
    estimator = load_estimator("imunet")
    take = take_for(estimator.needs, -14, -2)
    true, root = take.world_from_bone[:, 0], estimator.run(take.frames).world_from_root
    assert np.degrees(angle_between(true, true[0])).max() > 90
    assert np.degrees(angle_between(inverse(root[0]) @ root, inverse(true[0]) @ true)).max() < 15


def test_imunet_on_the_real_walk(data):
    recording = read_recording(data / "imu" / "walk_17_sensors", WHOLE_SUIT)
    assert direction_errors(load_estimator("imunet"), recording, Setup()).mean() < 15
