"""The `teleop` node: human joint angles in, commands for ros2_control's controllers out."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.msg import EstimatorInfo, JointStateWithCovariance
from sparse_pose_ros.nodes.support.base import LATCHED, BaseNode, Report, run_nodes, waited_since
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.nodes.support.parameters import config_folder
from sparse_pose_ros.robot.mapping import read_mapping
from sparse_pose_ros.robot.session import Command, Session
from sparse_pose_ros.sensing.diagnosis.health import Health, Level

COMMAND_TYPES = {"joint_trajectory": JointTrajectory, "forward_position": Float64MultiArray}
EXAMPLE_MAPPING = "teleop.yaml"

# Neither an old pose nor an old command may wait in a queue.
_NEWEST_POSE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_NEWEST_COMMAND = QoSProfile(depth=1)
_RECENT_STATES = QoSProfile(depth=4, reliability=ReliabilityPolicy.BEST_EFFORT)  # A robot may send in parts.


class Teleop(BaseNode):
    """Publishes nothing until its `engage` service is called."""

    def __init__(self) -> None:
        super().__init__("teleop")
        given = self.setting("mapping")
        path = Path(given).expanduser() if given else config_folder() / EXAMPLE_MAPPING
        self._mapping = mapping = read_mapping(path)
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
        self.create_subscription(
            JointStateWithCovariance, "joint_states_with_covariance", self._on_pose, _NEWEST_POSE
        )
        self.create_subscription(String, "calibration_state", self._on_calibration, LATCHED)
        self.create_subscription(EstimatorInfo, "estimator_info", self._on_estimator, LATCHED)
        self.create_service(SetBool, "engage", self._on_engage)
        self.create_timer(1 / mapping.rate, self._step)

    def report(self) -> Report:
        well, message = self._session.status(time.monotonic())
        sigmas = zip(self._mapping.joints, self._session.operator.sigma, strict=True)
        values = {f"sigma of {joint}": f"{sigma:.3g} rad" for joint, sigma in sigmas}
        return {"": (Health(Level.OK if well else Level.WARN, message), values)}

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

    def _on_pose(self, message: JointStateWithCovariance) -> None:
        state, stamp = message.state, seconds_of(message.state.header.stamp)
        positions, covariance = np.asarray(state.position), np.asarray(message.covariance)
        self._session.operator.observe_pose(
            state.name, positions, covariance, stamp, self.now() - stamp, time.monotonic()
        )

    def _on_robot(self, message: JointState, info: Mapping[str, Any]) -> None:
        waited = max(time.time() - waited_since(info), 0.0)
        self._session.observe_robot(message.name, message.position, time.monotonic() - waited)

    def _on_description(self, message: String) -> None:
        self._session.observe_description(message.data)

    def _on_calibration(self, message: String) -> None:
        self._session.operator.calibrated = message.data == "calibrated"

    def _on_estimator(self, message: EstimatorInfo) -> None:
        self._session.operator.observe_estimator(message.rate, message.look_ahead, time.monotonic())


def _trajectory(command: Command) -> JointTrajectory:
    """The zero stamp means "start now". A first point at time zero keeps the measured state out of it."""
    start = JointTrajectoryPoint(positions=command.start)
    end = JointTrajectoryPoint(
        positions=command.positions, time_from_start=Duration(seconds=command.duration).to_msg()
    )
    return JointTrajectory(joint_names=command.joints, points=[start, end])


def main() -> int:
    return run_nodes(Teleop)
