"""Poses on a pair of topics: BodyPose on one such as `body_pose`, and ExtendedBodyPose on its twin.

BodyPose has no room for wrists and ankles. A pose with them goes out on both topics, so that subscribers of
the plain one miss nothing. Each extended message is whole, so nobody has to match the two by their stamps.
"""

import math
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import QoSProfile

from sparse_pose_ros.body.pose import LONGEST_GAP_S, Pose
from sparse_pose_ros.body.robot_state import root_rotation
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import EXTRA_JOINTS, JOINTS, are_extra_joints
from sparse_pose_ros.formats.poses.messages import EXTENDED, POSITION_COVARIANCE, MessageLibrary, PoseMessages
from sparse_pose_ros.msg import BodyPose, ExtendedBodyPose, PositionCovariance
from sparse_pose_ros.nodes.support.base import NEWEST, NO_SUBSCRIPTION_EVENTS, RELIABLE, Arrivals
from sparse_pose_ros.nodes.support.messages import doubles, seconds_of
from sparse_pose_ros.nodes.support.polling import PolledGroup, take_all

_MOST_PLAIN_IN_A_ROW = 6  # Plain messages in a row after which the extended topic is taken to have stopped.


def _new(kind: str) -> Any:
    package, _, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)()


RCLPY = MessageLibrary(_new, doubles)


class PosePublisher:
    """Publishes on `topic`, and on its twin from the first pose with wrists or ankles on."""

    def __init__(self, node: Node, topic: str, frame_prefix: str = "", *, own: bool = False) -> None:
        """With `own`, the poses are the estimate, and their position covariances are published too."""
        self._plain = node.create_publisher(BodyPose, topic, RELIABLE)
        self._extended = node.create_publisher(ExtendedBodyPose, topic + EXTENDED, RELIABLE)
        self._messages = PoseMessages(RCLPY, frame_prefix)
        self._extending = False
        self._spread = (
            node.create_publisher(PositionCovariance, POSITION_COVARIANCE, RELIABLE) if own else None
        )

    @property
    def is_spread_wanted(self) -> bool:
        """Whether anybody listens to the position covariances."""
        return bool(self._spread and self._spread.get_subscription_count())

    def publish(self, pose: Pose, stamp: Time, epoch: int = 0) -> None:
        """Publish a pose whose root, position and contacts are given, if anybody listens."""
        if self._spread and pose.position_covariance is not None and self.is_spread_wanted:
            self._spread.publish(self._messages.position_covariance(pose.position_covariance, stamp))
        self._extending |= bool(pose.extra_joints)
        extended = self._extending and self._extended.get_subscription_count()
        if extended or self._plain.get_subscription_count():
            self._messages.update(pose, stamp, epoch)
            if extended:
                self._extended.publish(self._messages.extended)
            self._plain.publish(self._messages.plain)


class Received(NamedTuple):
    """A pose from a topic."""

    pose: Pose
    stamp: Time
    epoch: int
    since: float
    """When it reached this process, on the clock of `time.time()`."""


class PoseSubscription:
    """Hands each finite pose on `topic` to `take`, from the extended twin for as long as that delivers."""

    def __init__(
        self, node: Node, topic: str, take: Callable[[Received], object], qos: QoSProfile = RELIABLE
    ) -> None:
        self.refusal = (-math.inf, "")
        """When a message was last refused, on the clock of `time.monotonic()`, and why."""
        self._node, self._take = node, take
        self._plain_in_a_row = _MOST_PLAIN_IN_A_ROW
        self._arrivals = {kind: Arrivals(node) for kind in (BodyPose, ExtendedBodyPose)}
        self._subscriptions = [
            node.create_subscription(
                ExtendedBodyPose,
                topic + EXTENDED,
                self._on_extended,
                qos,
                event_callbacks=NO_SUBSCRIPTION_EVENTS,
            ),
            node.create_subscription(
                BodyPose, topic, self._on_plain, qos, event_callbacks=NO_SUBSCRIPTION_EVENTS
            ),
        ]

    def destroy(self) -> None:
        """Stop listening."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def _on_extended(self, message: ExtendedBodyPose, info: Mapping[str, Any]) -> None:
        self._plain_in_a_row = 0
        self._deliver(message, message.pose, info)

    def _on_plain(self, message: BodyPose, info: Mapping[str, Any]) -> None:
        self._plain_in_a_row += 1
        if self._plain_in_a_row > _MOST_PLAIN_IN_A_ROW:
            self._deliver(message, message, info)

    def _deliver(
        self, message: BodyPose | ExtendedBodyPose, plain: BodyPose, info: Mapping[str, Any]
    ) -> None:
        try:
            pose = pose_of(message)
        except ValueError as error:
            self.refusal = time.monotonic(), str(error)
        else:
            self._take(
                Received(pose, plain.header.stamp, plain.epoch, self._arrivals[type(message)].since(info))
            )


class PositionCovariances:
    """Polls `position_covariance`. It changes slowly, so a pose may take the newest, if that is of about its time."""

    def __init__(self, node: Node) -> None:
        self.subscription = PolledGroup(node).subscribe(
            PositionCovariance, POSITION_COVARIANCE, NEWEST, raw=False
        )
        self._latest: PositionCovariance | None = None

    def at(self, stamp: float) -> Array | None:
        """(24, 3, 3) for the pose with this stamp, in seconds."""
        self._latest = latest = (take_all(self.subscription) or [self._latest])[-1]
        if latest is None or abs(seconds_of(latest.header.stamp) - stamp) > LONGEST_GAP_S:
            return None
        return latest.covariance.reshape(-1, 3, 3) if np.abs(latest.covariance).max() < 1e3 else None


def pose_of(message: BodyPose | ExtendedBodyPose) -> Pose:
    """The pose in a message. Raises ValueError, with words that follow "a pose", if it holds none."""
    if isinstance(message, ExtendedBodyPose):
        return _extended(pose_of(message.pose), message)
    q, p = message.root.orientation, message.root.position
    position, joints = np.array((p.x, p.y, p.z)), np.asarray(message.rest_joints)
    _check_finite(message.rotations, message.covariance, position, joints)
    if not 0.5 < math.hypot(q.w, q.x, q.y, q.z) < 2:
        raise ValueError("whose root is not a finite unit quaternion")
    return Pose(
        seconds_of(message.header.stamp),
        message.rotations.reshape(-1, 3, 3),
        message.covariance.reshape(-1, 3, 3),
        root_rotation(np.array((q.w, q.x, q.y, q.z))),
        position,
        message.foot_contacts,
        joints.reshape(-1, 3) if len(joints) == 3 * len(JOINTS) else None,
    )


def _extended(pose: Pose, message: ExtendedBodyPose) -> Pose:
    names = tuple(message.extra_joints)
    rotations, covariance = np.asarray(message.extra_rotations), np.asarray(message.extra_covariance)
    if not are_extra_joints(names):
        raise ValueError(f"whose extra_joints are not some of {', '.join(EXTRA_JOINTS)} in that order")
    if not len(rotations) == len(covariance) == 9 * len(names):
        raise ValueError("whose arrays do not fit its extra_joints")
    _check_finite(rotations, covariance)
    if names:
        pose.extra_joints = names
        pose.extra_rotations, pose.extra_covariance = (
            rotations.reshape(-1, 3, 3),
            covariance.reshape(-1, 3, 3),
        )
    return pose


def _check_finite(*arrays: Any) -> None:
    """A number so large that its square overflows counts as infinite."""
    if not math.isfinite(sum(np.vdot(values, values) for values in arrays)):
        raise ValueError("that is not finite")
