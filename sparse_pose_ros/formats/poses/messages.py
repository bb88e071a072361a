"""What the live topics say about a pose. The nodes and the bag writer both build their messages here.

rclpy and rosbags each have their own message classes with the same fields, so the caller supplies them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparse_pose_ros.body import robot_state
from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angle_covariance, angle_names, angles_of
from sparse_pose_ros.body.pose import Pose, estimated_joints
from sparse_pose_ros.body.robot_state import WORLD_FRAME, Connection
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, JOINTS
from sparse_pose_ros.body.urdf import human_urdf

EXTENDED = "_extended"
"""Added to the name of a topic of BodyPose, it names the topic of the same poses as ExtendedBodyPose."""
POSITION_COVARIANCE = "position_covariance"


class MessageLibrary(NamedTuple):
    """The two things in which rclpy and rosbags differ."""

    new: Callable[[str], Any]
    """An empty message of a type such as `sensor_msgs/msg/JointState`."""
    doubles: Callable[[Array], Any]
    """An array's numbers as the value of a float64[] field."""


def set_vector(field: Any, values: Array) -> None:
    """Fill a Vector3 or a Point."""
    field.x, field.y, field.z = values.tolist()


def _set_quaternion(field: Any, values: Sequence[float]) -> None:
    field.w, field.x, field.y, field.z = values


class PoseMessages:
    """The messages of `body_pose` and its extended twin. They are written anew by each `update`."""

    def __init__(self, library: MessageLibrary, prefix: str = "") -> None:
        self._doubles = library.doubles
        self.extended = library.new("sparse_pose_ros/msg/ExtendedBodyPose")
        self.plain = self.extended.pose
        self.plain.header.frame_id = prefix + WORLD_FRAME
        self._spread = library.new("sparse_pose_ros/msg/PositionCovariance")
        self._spread.header.frame_id = prefix + WORLD_FRAME

    def update(self, pose: Pose, stamp: Any, epoch: int) -> None:
        """Describe a pose whose root, position and contacts are given."""
        assert pose.world_from_root is not None and pose.position is not None
        plain, extended = self.plain, self.extended
        plain.header.stamp, plain.epoch = stamp, epoch
        set_vector(plain.root.position, pose.position)
        _set_quaternion(plain.root.orientation, robot_state.root_quaternion(pose.world_from_root).tolist())
        plain.rotations[:] = pose.rotations.ravel()
        plain.covariance[:] = pose.covariance.ravel()
        plain.foot_contacts[:] = pose.contacts
        plain.rest_joints = self._optional(pose.joints)
        extended.extra_joints = list(pose.extra_joints)
        extended.extra_rotations = self._optional(pose.extra_rotations)
        extended.extra_covariance = self._optional(pose.extra_covariance)

    def position_covariance(self, covariance: Array, stamp: Any) -> Any:
        """The message of that topic."""
        self._spread.header.stamp, self._spread.covariance[:] = stamp, covariance.ravel()
        return self._spread

    def _optional(self, values: Array | None) -> Any:
        return self._doubles(np.empty(0) if values is None else values)


class StateMessages:
    """The body as a robot: its URDF, and the joint states and transforms of the pose last given to `update`.

    The body has the T-pose `joints` (24, 3). A message is valid until the next `update`.
    """

    def __init__(self, library: MessageLibrary, joints: Array, prefix: str = "") -> None:
        self._library, self.joints, self._prefix = library, joints, prefix
        self._uncertain = library.new("sparse_pose_ros/msg/JointStateWithCovariance")
        self.joint_state = self._uncertain.state
        self._pose: Pose | None = None
        self._epoch: int | None = None
        self._time = 0.0
        self._angles = self._covariance = np.empty(0)
        self._articulate(ESTIMATED_JOINTS)

    def resize(self, joints: Array) -> None:
        """The body has this T-pose from now on."""
        self.joints = joints
        self._articulate(self.joint_names)

    def is_new(self, pose: Pose, epoch: int) -> bool:
        """Whether the pose is later than the last one, or begins another epoch."""
        return epoch != self._epoch or pose.time > self._time

    def update(self, pose: Pose, stamp: Any, epoch: int) -> None:
        """Describe a pose that `is_new`. Velocities are zero in an epoch's first pose, and in a joint's."""
        names, rotations, self._covariance = estimated_joints(pose)
        angles = angles_of(rotations, names)
        velocities = np.zeros(len(angles))
        if epoch == self._epoch:
            kept = slice(len(angles) if names == self.joint_names else len(ANGLE_NAMES))
            seconds = pose.time - self._time
            velocities[kept] = robot_state.angle_velocities(self._angles[kept], angles[kept], seconds)
        if names != self.joint_names:
            self._articulate(names)
        self._pose, self._time, self._epoch, self._angles = pose, pose.time, epoch, angles
        self.joint_state.header.stamp = stamp
        self.joint_state.position = self._library.doubles(angles)
        self.joint_state.velocity = self._library.doubles(velocities)

    def joint_state_with_covariance(self) -> Any:
        """The message of `joint_states_with_covariance`."""
        blocks = angle_covariance(self._angles, self._covariance, self.joint_names)
        self._uncertain.covariance = self._library.doubles(robot_state.full_covariance(blocks))
        return self._uncertain

    def transforms(self) -> Any:
        """The message of /tf: the pelvis in the world, then one transform per angle."""
        pose, stamp = self._pose, self.joint_state.header.stamp
        assert pose is not None and pose.world_from_root is not None and pose.position is not None
        root = robot_state.root_quaternion(pose.world_from_root).tolist()
        turns = robot_state.angle_quaternions(self._angles, self.joint_names).tolist()
        for transform, quaternion in zip(self._moving.transforms, (root, *turns), strict=True):
            transform.header.stamp = stamp
            _set_quaternion(transform.transform.rotation, quaternion)
        set_vector(self._moving.transforms[0].transform.translation, pose.position)
        return self._moving

    def static_transforms(self) -> Any:
        """The message of /tf_static. It changes with `joint_names`."""
        message = self._unturned(robot_state.fixed_connections(self.joints, self.joint_names))
        for transform in message.transforms:
            transform.header.stamp = self.joint_state.header.stamp
        return message

    def description(self) -> Any:
        """The message of `robot_description`. It changes with `joint_names`."""
        message = self._library.new("std_msgs/msg/String")
        message.data = human_urdf(self.joints, self._prefix, self.joint_names)
        return message

    def _articulate(self, joint_names: tuple[str, ...]) -> None:
        self.joint_names = joint_names
        """The joints that move."""
        self.joint_state.name = list(angle_names(joint_names))
        root = Connection("", WORLD_FRAME, JOINTS[0], np.zeros(3))
        self._moving = self._unturned([root, *robot_state.revolute_connections(self.joints, joint_names)])

    def _unturned(self, connections: list[Connection]) -> Any:
        message = self._library.new("tf2_msgs/msg/TFMessage")
        for connection in connections:
            transform = self._library.new("geometry_msgs/msg/TransformStamped")
            transform.header.frame_id = self._prefix + connection.parent
            transform.child_frame_id = self._prefix + connection.child
            set_vector(transform.transform.translation, connection.origin)
            transform.transform.rotation.w = 1.0
            message.transforms.append(transform)
        return message
