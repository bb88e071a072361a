"""The yardstick for latency: nodes with the real graph's topics and messages, whose callbacks do nothing.

Run as `python -m sparse_pose_ros.evaluation.empty_graph ROLE --ros-args ...`.
"""

import sys
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES
from sparse_pose_ros.msg import BodyPose, ImuFrame
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, RELIABLE, BaseNode, run_nodes
from sparse_pose_ros.nodes.support.messages import doubles
from sparse_pose_ros.sensing.sites import SIX_SENSORS

ROLES = ("calibrator", "estimator", "body_publisher")


class Relay(BaseNode):
    """Sends a ready-made message with the stamp of the one that came, or of the last of the six."""

    create_publisher = Node.create_publisher  # rclpy as it comes.

    def __init__(self, role: str) -> None:
        super().__init__(role)
        count, angles = len(SIX_SENSORS), doubles(np.zeros(len(ANGLE_NAMES)))
        frame = ImuFrame(
            sensors=list(SIX_SENSORS), valid=[True] * count, orientation=doubles(np.zeros(9 * count))
        )
        frame.acceleration = frame.angular_velocity = doubles(np.zeros(3 * count))
        stages: list[tuple[Any, list[str]]] = [
            (Imu(), [f"imu/{sensor}/data" for sensor in SIX_SENSORS]),
            (frame, ["imu_frame"]),
            (BodyPose(), ["body_pose"]),
            (JointState(name=list(ANGLE_NAMES), position=angles, velocity=angles), ["joint_states"]),
        ]
        (incoming, topics), (self._message, outgoing) = stages[ROLES.index(role) :][:2]
        self._publisher = self.create_publisher(type(self._message), outgoing[0], RELIABLE)
        self._expected = len(topics)
        self._counts: dict[int, int] = {}
        for topic in topics:
            self.create_subscription(
                type(incoming), topic, self._relay, ANY_PUBLISHER if len(topics) > 1 else RELIABLE
            )

    def _relay(self, message: Any) -> None:
        stamp = message.header.stamp
        key = stamp.sec * 10**9 + stamp.nanosec
        self._counts[key] = self._counts.get(key, 0) + 1
        if self._counts[key] == self._expected:
            del self._counts[key]
            self._message.header.stamp = stamp
            self._publisher.publish(self._message)


if __name__ == "__main__":
    sys.exit(run_nodes(lambda: Relay(sys.argv[1])))
