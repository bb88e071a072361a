"""One of the robot's ros2_control controllers: the commands that it is sent, and what can be found out about it."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.task import Future
from scipy.interpolate import CubicHermiteSpline
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from sparse_pose_ros.nodes.support.messages import doubles, stamp_of
from sparse_pose_ros.nodes.support.polling import RECENT, PolledGroup, take_all
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.teleop.output import Window
from sparse_pose_ros.robot.teleop.supervisor import Supervisor

_NEWEST = QoSProfile(depth=1)  # An old command must not wait in a queue.
_MAX_STREAM_HZ = 1000.0
_CATCH_UP = 1.25
"""How much faster than the plan a stream may run after it was delayed."""


class TrajectoryTopic:
    """For a `joint_trajectory_controller`, which joins the points itself."""

    def __init__(self, node: Node, topic: str) -> None:
        self.publisher = node.create_publisher(JointTrajectory, topic, _NEWEST)

    def send(self, joints: list[str], window: Window, controller_rate: float) -> None:
        """Replace what the controller has."""
        message, start = JointTrajectory(joint_names=joints), window.start or 0.0
        message.header.stamp = stamp_of(int(start) * 10**9 + round(start % 1 * 1e9))
        message.points = [
            JointTrajectoryPoint(
                positions=doubles(position), velocities=doubles(velocity), time_from_start=_duration(at)
            )
            for at, position, velocity in zip(
                window.times.tolist(), window.positions, window.velocities, strict=True
            )
        ]
        self.publisher.publish(message)

    def close(self) -> None:
        """The controller plays the last window to its end by itself."""


class PositionStream:
    """For a `forward_position` controller, which jumps to each command: a thread sends the window in small steps."""

    def __init__(self, node: Node, topic: str, robot_time: Callable[[], float]) -> None:
        self.publisher, self._robot_time = (
            node.create_publisher(Float64MultiArray, topic, _NEWEST),
            robot_time,
        )
        self._path: CubicHermiteSpline | None = None
        self._period, self._closed, self._has_path = 1.0, False, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        sys.setswitchinterval(2e-4)  # By default, the thread could wait 5 ms for its turn.

    def send(self, joints: list[str], window: Window, controller_rate: float) -> None:
        """Replace what is being streamed. Twice the controller's rate leaves none of its cycles without news."""
        self._period = 1 / min(2 * controller_rate, _MAX_STREAM_HZ)
        self._path = CubicHermiteSpline(
            (window.start or 0.0) + window.times, window.positions, window.velocities
        )
        self._has_path.set()

    def close(self) -> None:
        """Return once the last window has been played, so that the robot is at rest."""
        self._closed = True
        self._has_path.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while self._has_path.wait() and not self._closed:
            self._has_path.clear()
            self._play()

    def _play(self) -> None:
        sent_at, due = self._robot_time(), time.monotonic()
        while path := self._path:
            sent_at = max(min(self._robot_time(), sent_at + _CATCH_UP * self._period), path.x[0])
            self.publisher.publish(Float64MultiArray(data=doubles(path(min(sent_at, path.x[-1])))))
            if sent_at >= path.x[-1]:
                return
            due = max(due + self._period, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))


def _duration(seconds: float) -> Duration:
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Duration(sec=sec, nanosec=nanosec)


try:
    from control_msgs.msg import JointTrajectoryControllerState
except ImportError:
    JointTrajectoryControllerState = None

_REPORT_S = 1.5
"""How long to wait for the controller manager's next report, which comes once a second."""
_MOST_UNANSWERED = 30
"""Checks, after which a controller is taken to have no parameters."""
_ONLOOKERS = ("_", "rosbag2_recorder", "foxglove_bridge", "rqt_", "plotjuggler")
"""How the names of nodes begin that listen to commands and move nothing."""


