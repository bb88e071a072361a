"""Full-body pose with uncertainty from a few body-worn IMUs."""

from pkgutil import extend_path

# A ROS build generates `sparse_pose_ros.msg` elsewhere; without this, the source folder would hide it.
__path__ = extend_path(__path__, __name__)
