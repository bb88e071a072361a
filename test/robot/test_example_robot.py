import io
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_with_covariance
from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, ROS_FROM_SMPL, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.mapping import read_mapping
from sparse_pose_ros.robot.retargeting.angle_follower import AngleFollower
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point
from sparse_pose_ros.robot.simulation.robot import SimulatedRobot
from sparse_pose_ros.robot.simulation.stand_ins import example_robot
from sparse_pose_ros.robot.wearer import Wearer
from sparse_pose_ros.sources.simulation.routine import demo_routine

CONFIG = Path(__file__).parents[2] / "config"
URDF = (CONFIG / "example_robot.urdf").read_text()


@pytest.fixture
def model():
    return pytest.importorskip("yourdfpy").URDF.load(io.BytesIO(URDF.encode()), load_meshes=False)


def simulated():
    _, joints, controllers, _ = example_robot(CONFIG / "example_robot.urdf", lag=0.0)
    return SimulatedRobot(
        joints,
        {"left_arm_controller": controllers["left_arm_controller"].joints},
        ControllerSettings(allow_partial_joints_goal=True),
    )


def run(robot, start, end):
    for time in np.linspace(start, end, 30):
        robot.run_until(time)


def test_it_takes_its_time_and_keeps_its_limits():
    robot = simulated()
    left, right = (robot.joints.names.index(f"{side}_elbow") for side in ("left", "right"))
    robot.controllers["left_arm_controller"].accept(["left_elbow"], [Point(2.0, [-1.0])])
    robot.forward(["right_elbow"], [-9.0])
    run(robot, 0.0, 0.505)
    assert robot.joints.position[[left, right]] == pytest.approx([-0.25, -2.0])
    run(robot, 0.505, 3.0)
    assert robot.joints.position[[left, right]].tolist() == [-1.0, -2.5]


@pytest.mark.parametrize("positions", [[], [np.nan]])
def test_it_refuses_a_bad_command(positions):
    with pytest.raises(InputError):
        simulated().forward(["right_elbow"], positions)


def test_the_shipped_mapping_mirrors_the_demos_arms(model):
    motion, follower = demo_routine(), AngleFollower(URDF, read_mapping(CONFIG / "teleop.yaml"))
    local = matrix_from_rotvec(motion.poses)
    angles, blocks = angles_with_covariance(local[:, ESTIMATED], np.tile(0.2**2 * np.eye(3), (15, 1, 1)))
    world_from_bone = global_from_local(local)
    errors = []
    for frame, now in enumerate(motion.times(60.0)[: 18 * 60]):
        follower.observe(Wearer.of_message(ANGLE_NAMES, angles[frame], block_diag(*blocks[frame])))
        follower.step(1 / 60)
        if now > 2 and frame % 20 == 0:
            model.update_cfg(dict(zip(follower.names, follower.command, strict=True)))
            chest_from_bone = (
                ROS_FROM_SMPL @ world_from_bone[frame, JOINTS.index("spine3")].T @ world_from_bone[frame]
            )
            for side, outward in (("left", 1), ("right", -1)):
                # The forearm's direction, and that of its thumb.
                human = chest_from_bone[JOINTS.index(f"{side}_elbow")][:, [0, 2]] * (outward, 1)
                mirrored = model.get_transform(f"{side}_wrist_link")[:3, [2, 0]] * (-1, 1)
                errors += np.degrees(np.arccos(np.clip((human * mirrored).sum(axis=0), -1, 1))).tolist()
    assert np.mean(errors) < 2 and np.max(errors) < 20
