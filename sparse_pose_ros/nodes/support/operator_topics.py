"""The topics from which the teleop node learns about its operator."""

import math
import time
from collections.abc import Callable

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.msg import BodyPose, EstimatorInfo, ImuFrame, JointStateWithCovariance
from sparse_pose_ros.nodes.support.base import LATCHED, BaseNode
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.robot.human import Operator
from sparse_pose_ros.sensing.sites import SITES

_NEWEST = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT
)  # An old pose must not wait in a queue.
_LATELY = 1.0


class OperatorTopics:
    """Keeps `operator` up to date, and calls `taken` after each pose.

    Joint angles carry no epoch. While `body_pose` is published, they wait for its message of the same instant, so
    that the first pose of a new epoch is known for what it is.
    """

    def __init__(self, node: BaseNode, operator: Operator, taken: Callable[[], None]) -> None:
        self._node, self._operator, self._taken = node, operator, taken
        self.body_pose: BodyPose | None = None
        """The latest."""
        self.rate = 0.0
        """The estimator's poses per second, once it is known."""
        self._body_heard = -math.inf
        self._waiting: JointStateWithCovariance | None = None
        node.create_subscription(ImuFrame, "imu_frame", self._on_frame, _NEWEST)
        node.create_subscription(BodyPose, "body_pose", self._on_body_pose, _NEWEST)
        node.create_subscription(
            JointStateWithCovariance, "joint_states_with_covariance", self._on_angles, _NEWEST
        )
        node.create_subscription(String, "calibration_state", self._on_calibration, LATCHED)
        node.create_subscription(String, "calibration_doubt", self._on_doubt, LATCHED)
        node.create_subscription(EstimatorInfo, "estimator_info", self._on_estimator, LATCHED)

    def _on_angles(self, message: JointStateWithCovariance) -> None:
        self._take_waiting()
        self._waiting = message
        if time.monotonic() - self._body_heard > _LATELY or self._has_epoch(message):
            self._take_waiting()

    def _on_body_pose(self, message: BodyPose) -> None:
        self.body_pose, self._body_heard = message, time.monotonic()
        self._operator.observe_epoch(message.epoch, seconds_of(message.header.stamp))
        if self._waiting and self._has_epoch(self._waiting):
            self._take_waiting()

    def _has_epoch(self, message: JointStateWithCovariance) -> bool:
        return bool(
            self.body_pose
            and seconds_of(self.body_pose.header.stamp) >= seconds_of(message.state.header.stamp)
        )

    def _take_waiting(self) -> None:
        message, self._waiting = self._waiting, None
        if message:
            state, stamp = message.state, seconds_of(message.state.header.stamp)
            positions, covariance = np.asarray(state.position), np.asarray(message.covariance)
            age = self._node.now() - stamp
            self._operator.observe_pose(state.name, positions, covariance, stamp, age, time.monotonic())
            self._taken()

    def _on_frame(self, message: ImuFrame) -> None:
        if len(message.valid) == len(message.sensors) and SITES.keys() >= set(message.sensors):
            self._operator.observe_sensors(
                sensing_of(message.sensors, np.array(message.valid)), time.monotonic()
            )

    def _on_calibration(self, message: String) -> None:
        self._operator.calibrated = message.data == "calibrated"

    def _on_doubt(self, message: String) -> None:
        self._operator.doubt = message.data

    def _on_estimator(self, message: EstimatorInfo) -> None:
        self.rate = message.rate
        self._operator.observe_estimator(message.rate, message.look_ahead, time.monotonic())
