"""Prints both elbows with their uncertainty. Run it beside the demo."""

import contextlib
import math

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

from sparse_pose_ros.msg import JointStateWithCovariance


class Elbows(Node):
    def __init__(self) -> None:
        super().__init__("elbows")
        self.create_subscription(JointStateWithCovariance, "joint_states_with_covariance", self.on_pose, 1)

    def on_pose(self, message: JointStateWithCovariance) -> None:
        names, parts = message.state.name, []
        for name in ("left_elbow_flexion", "right_elbow_flexion"):
            index = names.index(name)
            angle = message.state.position[index]
            sigma = math.sqrt(message.covariance[index * len(names) + index])
            parts.append(f"{name} {math.degrees(angle):4.0f}° ± {math.degrees(sigma):2.0f}°")
        self.get_logger().info("   ".join(parts), throttle_duration_sec=0.25)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Elbows())
    rclpy.try_shutdown()
