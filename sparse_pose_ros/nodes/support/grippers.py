"""A gripper that follows a button, a trigger or a number."""

import math
from typing import Any

from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import Joy
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.base import NEWEST
from sparse_pose_ros.robot.mapping import Gripper, Mapping

_LEAST_CHANGE, _LEAST_PERIOD_S = 0.02, 0.1
_ACTIONS = {"gripper_command": "GripperCommand", "parallel_gripper_command": "ParallelGripperCommand"}


class GripperLink:
    """Only a change of the input moves it, so that engaging does not drop what it holds."""

    def __init__(self, node: Node, mapping: Mapping, controller: str, gripper: Gripper) -> None:
        self._name, self._gripper = controller, gripper
        self._wanted = self._sent = math.nan
        """From 0, open, to 1."""
        self._sent_at, self._problem = -math.inf, ""
        is_joy = gripper.button is not None or gripper.axis is not None
        node.create_subscription(Joy if is_joy else Float64, gripper.topic, self._on_input, NEWEST)
        self._output: Any
        if gripper.type in _ACTIONS:
            try:
                from control_msgs import action

                self._action = getattr(action, _ACTIONS[gripper.type])
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"The gripper {controller} needs the ROS package control_msgs: {error}."
                ) from error
            self._output = ActionClient(node, self._action, mapping.robot_topic(f"{controller}/gripper_cmd"))
        elif gripper.type == "joint_trajectory":
            topic = mapping.robot_topic(f"{controller}/joint_trajectory")
            self._output = node.create_publisher(JointTrajectory, topic, 1)
        else:
            self._output = node.create_publisher(
                Float64MultiArray, mapping.robot_topic(f"{controller}/commands"), 1
            )

    def warnings(self) -> list[str]:
        """Why it would not move."""
        is_action = self._gripper.type in _ACTIONS
        listens = self._output.server_is_ready() if is_action else self._output.get_subscription_count()
        problem = self._problem if listens else f"does not listen as a {self._gripper.type} controller"
        return [f"the gripper {self._name} {problem}"] if problem else []

    def step(self, may_move: bool, now: float) -> None:
        """Send the latest command, if it is a new one. `now` is on a steady clock, in seconds."""
        change = abs(self._wanted - self._sent)
        if not may_move or math.isnan(change):
            self._sent = self._wanted
        elif (
            change > _LEAST_CHANGE or (change and self._wanted in (0, 1))
        ) and now - self._sent_at > _LEAST_PERIOD_S:
            self._sent, self._sent_at = self._wanted, now
            self._send(
                self._gripper.open + self._wanted * (self._gripper.closed - self._gripper.open), change
            )

    def _send(self, position: float, change: float) -> None:
        gripper = self._gripper
        if gripper.type == "forward_position":
            self._output.publish(Float64MultiArray(data=[position]))
        elif gripper.type == "joint_trajectory":
            duration = Duration(seconds=max(change * gripper.closing_time, _LEAST_PERIOD_S)).to_msg()
            point = JointTrajectoryPoint(positions=[position], time_from_start=duration)
            self._output.publish(JointTrajectory(joint_names=[gripper.joint], points=[point]))
        else:
            goal = self._action.Goal()
            if gripper.type == "gripper_command":
                goal.command.position, goal.command.max_effort = position, gripper.max_effort or 0.0
            else:
                goal.command.name, goal.command.position = [gripper.joint], [position]
                goal.command.effort = [gripper.max_effort] if gripper.max_effort else []
            self._output.send_goal_async(goal).add_done_callback(self._on_answer)

    def _on_answer(self, answer: Any) -> None:
        self._problem = "" if answer.result().accepted else "refused its last command"

    def _on_input(self, message: Joy | Float64) -> None:
        button, axis = self._gripper.button, self._gripper.axis
        try:  # A gamepad's trigger goes from 1 to −1.
            value = (
                message.buttons[button]
                if button is not None
                else message.data
                if axis is None
                else (1 - message.axes[axis]) / 2
            )
        except IndexError:
            self._problem = f"has no such button or axis on {self._gripper.topic}"
            return
        if math.isfinite(value):
            self._wanted = min(max(float(value), 0.0), 1.0)
