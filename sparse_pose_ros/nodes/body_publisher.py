"""The `body_publisher` node: poses in; joint states, transforms, the URDF and markers out."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from sparse_pose_ros.body import robot_state
from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of, angles_with_covariance
from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import rest_joints
from sparse_pose_ros.body.urdf import human_urdf
from sparse_pose_ros.msg import BodyPose, JointStateWithCovariance
from sparse_pose_ros.nodes.support import messages
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, BaseNode, Report, run_nodes, waited_since
from sparse_pose_ros.nodes.support.markers import uncertainty_markers
from sparse_pose_ros.sensing.diagnosis.health import Health, Level

_STALE = 0.5
_MARKER_PERIOD = 0.06


class BodyPublisher(BaseNode):
    """Publishes once per pose, with the pose's stamp. Beyond `joint_states`, only what has a subscriber."""

    def __init__(self, subscribe: bool = True) -> None:
        super().__init__("body_publisher")
        self._prefix = self.setting("frame_prefix")
        self._joints = rest_joints(self.setting("height"))
        self._states = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._covariances = self.create_publisher(
            JointStateWithCovariance, "joint_states_with_covariance", RELIABLE
        )
        self._tf = self.create_publisher(TFMessage, "/tf", RELIABLE)
        self._markers = self.create_publisher(MarkerArray, "markers", 2)
        self._message = JointStateWithCovariance(state=JointState(name=list(ANGLE_NAMES)))
        self._transforms = self._links(
            robot_state.MOVING_LINKS, robot_state.moving_translations(self._joints)
        )
        self._last: tuple[int, float, Array] | None = None
        self._heard = self._refused = self._marked = -math.inf
        description = human_urdf(self._joints, self._prefix)
        self.create_publisher(String, "robot_description", LATCHED).publish(String(data=description))
        fixed = self._links(robot_state.FIXED_LINKS, robot_state.fixed_translations(self._joints))
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(fixed)
        if subscribe:
            self.create_subscription(BodyPose, "body_pose", self._on_pose, RELIABLE)

    def take(self, pose: Pose, stamp: Time, epoch: int) -> None:
        """Publish a finite pose."""
        self._publish(pose.time, pose.rotations, lambda: pose, stamp, epoch)

    def _publish(
        self, seconds: float, rotations: Array, whole: Callable[[], Pose], stamp: Time, epoch: int
    ) -> None:
        """`joint_states` goes out before the `whole` pose is even read."""
        angles = angles_of(rotations)
        velocity = np.zeros(len(angles))
        if self._last and self._last[0] == epoch:
            if seconds <= self._last[1]:
                return
            velocity = robot_state.angle_velocities(self._last[2], angles, seconds - self._last[1])
        self._last, self._heard = (epoch, seconds, angles), time.monotonic()
        state = self._message.state
        state.header.stamp, state.position, state.velocity = (
            stamp,
            messages.doubles(angles),
            messages.doubles(velocity),
        )
        self._states.publish(state)
        if self._covariances.get_subscription_count():
            blocks = angles_with_covariance(rotations, whole().covariance)[1]
            self._message.covariance = messages.doubles(robot_state.full_covariance(blocks))
            self._covariances.publish(self._message)
        if self._tf.get_subscription_count():
            self._publish_transforms(whole(), angles, stamp)
        if self._heard - self._marked > _MARKER_PERIOD and self._markers.get_subscription_count():
            self._marked = self._heard
            self._markers.publish(uncertainty_markers(whole(), self._joints, stamp, self._prefix))

    def report(self) -> Report:
        now = time.monotonic()
        if now - self._refused < 1:
            return {"": (Health(Level.ERROR, "refused a body_pose that is not finite"), {})}
        if self._last and now - self._heard > _STALE:
            return {"": (Health(Level.WARN, "no poses arrive on body_pose, so nothing is published"), {})}
        return {"": (Health(Level.OK, "publishing" if self._last else "waiting for the first pose"), {})}

    def _on_pose(self, message: BodyPose, info: Mapping[str, Any]) -> None:
        q, p = message.root.orientation, message.root.position
        total = (
            message.rotations.dot(message.rotations)
            + message.covariance.dot(message.covariance)
            + p.x
            + p.y
            + p.z
        )
        if not (math.isfinite(total) and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2):
            self._refused = time.monotonic()
        elif time.time() - waited_since(info) < _STALE:
            stamp, rotations = message.header.stamp, message.rotations.reshape(-1, 3, 3)
            self._publish(
                messages.seconds_of(stamp), rotations, lambda: messages.pose_of(message), stamp, message.epoch
            )

    def _links(self, links: list[tuple[str, str]], translations: Array) -> TFMessage:
        message = TFMessage(
            transforms=[TransformStamped(child_frame_id=self._prefix + child) for _, child in links]
        )
        for transform, (parent, _), translation in zip(message.transforms, links, translations, strict=True):
            transform.header.frame_id = self._prefix + parent
            messages.set_vector(transform.transform.translation, translation)
        return message

    def _publish_transforms(self, pose: Pose, angles: Array, stamp: Time) -> None:
        assert pose.world_from_root is not None and pose.position is not None
        quaternions = [
            robot_state.one_root_quaternion(pose.world_from_root),
            *robot_state.angle_quaternions(angles).tolist(),
        ]
        transforms = self._transforms.transforms
        for transform, quaternion in zip(transforms, quaternions, strict=True):
            transform.header.stamp = stamp
            q = transform.transform.rotation
            q.x, q.y, q.z, q.w = quaternion
        messages.set_vector(transforms[0].transform.translation, pose.position)
        self._tf.publish(self._transforms)


def main() -> int:
    return run_nodes(BodyPublisher)
