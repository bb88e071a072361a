"""The uncertainty cones as markers for RViz."""

from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL
from sparse_pose_ros.body.uncertainty_shapes import OPACITY, uncertainty_cones, unit_cone

_VERTICES, _TRIANGLES = unit_cone()
_POINTS = [Point(x=x, y=y, z=z) for x, y, z in _VERTICES[_TRIANGLES.ravel()].tolist()]
_LIFETIME = Duration(nanosec=500_000_000)  # So that cones vanish when poses stop.


def uncertainty_markers(pose: Pose, joints: Array, stamp: Time, prefix: str = "") -> MarkerArray:
    """A cone for each limb of the body with T-pose `joints` (24, 3), in the frame of its pelvis link."""
    cones = uncertainty_cones(pose, joints)
    header = Header(stamp=stamp, frame_id=prefix + JOINTS[0])
    tips = (cones.tip @ ROS_FROM_SMPL.T).tolist()
    quaternions = quaternion_from_matrix(ROS_FROM_SMPL @ cones.rotation).tolist()
    markers = []
    for limb, tip, (w, x, y, z), scale, (r, g, b) in zip(
        cones.limbs, tips, quaternions, cones.scale.tolist(), cones.colour.tolist(), strict=True
    ):
        marker = Marker(header=header, ns=prefix + limb, type=Marker.TRIANGLE_LIST, lifetime=_LIFETIME)
        marker.frame_locked = True  # RViz drops a marker that arrives before the transform of its stamp.
        marker.points.extend(_POINTS)  # Assigning would check the type of every point, every time.
        marker.pose.position = Point(x=tip[0], y=tip[1], z=tip[2])
        marker.pose.orientation = Quaternion(w=w, x=x, y=y, z=z)
        marker.scale = Vector3(x=scale[0], y=scale[1], z=scale[2])
        marker.color = ColorRGBA(r=r, g=g, b=b, a=OPACITY)
        markers.append(marker)
    return MarkerArray(markers=markers)
