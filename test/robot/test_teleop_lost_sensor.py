from pathlib import Path

import numpy as np
import pytest
from support.robots import plan_of
from support.takes import routine

from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_takes
from sparse_pose_ros.evaluation.wear import lose_sensor
from sparse_pose_ros.robot.mapping import UNMAPPED, read_mapping
from sparse_pose_ros.robot.offline import follow
from sparse_pose_ros.robot.retargeting.angle_follower import AngleFollower
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter

CONFIG = Path(__file__).parents[2] / "config"


def poses_without(sensor, seconds):
    """The demo's routine, in which the sensor is lost after five seconds."""
    plugin = load_estimator("stream")
    frames = benchmark_takes({"demo": routine(seconds)}, plugin.needs, "worn")["demo"].frames
    lose_sensor(frames, plugin.needs.sensors.index(sensor), slice(300, None))
    return estimate_poses(plugin, frames)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_example_mapping_holds_all_of_an_arm_whose_sensor_is_lost_and_follows_the_other(side):
    follower = AngleFollower(
        (CONFIG / "example_robot.urdf").read_text(), read_mapping(CONFIG / "teleop.yaml")
    )
    held = np.array(
        [
            np.isin(follower.names, list(follower.held()))
            for _ in follow(follower, poses_without(f"{side}_forearm", 20))
        ]
    )
    lost = np.array([joint.startswith(side) for joint in follower.names])
    assert held[300:, lost].all()
    assert held[:, ~lost].any(axis=1).mean() < 0.02


@pytest.mark.parametrize(("sensor", "limb"), [("right_forearm", "right_arm"), ("left_shank", "left_leg")])
def test_a_humanoids_limb_stops_when_its_sensor_is_lost_and_the_others_go_on(sensor, limb):
    plan = plan_of("g1")
    follower = Retargeter(plan, UNMAPPED, legs=True)
    commands = np.array(
        [follower.command for _ in follow(follower, poses_without(sensor, 7).part(slice(280, None)))]
    )
    travel, own = np.ptp(commands[30:], axis=0), np.isin(follower.names, plan.goal.joints[limb])
    assert follower.held() == {limb: "a sensor is lost"}
    assert travel[own].max() == 0 and travel[~own].max() > 0.1
