"""The ROS nodes. Nothing below them imports rclpy."""

from sparse_pose_ros.errors import require_jazzy

require_jazzy()  # Before any node or launch file fails on an import, with a message that misleads.
