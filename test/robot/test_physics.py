"""A session in front of the real controller's ways and MuJoCo's physics."""

import numpy as np
import pytest
from support.human_angles import human_state
from support.robots import robot_path

from sparse_pose_ros.robot.mapping import DEFAULT_CONTROLLER, UNMAPPED
from sparse_pose_ros.robot.session import Session
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point
from sparse_pose_ros.robot.simulation.robot import SimulatedRobot
from sparse_pose_ros.robot.simulation.stand_ins import physical_robot
from sparse_pose_ros.robot.urdf.frames import portable_urdf


class Rig:
    def __init__(self, name):
        description, self.joints, controllers, _ = physical_robot(str(robot_path(name)), UNMAPPED)
        own = {DEFAULT_CONTROLLER: controllers[DEFAULT_CONTROLLER].joints}
        self.robot, self.session, self.now = (
            SimulatedRobot(self.joints, own, ControllerSettings()),
            Session(UNMAPPED),
            0.0,
        )
        self.session.observe_description(portable_urdf(description, "robot/"))
        self.session.operator.calibrated = True
        self.run(0.4, 1.2)
        self.session.engage(self.now)

    def run(self, seconds, bend, blocked=False):
        """The commanded joints' measured positions. The wearer's right elbow goes to `bend` at 1 rad/s."""
        measured = []
        for _ in range(round(60 * seconds)):
            self.now += 1 / 60
            self.bend = np.clip(bend, *(getattr(self, "bend", bend) + np.array([-1, 1]) / 60))
            if not blocked:
                self.robot.run_until(self.now)
            self.session.observe_robot(self.joints.names, self.joints.position.tolist(), self.now)
            self.session.operator.observe_pose(
                *human_state({"right_elbow_flexion": self.bend}), self.now, 0.0, self.now
            )
            for name, command in self.session.step(self.now).items():
                points = [Point(0.0, command.start), Point(command.duration, command.positions)]
                self.robot.controllers[name].accept(command.joints, points)
            measured.append(
                [self.joints.position[self.joints.names.index(name)] for name in self.session.driver.names]
            )
        return np.array(measured)


@pytest.mark.parametrize("name", ["g1", "talos", "ur5", "panda"])
def test_under_gravity_the_robot_arrives_sags_a_little_and_stays(name):
    rig = Rig(name)
    assert np.ptp(rig.run(2.2, 1.9), axis=0).max() > 0.3
    still = rig.run(0.5, 1.9)
    assert np.ptp(still, axis=0).max() < 2e-3
    assert 1e-4 < np.abs(still[-1] - rig.session.driver.command).max() < 0.03
    assert rig.session.status(rig.now) == (True, "Following")
    assert not any("hip" in joint or "leg" in joint for joint in rig.session.driver.names)


def test_a_robot_that_is_stopped_is_not_left_far_behind_and_disengages():
    rig = Rig("talos")
    measured = rig.run(3, 0.0, blocked=True)[-1]
    assert np.abs(rig.session.driver.command - measured).max() < UNMAPPED.max_lag + 1e-6
    assert "Disengaged: the robot does not follow" in rig.session.status(rig.now)[1]
