"""Engaging, holding and disengaging: all that the teleop node does, without ROS."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.driver import Driver
from sparse_pose_ros.robot.feedback import Feedback
from sparse_pose_ros.robot.follower import Follower
from sparse_pose_ros.robot.human import Operator
from sparse_pose_ros.robot.limits import nearest_turn
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.set_point import SetPoint
from sparse_pose_ros.robot.wearer import Wearer

if TYPE_CHECKING:
    from sparse_pose_ros.robot.retargeting.whole_body import WholeBody

_MAX_SAG, _MAX_SAG_SHARE = 0.05, 0.02
"""A joint within both of these of its last command, in radians and as a share of its range, still holds it."""


class Command(NamedTuple):
    """For one controller."""

    joints: list[str]
    positions: list[float]
    duration: float
    """Seconds in which to get there from `start`, within the velocity limits."""
    start: list[float]
    """Where the controller's set point is now."""


class Session:
    """One operator and one robot. Times called `now` are on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping) -> None:
        self.operator = Operator(mapping.timeout, self._take_pose)
        self._mapping, self._feedback = mapping, Feedback(mapping)
        self.observe_robot = self._feedback.observe
        self.driver: Driver | None = None
        """There is one once a usable URDF has arrived."""
        self.whole_body: WholeBody | None = None
        """For a robot with legs."""
        self.summary = ""
        """What was found in the URDF."""
        self.engaged = False
        self._urdf: str | None = None
        self._description_fault = f"no URDF has arrived on {mapping.robot_topic('robot_description')}"
        self._set_points: dict[str, tuple[list[int], SetPoint]] = {}
        self._left_at: Array | None = None
        self._gave_up: str | None = None
        self._stepped_at = -math.inf

    def observe_description(self, urdf: str) -> None:
        """Take the robot's URDF. With inverse kinematics this can take seconds."""
        if urdf.strip() == self._urdf and self.driver:
            return
        driver: Driver | None
        self._urdf, self.whole_body, self.summary = urdf.strip(), None, ""
        try:
            driver = Follower(urdf, self._mapping) if self._mapping.joints else self._retargeter(urdf)
        except InputError as error:
            driver, self._description_fault = None, str(error)
        if self._mapping.joints and driver and self.driver and driver.limits == self.driver.limits:
            return
        if self.engaged:
            self.disengage("the robot's URDF changed")
        self.driver, self._left_at = driver, None
        if self.operator.wearer:
            self._take_pose(self.operator.wearer, True)

    def engage(self, now: float) -> None:
        """Start from where the robot is, or raise InputError with the reason not to."""
        if self.engaged:
            return
        if obstacle := self._obstacle(now):
            raise InputError(obstacle)
        driver = self.driver
        assert driver is not None
        driver.start(self._start(driver))
        self._feedback.forgive()
        velocity = np.array([limit.velocity for limit in driver.limits])
        for name, controller in self._mapping.controllers.items():
            own = [driver.names.index(joint) for joint in controller.joints or driver.names]
            self._set_points[name] = own, SetPoint(driver.command[own], velocity[own], 1 / self._mapping.rate)
        if self.whole_body:
            self.whole_body.stop()
        self.engaged, self._stepped_at, self._gave_up = True, now, None

    def disengage(self, reason: str | None = None) -> None:
        """Stop commanding. The controllers keep their last command."""
        if self.engaged and self.driver:
            self._left_at = None if reason else self.driver.command
        self.engaged, self._gave_up = False, reason and f"{reason} (engage again to go on)"

    def step(self, now: float) -> dict[str, Command]:
        """Each controller's next command, if engaged and the robot's state is fresh. Call it at the rate."""
        if not (self.engaged and (driver := self.driver)):
            return {}
        # A late step covers no more ground than a punctual one.
        dt, self._stepped_at = min(max(now - self._stepped_at, 0.0), 1 / self._mapping.rate), now
        if self._feedback.silent(driver, now, self._mapping.timeout):
            driver.start(driver.command)  # Nothing is sent, so nothing may move, not even to brake.
        else:
            driver.step(dt, bool(self.operator.reason_to_hold(now)), self._feedback.positions)
        if reason := self._feedback.watch(driver, dt, now):
            self.disengage(reason)
        if reason or self._feedback.unseen:
            return {}

        commands, command = {}, driver.command
        measured = nearest_turn(self._feedback.of(driver), command, driver.limits)
        for name, (own, set_point) in self._set_points.items():
            start, duration = set_point.toward(command[own], measured[own], dt)
            joints = [driver.names[index] for index in own]
            commands[name] = Command(joints, command[own].tolist(), duration, start.tolist())
        return commands

    def step_whole_body(self, now: float) -> bool:
        """Advance `whole_body` to the latest pose, and tell whether it may be published."""
        if not (self.whole_body and self.engaged and self.driver):
            return False
        if self._reason_to_hold(self.driver, now):
            self.whole_body.hold()
            return False
        self.whole_body.step(self._feedback.positions, now)
        return True

    def status(self, now: float) -> tuple[bool, str]:
        """Whether all is well, and what the robot is doing and why."""
        if not (self.engaged and self.driver):
            reason = self._gave_up or self._obstacle(now)
            return not reason, f"Disengaged: {reason}" if reason else "Disengaged"
        if reason := self._reason_to_hold(self.driver, now):
            return False, f"Holding all joints: {reason}"
        if held := self.driver.held():
            parts = {why: [part for part in held if held[part] == why] for why in held.values()}
            return False, "Holding " + "; ".join(f"{', '.join(own)}: {why}" for why, own in parts.items())
        if reason := self._feedback.behind(self._mapping.timeout):
            return False, f"Waiting: {reason}"
        return True, "Ramping" if self.driver.ramping() else "Following"

    def _retargeter(self, urdf: str) -> Driver:
        # Imported here, so that a mapping of angles starts without scipy and MuJoCo.
        from sparse_pose_ros.robot.retargeting.plan import make_plan
        from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
        from sparse_pose_ros.robot.retargeting.whole_body import WholeBody
        from sparse_pose_ros.robot.urdf.description import read_description

        mapping = self._mapping
        plan = make_plan(read_description(urdf), mapping)
        retargeter = Retargeter(plan, mapping, plan.floats(mapping.base, by_default=False), mapping.listed)
        self.whole_body, self.summary = WholeBody(plan, mapping) if plan.has_legs else None, plan.summary()
        return retargeter

    def _take_pose(self, wearer: Wearer, continues: bool) -> None:
        if self.driver:
            self.driver.observe(wearer, continues)
        if self.whole_body:
            self.whole_body.observe(wearer, continues)

    def _start(self, driver: Driver) -> Array:
        """Where the robot is. A joint that only sags under its last command keeps that, or it would sag twice."""
        measured = self._feedback.of(driver)
        if self._left_at is None:
            return measured
        lower, upper, _ = np.array(driver.limits).T
        sagging = np.abs(measured - self._left_at) < np.minimum(_MAX_SAG, _MAX_SAG_SHARE * (upper - lower))
        return np.where(sagging, self._left_at, measured)

    def _obstacle(self, now: float) -> str | None:
        """Why it cannot engage."""
        return self._feedback.obstacle(self.driver, now) if self.driver else self._description_fault

    def _reason_to_hold(self, driver: Driver, now: float) -> str | None:
        return self._feedback.silent(driver, now, self._mapping.timeout) or self.operator.reason_to_hold(now)
