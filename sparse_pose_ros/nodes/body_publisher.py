"""The `body_publisher` node: poses in; joint states, transforms, the URDF and markers out."""

import math
import time

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Quaternion, Vector3
from sensor_msgs.msg import JointState
from std_msgs.msg import ColorRGBA, Header, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, rest_joints
from sparse_pose_ros.body.uncertainty_shapes import OPACITY, uncertainty_cones, unit_cone
from sparse_pose_ros.formats.poses.messages import StateMessages
from sparse_pose_ros.msg import JointStateWithCovariance
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.executor import MessageExecutor
from sparse_pose_ros.nodes.support.pose_topics import RCLPY, PoseSubscription, Received
from sparse_pose_ros.sensing.health import Health, Level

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


_STALE = 0.5
_MARKER_PERIOD = 0.06
_RESIZE_M, _RESIZE_PERIOD_S = 0.005, 5.0


class BodyPublisher(BaseNode):
    """Publishes once per pose, with the pose's stamp. Beyond `joint_states`, only what has a subscriber."""

    def __init__(self, subscribe: bool = True) -> None:
        super().__init__("body_publisher")
        self._prefix = self.setting("frame_prefix")
        self._messages = StateMessages(RCLPY, rest_joints(self.setting("height")), self._prefix)
        self._states = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._covariances = self.create_publisher(
            JointStateWithCovariance, "joint_states_with_covariance", RELIABLE
        )
        self._tf = self.create_publisher(TFMessage, "/tf", RELIABLE)
        self._markers = self.create_publisher(MarkerArray, "markers", 2)
        self._description = self.create_publisher(String, "robot_description", LATCHED)
        self._tf_static = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._heard = self._marked = self._resized = -math.inf
        self._static_due = math.inf
        self._describe()
        self._poses = PoseSubscription(self, "body_pose", self._on_pose) if subscribe else None

    def take(self, pose: Pose, stamp: Time, epoch: int) -> None:
        """Publish a finite pose, unless a later one has been."""
        messages = self._messages
        if not messages.is_new(pose, epoch):
            return
        messages.update(pose, stamp, epoch)
        if self._resize(pose) or messages.joint_names != self._described:
            self._describe()
            self._static_due = time.monotonic() + _STALE
        self._states.publish(messages.joint_state)
        self._heard = time.monotonic()
        if self._covariances.get_subscription_count():
            self._covariances.publish(messages.joint_state_with_covariance())
        if self._tf.get_subscription_count():
            self._tf.publish(messages.transforms())
        if self._heard - self._marked > _MARKER_PERIOD and self._markers.get_subscription_count():
            self._marked = self._heard
            self._markers.publish(uncertainty_markers(pose, messages.joints, stamp, self._prefix))

    def report(self) -> Report:
        now = time.monotonic()
        if now > self._static_due:
            # In tf2 the last word on a link wins. Said again, it outlasts any /tf that was still queued.
            self._static_due = math.inf
            self._tf_static.publish(self._messages.static_transforms())
        if self._poses and now - self._poses.refusal[0] < 1:
            health = Health(Level.ERROR, f"refused a body_pose {self._poses.refusal[1]}")
        elif self._heard == -math.inf:
            health = Health(Level.OK, "waiting for the first pose")
        elif now - self._heard > _STALE:
            health = Health(Level.WARN, "no poses arrive on body_pose, so nothing is published")
        else:
            health = Health(Level.OK, "publishing")
        return {"": (health, {})}

    def _on_pose(self, received: Received) -> None:
        if time.time() - received.since < _STALE:
            self.take(received.pose, received.stamp, received.epoch)

    def _resize(self, pose: Pose) -> bool:
        """Take on the pose's own skeleton, but seldom: every new URDF makes a viewer build the body again."""
        if pose.joints is None or time.monotonic() - self._resized < _RESIZE_PERIOD_S:
            return False
        if changed := bool(np.abs(pose.joints - self._messages.joints).max() > _RESIZE_M):
            self._resized = time.monotonic()
            self._messages.resize(pose.joints)
        return changed

    def _describe(self) -> None:
        """Publish the URDF and the fixed transforms, which change with the body's size and its moving joints."""
        self._described = self._messages.joint_names
        self._description.publish(self._messages.description())
        self._tf_static.publish(self._messages.static_transforms())


def main() -> int:
    return run_nodes(BodyPublisher, MessageExecutor)
