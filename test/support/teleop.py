"""A supervisor between a scripted operator and the simulated controller, whose every cycle is recorded."""

import numpy as np
from support.human_angles import human_state

from sparse_pose_ros.robot.limits import read_limits
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point
from sparse_pose_ros.robot.simulation.robot import Servos, SimulatedRobot
from sparse_pose_ros.robot.teleop.supervisor import Supervisor

EPOCH = 1.8e9


class RecordedJoints:
    """Joints that can be blocked, and that keep each cycle's set points."""

    def __init__(self, joints):
        self.own, self.names, self.blocked, self.set_points = joints, joints.names, False, []

    position = property(lambda self: self.own.position)
    velocity = property(lambda self: self.own.velocity * (not self.blocked))

    def advance(self, set_points, dt):
        self.set_points.append(set_points.copy())
        if not self.blocked:
            self.own.advance(set_points, dt)


class Rig:
    """Poses come with jitter, commands take up to `latency` seconds, and the robot's state is as old."""

    def __init__(self, mapping, urdf, settings=None, joints=None, start=0.0, lag=0.0, sag=0.0, latency=0.005):
        self.mapping, self.settings, self.latency = mapping, settings or ControllerSettings(500.0), latency
        self.now, self.frame, self.pose_clock, self.rng = 0.0, 0, EPOCH, np.random.default_rng(0)
        self.supervisor = supervisor = Supervisor(mapping, lambda: EPOCH + self.now)
        self.operator, supervisor.operator.calibrated = supervisor.operator, True
        supervisor.observe_description(urdf)
        self.names = supervisor.follower.names
        if joints is None:
            joints = Servos(self.names, read_limits(urdf, self.names), lag, sag)
            joints.position = joints.position + start
        own = {name: list(each.joints or self.names) for name, each in mapping.controllers.items()}
        self.joints = RecordedJoints(joints)
        self.robot = SimulatedRobot(self.joints, own, self.settings)
        for name, state in supervisor.controllers.items():
            state.update_rate = self.settings.update_rate
            state.path_tolerances = dict.fromkeys(own[name], self.settings.path_tolerance)
        self._columns = [joints.names.index(name) for name in self.names]
        self.run(1 / mapping.rate)

    def engage(self):
        self.supervisor.engage(self.now)
        return self

    def slow(self, scaling, by_controller=True):
        """Move the robot's speed slider. Not every controller heeds it by itself."""
        self.supervisor.scaling = scaling
        for name, controller in self.robot.controllers.items():
            controller.scaling = self.supervisor.controllers[name].scaling = scaling if by_controller else 1.0

    def run(self, seconds, angles=None, sigmas=None, poses=True, age=0.0, reports=True, alive=True):
        """Where the robot is afterwards. `angles` may be a function of the time."""
        for _ in range(round(seconds * self.mapping.rate)):
            if reports:
                self.supervisor.robot.observe(self.joints.names, self.joints.position.tolist(), self.now)
            self.frame += 1
            due = self.frame / self.mapping.rate
            self.now = due + self.rng.uniform(0, 0.002)
            if poses:
                state = human_state(angles(due) if callable(angles) else angles, sigmas)
                self.operator.observe_pose(*state, due + self.pose_clock - age, age, self.now)
            windows = self.supervisor.step(self.now) if alive else {}
            self.robot.run_until(self.now + self.rng.uniform(0, self.latency))
            for name, (joints, (start, *points)) in windows.items():
                points = [Point(*each) for each in zip(*points, strict=True)]
                self.robot.controllers[name].accept(joints, points, start and start - EPOCH)
            self.robot.run_until(due + 1 / self.mapping.rate)
        return self.position.tolist()

    @property
    def position(self):
        return self.joints.position[self._columns]

    @property
    def set_points(self):
        """(T, N) the controllers' output in every cycle so far."""
        return np.array(self.joints.set_points)[:, self._columns]

    def peak(self, order, since=0.0):
        """(N,) the greatest velocity, acceleration or jerk from one cycle to the next."""
        rate = self.settings.update_rate
        return (
            np.abs(np.diff(self.set_points[round(since * rate) :], order, axis=0)).max(axis=0) * rate**order
        )

    @property
    def status(self):
        return self.supervisor.status(self.now).message

    @property
    def state(self):
        return self.supervisor.status(self.now).state
