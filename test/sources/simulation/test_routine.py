import numpy as np
import pytest

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of
from sparse_pose_ros.body.rotations import angle_between, matrix_from_rotvec, rotate
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    PELVIS_HEIGHT,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    still_pose,
)
from sparse_pose_ros.sources.simulation.routine import demo_routine

MOTION = demo_routine()
LOCAL = matrix_from_rotvec(MOTION.poses)
GLOBAL = global_from_local(LOCAL)
POINTS = dict(zip(JOINTS, joint_positions(GLOBAL, MOTION.joints).swapaxes(0, 1) + MOTION.trans, strict=True))
ANGLES = dict(zip(ANGLE_NAMES, np.degrees(angles_of(LOCAL[:, ESTIMATED])).T, strict=True))


@pytest.mark.parametrize("pose", ["t", "n"])
def test_opens_with_three_seconds_of_the_exact_pose_and_ends_in_it(pose):
    motion = demo_routine(pose)
    expected = still_pose(pose)
    expected[0] = ROS_FROM_SMPL
    frames = [*range(180), -2, -1]
    assert angle_between(matrix_from_rotvec(motion.poses[frames]), expected).max() < 1e-3
    assert np.abs(motion.trans[frames] - (0, 0, PELVIS_HEIGHT)).max() < 1e-5


def test_no_other_second_could_pass_for_a_calibration_pose():
    turned = np.degrees(
        angle_between(
            GLOBAL[:, None][210:-120:6], GLOBAL[np.arange(210, len(GLOBAL) - 120, 6)[:, None] + [20, 40, 60]]
        )
    )
    assert turned[..., [0, 4, 5, 15, 18, 19]].max(axis=(1, 2)).min() > 5


@pytest.mark.parametrize("side", ["left", "right"])
def test_feet_stay_above_the_floor_and_do_not_slide_on_it(side):
    heel = POINTS[f"{side}_ankle"] + rotate(
        GLOBAL[:, JOINTS.index(f"{side}_ankle")], np.array([0, -0.08, -0.05])
    )
    ball = POINTS[f"{side}_foot"] - (0, 0, 0.02)
    for point in (heel, ball):
        assert point[:, 2].min() > -0.002
        down = np.maximum(point[1:, 2], point[:-1, 2]) < 0.0005
        assert down.mean() > 0.75
        assert np.linalg.norm(np.diff(point[:, :2], axis=0), axis=1)[down].sum() < 0.02  # Over eight steps.


def test_a_foot_is_always_on_the_floor_and_both_are_in_the_squat():
    balls = np.stack([POINTS["left_foot"][:, 2], POINTS["right_foot"][:, 2]]) - 0.02
    assert balls.min(axis=0).max() < 0.03
    squatting = MOTION.trans[:, 2] < 0.85
    assert MOTION.trans[:, 2].min() < 0.65
    assert np.abs(balls[:, squatting]).max() < 0.001


def test_it_reaches_waves_and_walks_a_full_turn():
    assert POINTS["right_hand"][:420, 0].max() > 0.7
    assert POINTS["left_hand"][:, 2].max() > 1.85
    heading = np.unwrap(np.arctan2(GLOBAL[:, 0, 1, 2], GLOBAL[:, 0, 0, 2]))
    assert heading[-1] == pytest.approx(2 * np.pi, abs=1e-3)
    assert np.linalg.norm(np.diff(MOTION.trans[1100:, :2], axis=0), axis=1).sum() > 7


def test_the_gait_has_human_angles_and_the_arms_swing_against_the_legs():
    walk = slice(1220, 1500)
    assert 55 < ANGLES["left_knee_flexion"][walk].max() < 75
    assert ANGLES["left_knee_flexion"][walk].min() > 3
    assert 30 < np.ptp(ANGLES["left_hip_flexion"][walk]) < 50
    ahead = {name: ((POINTS[name] - MOTION.trans) * GLOBAL[:, 0, :, 2]).sum(axis=1)[walk] for name in POINTS}
    assert np.corrcoef(ahead["left_wrist"], ahead["left_ankle"])[0, 1] < -0.8


def test_it_is_smooth():
    for points in POINTS.values():
        assert np.linalg.norm(np.diff(points, 2, axis=0), axis=1).max() * MOTION.rate**2 < 70
    assert np.degrees(angle_between(LOCAL[1:], LOCAL[:-1])).max() * MOTION.rate < 500