class ControllerLink:
    """Keeps the supervisor's `ControllerState` of this controller up to date, and carries its commands."""

    def __init__(
        self, node: Node, group: PolledGroup, mapping: Mapping, name: str, supervisor: Supervisor
    ) -> None:
        self._node, self._name, self._timeout = node, name.rpartition("/")[2], mapping.timeout
        self.state, topic = supervisor.controllers[name], mapping.command_topic(name)
        takes_trajectories = mapping.controllers[name].type == "joint_trajectory"
        self.commands = (
            TrajectoryTopic(node, topic)
            if takes_trajectories
            else PositionStream(node, topic, supervisor.robot_time)
        )
        self._list, self._get = (
            node.create_client(kind, mapping.robot_topic(f"{name}/{service}"))
            for kind, service in ((ListParameters, "list_parameters"), (GetParameters, "get_parameters"))
        )
        self._cycles, self._was_found = None, False
        self._cycled_at: float | None
        if takes_trajectories and JointTrajectoryControllerState:
            topic = mapping.robot_topic(f"{name}/controller_state")
            self._cycles = group.subscribe(JointTrajectoryControllerState, topic, RECENT)
        self._forget(None)
        self.state.fault = "has not been found yet"

    def poll(self, robot_heard_at: float, slider: float | None) -> float:
        """Read its `controller_state`, and return its mean speed scaling since the last call."""
        state, waiting = self.state, take_all(self._cycles) if self._cycles else []
        before = state.scaling
        if waiting:
            newest = deserialize_message(waiting[-1], JointTrajectoryControllerState)
            state.scaling, self._cycled_at = _scaling(newest), robot_heard_at
            positions = newest.output.positions or newest.reference.positions
            state.set_point = {
                k: v for k, v in zip(newest.joint_names, positions, strict=False) if math.isfinite(v)
            }
            if state.scaling != before:
                each = [_scaling(deserialize_message(raw, JointTrajectoryControllerState)) for raw in waiting]
                return sum(each) / len(each)
        elif self._cycled_at is None:
            initial = self._parameters.get("speed_scaling.initial_scaling_factor", 1.0)
            state.scaling = slider if slider is not None and self._reads_slider else initial
        return state.scaling

    def hear_manager(self, lifecycle_states: dict[str, str]) -> None:
        """Take a controller manager's report. It does not say which robot it is of."""
        if lifecycle := lifecycle_states.get(f"{self._name}.state"):
            self._reported_at[lifecycle] = time.monotonic()

    def check(self, robot_heard_at: float, slider: float | None) -> None:
        """Find out whether it can take commands. Call it a few times a second."""
        topic = self.commands.publisher.topic_name
        listeners = [
            each
            for each in self._node.get_subscriptions_info_by_topic(topic)
            if not each.node_name.startswith(_ONLOOKERS)
        ]
        own = next((each.endpoint_gid for each in listeners if each.node_name == self._name), None)
        if own != self._listener:
            self._forget(own)
        self.state.warnings = []
        self._was_found |= own is not None
        if not ((own if self._was_found else listeners) and self.commands.publisher.get_subscription_count()):
            self.state.fault = f"does not listen on {topic}"
        elif own is None:
            self.state.fault = None
            self.state.warnings = [f"cannot be checked: no node of that name listens on {topic}"]
        else:
            self.state.fault = self._ask() or self._unsuitable(slider) or self._inactive(robot_heard_at)

    def _forget(self, listener: Any) -> None:
        self._listener, self._found_at, self._asked_at = listener, time.monotonic(), -math.inf
        self._parameters: dict[str, Any] = {}
        self._reported_at: dict[str, float] = {}
        self._cycled_at, self._unanswered = None, 0
        self.state.joints, self.state.path_tolerances, self.state.set_point = None, {}, {}

    def _ask(self) -> str | None:
        """Ask for its parameters until they come."""
        if self._parameters:
            return None
        now = time.monotonic()
        if (
            now - self._asked_at > _REPORT_S / 3
            and self._list.service_is_ready()
            and self._get.service_is_ready()
        ):
            self._asked_at = now
            self._list.call_async(ListParameters.Request()).add_done_callback(self._on_names)
        self._unanswered += 1
        if self._unanswered < _MOST_UNANSWERED:
            return "has not told its parameters yet"
        self.state.warnings.append(
            "does not tell its parameters, so its joints and tolerances are not checked"
        )
        return None

    def _on_names(self, answer: Future) -> None:
        names = answer.result().result.names
        values = self._get.call_async(GetParameters.Request(names=names))
        values.add_done_callback(lambda answer: self._on_values(names, answer.result().values))

    def _on_values(self, names: list[str], values: list[Any]) -> None:
        given = self._parameters = dict(zip(names, map(parameter_value_to_python, values), strict=False))
        self.state.joints = list(given["joints"]) if given.get("joints") else None
        self.state.update_rate = given.get("update_rate") or self.state.update_rate
        self.state.takes_some_joints = bool(given.get("allow_partial_joints_goal"))
        tolerances = {
            joint: given.get(f"constraints.{joint}.trajectory") for joint in self.state.joints or ()
        }
        self.state.path_tolerances = {joint: value for joint, value in tolerances.items() if value}

    def _unsuitable(self, slider: float | None) -> str | None:
        if (interface := self._parameters.get("interface_name") or "position") != "position":
            return f"commands {interface}, not position"
        if self._parameters.get("interpolation_method") == "none":
            self.state.warnings.append("has interpolation_method none, so it jumps, whatever the limits are")
        if self._reads_slider and slider is None and not JointTrajectoryControllerState:
            return "has a speed scaling, which cannot be read without the package control_msgs"
        return None

    def _inactive(self, robot_heard_at: float) -> str | None:
        """An active trajectory controller publishes in every cycle. Of the others, only their manager tells."""
        if self._cycled_at is not None:
            return "is not active" if robot_heard_at - self._cycled_at > self._timeout else None
        now = time.monotonic()
        recent = [lifecycle for lifecycle, at in self._reported_at.items() if now - at < _REPORT_S]
        if recent:
            return None if "active" in recent else "is not active"
        if now - self._found_at < _REPORT_S:
            return "has not been reported active yet"
        self.state.warnings.append("may be inactive: no controller manager reports it on /diagnostics")
        return None

    @property
    def _reads_slider(self) -> bool:
        """The second name is that of Universal Robots' `scaled_joint_trajectory_controller`."""
        return any(
            map(self._parameters.get, ("speed_scaling.state_interface", "speed_scaling_interface_name"))
        )


def _scaling(message: Any) -> float:
    scaling = getattr(message, "speed_scaling_factor", 1.0)  # Older control_msgs have none.
    return scaling if scaling >= 0 else 0.0
