from pathlib import Path

import numpy as np
import pytest
from support.takes import routine

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_with_covariance
from sparse_pose_ros.body.robot_state import full_covariance
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_takes
from sparse_pose_ros.evaluation.wear import lose_sensor
from sparse_pose_ros.robot.human import Operator
from sparse_pose_ros.robot.mapping import read_mapping


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_example_mapping_holds_all_of_an_arm_whose_sensor_is_lost_and_follows_the_other(side):
    plugin, mapping = load_estimator("stream"), read_mapping(Path(__file__).parents[2] / "config/teleop.yaml")
    frames = benchmark_takes({"demo": routine(20)}, plugin.needs, "worn")["demo"].frames
    lose_sensor(frames, plugin.needs.sensors.index(f"{side}_forearm"), slice(300, None))
    poses, operator, held = estimate_poses(plugin, frames), Operator(mapping), []
    for time, angles, blocks in zip(
        poses.time, *angles_with_covariance(poses.rotations, poses.covariance), strict=True
    ):
        operator.observe_pose(ANGLE_NAMES, angles, full_covariance(blocks).ravel(), time, 0.0, time)
        held.append(operator.uncertain)
    lost, after = np.array([joint.startswith(side) for joint in mapping.joints]), np.array(held[300:])
    assert after[:, lost].all()
    assert after[:, ~lost].mean() < 0.25  # Pitch and yaw are held whenever the arm points sideways.
