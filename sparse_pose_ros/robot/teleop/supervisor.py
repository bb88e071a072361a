"""The state machine of teleoperation: all that the teleop node does, without ROS."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.angle_follower import AngleFollower
from sparse_pose_ros.robot.retargeting.follower import Follower
from sparse_pose_ros.robot.teleop.feedback import (
    ControllerState,
    Feedback,
    FollowingError,
    RobotClock,
    listed,
)
from sparse_pose_ros.robot.teleop.operator import Operator
from sparse_pose_ros.robot.teleop.output import OutputStage, Window
from sparse_pose_ros.robot.teleop.status import State, Status
from sparse_pose_ros.robot.wearer import Wearer

if TYPE_CHECKING:
    from sparse_pose_ros.robot.retargeting.whole_body import WholeBody

_MAX_SILENT_S, _MAX_BEHIND_S = 3.0, 1.0
"""A robot that is silent or fails to follow for longer may have been stopped on purpose."""
_PAUSED = 0.01
"""The speed scaling below which the robot stands."""
_MAX_SAG_RAD, _MAX_SAG_SHARE = 0.05, 0.02
"""A joint within both of these of its last command, the second a share of its range, still holds that command."""


class Supervisor:
    """One operator and one robot. Times called `now` are on a steady clock, and `ros_time` tells that of the stamps."""

    def __init__(self, mapping: Mapping, ros_time: Callable[[], float]) -> None:
        self._mapping, self._ros_time = mapping, ros_time
        self.operator, self.robot, self.clock = (
            Operator(mapping, self._take_pose),
            Feedback(mapping),
            RobotClock(),
        )
        self.controllers = {name: ControllerState() for name in mapping.controllers}
        self.wrong_robot: str | None = None
        """Why this operator may not drive this robot at all, if so."""
        self.scaling = 1.0
        """The robot's speed slider."""
        self.follower: Follower | None = None
        """There is one once a usable URDF has arrived."""
        self.whole_body: WholeBody | None = None
        """For a robot with legs."""
        self.summary = ""
        """What was found in the URDF."""
        self.engaged = False
        self.output: OutputStage | None = None
        """There is one from engaging until the robot is at rest again."""
        self._urdf: str | None = None
        self._description_fault = f"no URDF has arrived on {mapping.robot_topic('robot_description')}"
        self._left_at: Array | None = None
        self._gave_up: str | None = None
        self._error: FollowingError
        self._free_at: Array
        """When each part was last free to follow. Engaging sets both."""

    # The rules.

    def _reason_not_to_engage(self, now: float) -> str | None:
        if not (follower := self.follower):
            return self._description_fault
        return (
            self._reason_not_to_command(follower)
            or self.robot.silent(follower.names, now, self._mapping.timeout)
            or self.robot.out_of_range(follower.names, follower.limits)
        )

    def _reason_not_to_command(self, follower: Follower) -> str | None:
        if self.wrong_robot:
            return self.wrong_robot
        for name, controller in self._mapping.controllers.items():
            sent, ordered = list(controller.joints or follower.names), controller.type == "forward_position"
            if fault := self.controllers[name].mismatch(sent, ordered):
                return f"the controller {name} {fault}"
        return None

    def _reason_to_disengage(self, follower: Follower, now: float) -> str | None:
        names, error = follower.names, self._error
        if self._was_silent and error.displaced.any():
            return f"the robot moved {listed(names, error.displaced)} while it was silent"
        if error.aborted.any():
            return f"the robot has left its controller's path tolerance with {listed(names, error.aborted)}"
        if (stuck := error.seconds_behind > _MAX_BEHIND_S).any():
            return f"the robot does not follow with {listed(names, stuck)}"
        # A part that has never followed, as for want of a sensor, need not stop the others.
        expired = self._expired(now)
        if (expired & self._has_followed).any() or expired.all():
            cause = next(iter(self._holds(follower, now).values()), "no part can follow")
            return f"held for over {self._mapping.max_hold:g} s: {cause}"
        return self._reason_not_to_command(follower) or self.robot.silent(names, now, _MAX_SILENT_S)

    def _reason_to_hold_all(self, follower: Follower, now: float) -> str | None:
        if self.scaling < _PAUSED:
            return "the robot's speed scaling is zero"
        if self.clock.astray:
            return "the robot's clock has drifted from this node's"
        return self.robot.silent(follower.names, now, self._mapping.timeout) or self.operator.reason_to_hold(
            now
        )

    def _holds(self, follower: Follower, now: float) -> dict[str, str]:
        """The parts that may not move, each with the reason."""
        if reason := self._reason_to_hold_all(follower, now):
            return {part.name: reason for part in follower.parts}
        expired = zip(follower.parts, self._expired(now) & ~follower.idle, strict=True)
        return {
            part.name: "held too long (engage again)" for part, is_so in expired if is_so
        } | follower.held()

    def _expired(self, now: float) -> Array:
        return now - self._free_at > self._mapping.max_hold

    # What follows from them.

    def engage(self, now: float) -> None:
        """Start from where the robot is, or raise InputError with the reason not to."""
        if self.engaged:
            self._free_at = np.where(self._expired(now), now, self._free_at)
            return
        if reason := self._reason_not_to_engage(now):
            raise InputError(reason)
        follower, mapping = self.follower, self._mapping
        assert follower is not None
        start = self.output.set_point if self.output else self._set_point(follower)
        # In each cycle, a controller looks one cycle ahead.
        delay = mapping.command_delay + max(
            (1 / each.update_rate for each in self.controllers.values()), default=0
        )
        self.output = self.output or OutputStage(
            follower.limits, start, 1 / mapping.rate, delay, self.robot_time()
        )
        follower.start(start)
        if self.whole_body:
            self.whole_body.stop()
        self._error = FollowingError(mapping, follower.limits, start, now)
        self._free_at = np.full(len(follower.parts), now)
        self._has_followed = np.zeros(len(follower.parts), dtype=bool)
        self.engaged, self._was_silent, self._gave_up = True, False, None

    def disengage(self, reason: str | None = None) -> None:
        """Plan no more. What the controllers already have ends at rest."""
        self.engaged, self._gave_up = False, reason and f"{reason} (engage again to go on)"

    def step(self, now: float, mean_scaling: float | None = None) -> dict[str, tuple[list[str], Window]]:
        """What to send each controller. Call it at the mapping's rate, with the mean scaling since the last call."""
        follower, output = self.follower, self.output
        if not (follower and output):
            return {}
        output.tick(self.robot_time(), self.scaling if mean_scaling is None else mean_scaling)
        if paused := self.scaling < _PAUSED:  # It stands already, and must not finish its plan later.
            output.stop_at(self._reported_set_point(follower, output.set_point))
        if self.engaged and self._follow(follower, output, now):
            return self._windows(follower, output)
        if not self.engaged and output.at_rest:
            self.output, self._left_at = None, None if self._gave_up else output.set_point
        return self._windows(follower, output) if paused else {}

    def _follow(self, follower: Follower, output: OutputStage, now: float) -> bool:
        """One step while engaged. Tells whether the robot may be sent anything."""
        silent = bool(self.robot.silent(follower.names, now, self._mapping.timeout))
        if not silent:
            tolerances = {k: v for each in self.controllers.values() for k, v in each.path_tolerances.items()}
            tolerance = np.array([tolerances.get(name) or math.inf for name in follower.names])
            # Whoever follows the hands' targets may choose other joint angles.
            measured = self.robot.of(follower.names) if self.controllers else output.set_point
            self._error.update(measured, output.set_point, tolerance, now)
        if reason := self._reason_to_disengage(follower, now):
            self.disengage(reason)
            return False
        holds = self._holds(follower, now)
        hold = np.array([part.name in holds for part in follower.parts]) | follower.idle
        self._free_at, self._was_silent = np.where(hold, self._free_at, now), silent
        self._has_followed |= ~hold
        if silent or self.scaling < _PAUSED:
            follower.start(output.set_point)
        else:
            follower.observe_robot(self.robot.positions)
            room, scaling = self._error.room, self.scaling
            output.extend(lambda step: follower.propose(step, hold, scaling), room, scaling, self.robot_time)
        return not silent  # A robot that is not heard may be restarting elsewhere.

    def status(self, now: float) -> Status:
        """As of the last step."""
        follower = self.follower
        if not (self.engaged and follower):
            reason = self._gave_up or self._reason_not_to_engage(now)
            state = State.DISENGAGED if not self.output or self.output.at_rest else State.BRAKING
            return Status(state, f"Disengaged: {reason}" if reason else "Disengaged", {})
        holds = self._holds(follower, now)
        if reason := self._reason_to_hold_all(follower, now):
            return Status(State.HOLDING, f"Holding all joints: {reason}", holds)

        faults = dict(follower.faults)
        blocked = dict(zip(follower.names, self._error.blocked, strict=True))
        for part in follower.parts:
            if joints := listed(part.joints, map(blocked.__getitem__, part.joints)):
                faults[part.name] = f"the robot does not follow with {joints}"
        idle = [part.name for part, is_idle in zip(follower.parts, follower.idle, strict=True) if is_idle]
        return Status.engaged(follower.parts, holds, faults, idle, follower.ramping())

    def warnings(self) -> list[str]:
        """The settings that have no effect, and what cannot be checked."""
        of_controllers = [f"{name} {why}" for name, each in self.controllers.items() for why in each.warnings]
        if not self.controllers:
            of_controllers = [
                "the mapping names no controller: the hands' targets are published, and nothing checked"
            ]
        return (self.follower.warnings if self.follower else []) + of_controllers

    def may_grip(self, now: float) -> bool:
        """Whether the grippers may move."""
        return bool(self.engaged and self.follower and not self._reason_to_hold_all(self.follower, now))

    def robot_time(self) -> float:
        """Seconds on the robot's clock."""
        return self._ros_time() + self.clock.offset

    def observe_description(self, urdf: str) -> None:
        """Take the robot's URDF. With inverse kinematics this can take seconds."""
        if urdf.strip() == self._urdf and self.follower:
            return
        follower: Follower | None
        self._urdf, self.whole_body, self.summary = urdf.strip(), None, ""
        try:
            follower = AngleFollower(urdf, self._mapping) if self._mapping.joints else self._retargeter(urdf)
        except InputError as error:
            follower, self._description_fault = None, str(error)
        if (
            self._mapping.joints
            and follower
            and self.follower
            and follower.limits.each == self.follower.limits.each
        ):
            return
        if self.engaged:
            self.disengage("the robot's URDF changed")
        self.follower, self.output, self._left_at = follower, None, None
        if self.operator.wearer:
            self._take_pose(self.operator.wearer, True)

    def step_whole_body(self, pose: Pose, now: float) -> bool:
        """Advance `whole_body` to the latest pose, and tell whether it may be published."""
        if not (self.whole_body and self.engaged and self.follower):
            return False
        if self._reason_to_hold_all(self.follower, now):
            self.whole_body.hold()
            return False
        self.whole_body.step(self.robot.positions, pose, now)
        return True

    def _retargeter(self, urdf: str) -> Follower:
        # Imported here, so that a mapping of angles starts without MuJoCo.
        from sparse_pose_ros.robot.description.locations import with_srdf
        from sparse_pose_ros.robot.description.urdf import read_description
        from sparse_pose_ros.robot.retargeting.plan import make_plan
        from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
        from sparse_pose_ros.robot.retargeting.whole_body import WholeBody

        mapping = self._mapping
        plan = make_plan(with_srdf(read_description(urdf), mapping.srdf), mapping)
        retargeter = Retargeter(plan, mapping, plan.floats(mapping.base, by_default=False), mapping.listed)
        self.whole_body, self.summary = WholeBody(plan, mapping) if plan.has_legs else None, plan.summary()
        return retargeter

    def _take_pose(self, wearer: Wearer, continues: bool) -> None:
        if self.follower:
            self.follower.observe(wearer, continues)
        if self.whole_body:
            self.whole_body.observe(wearer, continues)

    def _set_point(self, follower: Follower) -> Array:
        """Where the controllers hold the robot. A joint that sags would otherwise drop on engaging."""
        measured, limits = self.robot.of(follower.names), follower.limits
        held = self._reported_set_point(follower, measured if self._left_at is None else self._left_at)
        sag = np.minimum(_MAX_SAG_RAD, _MAX_SAG_SHARE * (limits.upper - limits.lower))
        return np.where(np.abs(measured - held) < sag, held, measured)

    def _reported_set_point(self, follower: Follower, otherwise: Array) -> Array:
        reported = {k: v for each in self.controllers.values() for k, v in each.set_point.items()}
        return np.array(list(map(reported.get, follower.names, otherwise)))

    def _windows(self, follower: Follower, output: OutputStage) -> dict[str, tuple[list[str], Window]]:
        windows, scaling = {}, 0.0 if self.scaling < _PAUSED else self.scaling
        for name, controller in self._mapping.controllers.items():
            joints = list(controller.joints or follower.names)
            own = [follower.names.index(joint) for joint in joints]
            start, times, positions, velocities = output.window(scaling, self.controllers[name].scaling)
            windows[name] = joints, Window(start, times, positions[:, own], velocities[:, own])
        return windows
