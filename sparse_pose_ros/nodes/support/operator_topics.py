"""The topics from which the teleop node learns about its operator."""

import time
from collections.abc import Callable

import numpy as np
from sensor_msgs.msg import Joy
from std_msgs.msg import Bool, String

from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.msg import BodyPose, EstimatorInfo, ImuFrame, JointStateWithCovariance
from sparse_pose_ros.nodes.support.base import LATCHED, NEWEST, BaseNode
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.nodes.support.polling import PolledGroup, take_all
from sparse_pose_ros.nodes.support.pose_topics import PositionCovariances
from sparse_pose_ros.robot.mapping import DeadMan
from sparse_pose_ros.robot.teleop.operator import Operator
from sparse_pose_ros.sensing.sites import SITES

_LATELY_S = 1.0
_WAIT_S, _MOST_WAITS = 0.0005, 8


class OperatorTopics:
    """Keeps `operator` up to date, and calls `taken` after each pose. Unless `group.awake`, poses wait for `poll`.

    Joint angles say nothing of their epoch or their sensors. While `body_pose` and `imu_frame` are published, the
    angles wait for those of the same instant, so that the first pose after a change is known for what it is. If
    that takes more than a few milliseconds, they are taken when the next angles come.
    """

    def __init__(
        self, node: BaseNode, operator: Operator, dead_man: DeadMan | None, taken: Callable[[], None]
    ) -> None:
        self._node, self._operator, self._taken = node, operator, taken
        self.body_pose: BodyPose | None = None
        """The latest."""
        self.rate = 0.0
        """The estimator's poses per second, once it is known."""
        self._last: dict[str, tuple[float, float]] = {}
        """The last stamp of `body_pose` and of `imu_frame`, and when it came."""
        self._waiting: JointStateWithCovariance | None = None
        node.create_subscription(String, "calibration_state", self._on_calibration, LATCHED)
        node.create_subscription(String, "calibration_doubt", self._on_doubt, LATCHED)
        node.create_subscription(EstimatorInfo, "estimator_info", self._on_estimator, LATCHED)
        self.group, asleep = PolledGroup(node), PolledGroup(node)
        self._angles = self.group.subscribe(
            JointStateWithCovariance, "joint_states_with_covariance", NEWEST, self._on_angles
        )
        self._companions = [
            asleep.subscribe(ImuFrame, "imu_frame", NEWEST, self._on_frame),
            asleep.subscribe(BodyPose, "body_pose", NEWEST, self._on_body_pose),
        ]
        self._spread: PositionCovariances | None = None
        if dead_man:
            self._button = dead_man.button
            node.create_subscription(
                Bool if self._button is None else Joy, dead_man.topic, self._on_switch, NEWEST
            )

    def follow_position_covariance(self) -> None:
        """From now on. Only a humanoid has limbs to weigh by it."""
        self._spread = self._spread or PositionCovariances(self._node)

    def poll(self) -> None:
        """Take the newest pose."""
        for message in take_all(self._angles):
            self._on_angles(message)

    def _on_angles(self, message: JointStateWithCovariance) -> None:
        earlier, stamp = self._waiting, seconds_of(message.state.header.stamp)
        for _ in range(_MOST_WAITS):
            if complete := self._poll_companions(stamp):
                break
            time.sleep(_WAIT_S)
        self._waiting = None if complete else message
        if pose := message if complete else earlier:
            self._take(pose)

    def _poll_companions(self, stamp: float) -> bool:
        """Tells whether those of this stamp have come."""
        now = time.monotonic()
        for subscription in self._companions:
            for message in take_all(subscription):
                self._last[subscription.topic] = seconds_of(message.header.stamp), now
                subscription.callback(message)
        return all(last >= stamp or now - heard > _LATELY_S for last, heard in self._last.values())

    def _on_body_pose(self, message: BodyPose) -> None:
        self.body_pose = message
        self._operator.observe_epoch(message.epoch, seconds_of(message.header.stamp))

    def _take(self, message: JointStateWithCovariance) -> None:
        state, stamp = message.state, seconds_of(message.state.header.stamp)
        positions, covariance = np.asarray(state.position), np.asarray(message.covariance)
        self._operator.position_covariance = self._spread.at(stamp) if self._spread else None
        self._operator.observe_pose(
            state.name, positions, covariance, stamp, self._node.now() - stamp, time.monotonic()
        )
        self._taken()

    def _on_frame(self, message: ImuFrame) -> None:
        if len(message.valid) == len(message.sensors) and SITES.keys() >= set(message.sensors):
            self._operator.observe_sensors(
                sensing_of(message.sensors, np.array(message.valid)), time.monotonic()
            )

    def _on_switch(self, message: Bool | Joy) -> None:
        pressed = message.data if self._button is None else any(message.buttons[self._button :][:1])
        self._operator.observe_dead_man(pressed, time.monotonic())

    def _on_calibration(self, message: String) -> None:
        self._operator.calibrated = message.data == "calibrated"

    def _on_doubt(self, message: String) -> None:
        self._operator.doubt = message.data

    def _on_estimator(self, message: EstimatorInfo) -> None:
        self.rate = message.rate
        self._operator.observe_estimator(message.rate, message.look_ahead, time.monotonic())
