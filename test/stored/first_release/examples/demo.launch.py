"""The demo: simulated sensors, or a recording, to a moving body."""

from launch import LaunchDescription
from sparse_pose_ros.nodes.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("demo")
