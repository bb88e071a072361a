"""A supervisor in front of the real controller's ways and MuJoCo's physics."""

import numpy as np
import pytest
from support.robots import robot_path
from support.teleop import Rig

from sparse_pose_ros.robot.description.frames import portable_urdf
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.simulation.controller import ControllerSettings
from sparse_pose_ros.robot.simulation.stand_ins import physical_robot


def engaged(name):
    description, joints, *_ = physical_robot(str(robot_path(name)), UNMAPPED)
    rig = Rig(UNMAPPED, portable_urdf(description, "robot/"), ControllerSettings(), joints)
    rig.run(0.4, {"right_elbow_flexion": 1.2})
    return rig.engage()


def bending_to(end):
    """The wearer's right elbow goes there at 1 rad/s."""
    return lambda time: {"right_elbow_flexion": np.clip(end, 1.6 - time, 0.8 + time)}


@pytest.mark.parametrize("name", ["g1", "talos", "ur5", "panda"])
def test_under_gravity_the_robot_arrives_sags_a_little_and_stays(name):
    rig = engaged(name)
    assert np.ptp([rig.position, rig.run(2.2, bending_to(1.9))], axis=0).max() > 0.3
    still = [rig.run(1 / 60, bending_to(1.9)) for _ in range(30)]
    assert np.ptp(still, axis=0).max() < 2e-3
    assert 1e-4 < np.abs(still[-1] - rig.set_points[-1]).max() < 0.03
    assert rig.status == "Following" and not any("hip" in joint or "leg" in joint for joint in rig.names)


def test_a_robot_that_is_stopped_is_not_left_far_behind_and_disengages():
    rig = engaged("talos")
    rig.joints.blocked = True
    assert np.abs(rig.run(3, bending_to(0.0)) - rig.set_points[-1]).max() < UNMAPPED.max_lag + 1e-6
    assert "Disengaged: the robot does not follow" in rig.status
