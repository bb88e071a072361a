"""The model of `joint_trajectory_controller`, and a session in front of it."""

import numpy as np
import pytest
from scipy.interpolate import BPoly
from support.human_angles import human_state

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import read_limits
from sparse_pose_ros.robot.mapping import Controller, JointMapping, Mapping
from sparse_pose_ros.robot.session import Session
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point, TrajectoryController
from sparse_pose_ros.robot.simulation.robot import SimulatedRobot
from sparse_pose_ros.robot.simulation.servos import Servos

URDF = (
    '<robot><joint name="elbow" type="revolute"><limit lower="-3" upper="3" velocity="20"/></joint></robot>'
)
MAPPING = Mapping({"arm": Controller({"elbow": JointMapping("left_elbow_flexion")})}, max_velocity=0.5)
SETTINGS = [
    ControllerSettings(rate, *way)
    for rate in (100.0, 500.0)
    for way in ((False, "splines"), (True, "splines"), (False, "none"), (True, "none"))
]
ZERO = np.zeros(1)


def two_points(command):
    return [Point(0.0, command.start), Point(command.duration, command.positions)]


class Rig:
    """Commands come at 60 Hz with jitter, and the robot's state is a period old."""

    def __init__(self, settings, lag=0.03, sag=0.02, points=two_points):
        self.servos = Servos(["elbow"], read_limits(URDF, ["elbow"]), lag, sag)
        self.robot, self.points = SimulatedRobot(self.servos, {"arm": ["elbow"]}, settings), points
        self.session, self.frame, self.rng = Session(MAPPING), 0, np.random.default_rng(0)
        self.session.operator.calibrated = True
        self.session.observe_description(URDF)
        self.run(0.5, 0.0)
        self.session.engage(self.frame / 60)

    def run(self, seconds, angle, blocked=False):
        positions = []
        for _ in range(round(60 * seconds)):
            self.frame += 1
            now, before = self.frame / 60 + self.rng.uniform(0, 0.002), self.servos.position
            self.robot.run_until(now)
            if blocked:
                self.servos.position = before
            self.session.observe_robot(["elbow"], before, now)
            self.session.operator.observe_pose(*human_state({"left_elbow_flexion": angle}), now, 0.0, now)
            for command in self.session.step(now).values():
                self.robot.controllers["arm"].accept(command.joints, self.points(command))
            positions.append(self.servos.position[0])
        return np.array(positions)


def top_speed(positions):
    """Over a fifth of a second, since a robot is sampled at its own rate."""
    return np.abs(positions[12:] - positions[:-12]).max() / 0.2


@pytest.mark.parametrize(("lag", "sag"), [(0.03, 0.0), (0.0, 0.02), (0.03, 0.02), (0.15, -0.12)])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_moving_joint_arrives_within_its_speed_and_a_held_one_stays(settings, lag, sag):
    rig = Rig(settings, lag, sag)
    moving = rig.run(4.5, -1.0)
    assert top_speed(moving) < 0.5 * 1.06
    assert rig.run(1, -1.0) == pytest.approx(-1.0 - sag, abs=1e-3)
    assert rig.run(1, np.nan) == pytest.approx(-1.0 - sag, abs=1e-3)
    assert rig.session.engaged


def test_one_point_would_let_the_joint_sink():
    def from_the_measured_state(command):
        return [
            Point(max(abs(command.positions[0] - rig.servos.position[0]) / 0.5, 1 / 30), command.positions)
        ]

    rig = Rig(ControllerSettings(500.0), points=from_the_measured_state)
    assert rig.run(3, 0.0)[-1] < -0.4


def test_without_interpolation_a_point_that_is_replaced_in_time_is_never_reached():
    settings = ControllerSettings(interpolation_method="none")
    rig = Rig(settings, sag=0.0, points=lambda command: [Point(0.05, command.positions)])
    assert not rig.run(1, 0.3).any()


def test_engaging_again_and_again_does_not_add_up_the_sag():
    rig = Rig(ControllerSettings())
    first = rig.run(0.5, np.nan)[-1]
    for _ in range(5):
        rig.session.disengage()
        rig.run(0.2, np.nan)
        rig.session.engage(rig.frame / 60)
        assert rig.run(0.3, np.nan) == pytest.approx(first, abs=1e-4)


def test_a_robot_that_was_held_up_does_not_leap_to_its_command():
    rig = Rig(ControllerSettings(500.0), sag=0.0)
    rig.run(2, 0.0)
    rig.run(1, 0.55, blocked=True)
    freed = rig.run(1.5, 0.55)
    assert freed[5] < 0.2 and top_speed(freed[6:]) < 0.5 * 1.06
    assert freed[-1] == pytest.approx(0.55, abs=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_its_splines_are_scipys(count):
    ends = np.array([[0.2, 1.0, -3.0], [0.9, 0.0, 2.0]])[:, :count]
    controller = TrajectoryController(["a"], ZERO, ControllerSettings())
    controller.accept(["a"], [Point(time, *end[:, None]) for time, end in zip((0.0, 0.5), ends, strict=True)])
    times = np.arange(45) / 100
    set_points = [controller.update(time, ZERO, ZERO)[0] for time in times]
    assert set_points == pytest.approx(BPoly.from_derivatives([0.0, 0.5], ends)(times + 0.01))


@pytest.mark.parametrize(
    ("names", "points", "message"),
    [
        (["tail"], [Point(1.0, [0.0])], "Unknown joint"),
        (["a"], [], "needs joint names and points"),
        (["a"], [Point(1.0, [])], "one finite position"),
        (["a"], [Point(1.0, [np.nan])], "one finite position"),
        (["a"], [Point(1.0, [0.0]), Point(1.0, [0.0])], "must increase"),
        (["a"], [Point(1.0, [0.0], [0.1])], "must be zero"),
    ],
)
def test_it_refuses_a_bad_trajectory(names, points, message):
    with pytest.raises(InputError, match=message):
        TrajectoryController(["a"], ZERO, ControllerSettings()).accept(names, points)
