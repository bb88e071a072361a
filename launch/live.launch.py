"""Real sensors, described by config:=YAML, to a moving body."""

from launch import LaunchDescription
from sparse_pose_ros.nodes.launch.description import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("live")
