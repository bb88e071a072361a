import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, rest_joints, still_pose
from sparse_pose_ros.nodes.body_publisher import uncertainty_markers


def test_cones_hang_from_the_joints_in_the_pelvis_link_and_the_unsure_one_is_red():
    covariance = np.tile(np.eye(3) * np.radians(3) ** 2, (15, 1, 1))
    covariance[ESTIMATED_JOINTS.index("left_shoulder"), 1, 1] = np.radians(25) ** 2  # Fore and aft.
    pose = Pose(0.0, still_pose("n")[ESTIMATED], covariance)
    sent = uncertainty_markers(pose, rest_joints(), Time(sec=7), "a/")
    markers = {m.ns: m for m in deserialize_message(serialize_message(sent), MarkerArray).markers}

    assert len(markers) == 8
    for name, marker in markers.items():
        assert (marker.header.frame_id, marker.header.stamp.sec) == ("a/pelvis", 7)
        assert marker.type == Marker.TRIANGLE_LIST and len(marker.points) == 96
        assert (marker.color.r > marker.color.g) == (name == "a/left_shoulder")
    marker = markers["a/left_shoulder"]
    p, q = marker.pose.position, marker.pose.orientation
    axes = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix()
    assert [p.x, p.y, p.z] == pytest.approx([-0.02, 0.19, 0.45])
    assert axes[:, 2] == pytest.approx([0, 0, -1])
    assert abs(axes[0, 0]) == pytest.approx(1)
    assert np.degrees(np.arctan2(marker.scale.x, marker.scale.z)) == pytest.approx(25 * 2.146, abs=0.1)
