"""Subscriptions that do not wake their node. In Python, each wake-up costs more than most messages' work."""

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from sparse_pose_ros.nodes.support.base import NO_SUBSCRIPTION_EVENTS

RECENT = QoSProfile(depth=64, reliability=ReliabilityPolicy.BEST_EFFORT)


class PolledGroup(ReentrantCallbackGroup):
    """Its subscriptions are left to `take_all`, unless it is `awake`."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self._node, self.awake = node, False

    def can_execute(self, entity: Any) -> bool:
        return self.awake

    def subscribe(
        self,
        kind: type,
        topic: str,
        qos: QoSProfile,
        callback: Callable[[Any], None] | None = None,
        *,
        raw: bool = True,
    ) -> Subscription:
        """With `raw` and no callback, messages are taken as bytes, so that only those of interest need be decoded."""
        options = {
            "callback_group": self,
            "event_callbacks": NO_SUBSCRIPTION_EVENTS,
            "raw": raw and not callback,
        }
        return self._node.create_subscription(kind, topic, callback or (lambda _: None), qos, **options)


def take_all(subscription: Subscription) -> list[Any]:
    """The messages that wait, oldest first."""
    messages = []
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            messages.append(taken[0])
    return messages


def newest_joint_states(subscription: Subscription, joints: Iterable[str]) -> list[JointState]:
    """The fewest of the newest messages that cover these joints, oldest first. A robot may publish in parts."""
    missing, messages = set(joints), []
    for raw in reversed(take_all(subscription)):
        messages.append(deserialize_message(raw, JointState))
        if not (missing := missing - set(messages[-1].name)):
            break
    return messages[::-1]
