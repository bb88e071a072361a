"""Where copies of the first release's launch files import `launch_description` from."""

from sparse_pose_ros.nodes.launch.description import launch_description

__all__ = ["launch_description"]
