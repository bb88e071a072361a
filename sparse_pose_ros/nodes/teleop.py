"""The `teleop` node: the wearer's poses in, commands for ros2_control's controllers out."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.base import LATCHED, BaseNode, Report, run_nodes, waited_since
from sparse_pose_ros.nodes.support.messages import doubles, set_vector
from sparse_pose_ros.nodes.support.operator_topics import OperatorTopics
from sparse_pose_ros.nodes.support.parameters import config_folder
from sparse_pose_ros.nodes.support.pose_topics import pose_of
from sparse_pose_ros.robot.mapping import UNMAPPED, read_mapping
from sparse_pose_ros.robot.session import Command, Session
from sparse_pose_ros.sensing.diagnosis.health import Health, Level

COMMAND_TYPES = {"joint_trajectory": JointTrajectory, "forward_position": Float64MultiArray}
EXAMPLE_MAPPING = "teleop.yaml"

_NEWEST_COMMAND = QoSProfile(depth=1)  # An old command must not wait in a queue.
_RECENT_STATES = QoSProfile(depth=4, reliability=ReliabilityPolicy.BEST_EFFORT)  # A robot may send in parts.


class Teleop(BaseNode):
    """Publishes nothing until its `engage` service is called."""

    def __init__(self) -> None:
        super().__init__("teleop")
        given, robot = self.setting("mapping"), self.setting("robot")
        path = Path(given).expanduser() if given else config_folder() / EXAMPLE_MAPPING
        self._mapping = mapping = UNMAPPED if robot and not given else read_mapping(path)
        self._session = Session(mapping)
        try:
            self._outputs = {
                name: self.create_publisher(
                    COMMAND_TYPES[each.type], mapping.command_topic(name), _NEWEST_COMMAND
                )
                for name, each in mapping.controllers.items()
            }
        except InvalidTopicNameException as error:
            raise InputError(f"{path}: 'robot' and the controllers need ROS names. {error}") from error
        robot_states = mapping.robot_topic("joint_states")
        if self.resolve_topic_name(robot_states) == self.resolve_topic_name("joint_states"):
            raise InputError(
                f"The operator and the robot would share {self.resolve_topic_name(robot_states)}. "
                "Run the operator's graph and this node in a namespace of their own."
            )
        self.create_subscription(JointState, robot_states, self._on_robot, _RECENT_STATES)
        self.create_subscription(
            String, mapping.robot_topic("robot_description"), self._on_description, LATCHED
        )
        self._operator = OperatorTopics(self, self._session.operator, self._on_pose)
        self._reference = self.create_publisher(JointState, "reference/joint_states", _NEWEST_COMMAND)
        self._reference_base = self.create_publisher(PoseStamped, "reference/base_pose", _NEWEST_COMMAND)
        self.create_service(SetBool, "engage", self._on_engage)
        self._prompted_at = -math.inf
        self.create_timer(1 / mapping.rate, self._on_timer)

    def report(self) -> Report:
        well, message = self._session.status(time.monotonic())
        sigmas = self._session.driver.sigmas() if self._session.driver else {}
        values = {f"sigma of {part}": f"{sigma:.3g} rad" for part, sigma in sigmas.items()}
        return {"": (Health(Level.OK if well else Level.WARN, message), values)}

    def _on_pose(self) -> None:
        """Poses that come at the rate of the commands set their pace, so that none waits for the timer."""
        if math.isclose(self._operator.rate, self._mapping.rate, rel_tol=0.01):
            self._prompted_at = time.monotonic()
            self._step()
        if self._reference.get_subscription_count() or self._reference_base.get_subscription_count():
            self._publish_reference()

    def _on_timer(self) -> None:
        if time.monotonic() - self._prompted_at > 1.5 / self._mapping.rate:
            self._step()

    def _step(self) -> None:
        for controller, command in self._session.step(time.monotonic()).items():
            output = self._outputs[controller]
            as_trajectory = output.msg_type is JointTrajectory
            output.publish(
                _trajectory(command) if as_trajectory else Float64MultiArray(data=command.positions)
            )

    def _on_engage(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        now = time.monotonic()
        try:
            if request.data:
                self._session.engage(now)
            else:
                self._session.disengage()
            response.success, response.message = True, self._session.status(now)[1]
        except InputError as error:
            response.message = f"Not engaged: {error}"
        self.get_logger().info(response.message)
        return response

    def _publish_reference(self) -> None:
        body, whole_body = self._operator.body_pose, self._session.whole_body
        if not (body and whole_body and self._session.step_whole_body(time.monotonic())):
            return
        try:
            position, orientation = whole_body.base(pose_of(body))
        except ValueError:
            return  # The body_publisher reports a body_pose that is not finite.
        retargeter, base = whole_body.retargeter, PoseStamped(header=body.header)
        self._reference.publish(
            JointState(header=body.header, name=retargeter.names, position=doubles(retargeter.command))
        )
        set_vector(base.pose.position, position)
        q = base.pose.orientation
        q.w, q.x, q.y, q.z = orientation.tolist()
        self._reference_base.publish(base)

    def _on_robot(self, message: JointState, info: Mapping[str, Any]) -> None:
        waited = max(time.time() - waited_since(info), 0.0)
        self._session.observe_robot(message.name, message.position, time.monotonic() - waited)

    def _on_description(self, message: String) -> None:
        before = self._session.summary
        self._session.observe_description(message.data)
        if self._session.summary not in (before, ""):
            self.get_logger().info(self._session.summary)


def _trajectory(command: Command) -> JointTrajectory:
    """The zero stamp means "start now". A first point at time zero keeps the measured state out of it."""
    start = JointTrajectoryPoint(positions=command.start)
    end = JointTrajectoryPoint(
        positions=command.positions, time_from_start=Duration(seconds=command.duration).to_msg()
    )
    return JointTrajectory(joint_names=command.joints, points=[start, end])


def main() -> int:
    return run_nodes(Teleop)
