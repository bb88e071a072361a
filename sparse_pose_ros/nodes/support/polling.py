"""Subscriptions that do not wake their node. In Python, each wake-up costs more than most messages' work."""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from sparse_pose_ros.nodes.support.base import NO_SUBSCRIPTION_EVENTS


class PolledGroup(ReentrantCallbackGroup):
    """Its subscriptions are left to `take_all`, unless it is `awake`."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self._node, self.awake = node, False

    def can_execute(self, entity: Any) -> bool:
        return self.awake

    def subscribe(
        self, kind: type, topic: str, qos: QoSProfile, callback: Callable[[Any], None] | None = None
    ) -> Subscription:
        """Without a callback, messages are taken as bytes, so that only those of interest need be decoded."""
        options = {"callback_group": self, "event_callbacks": NO_SUBSCRIPTION_EVENTS, "raw": not callback}
        return self._node.create_subscription(kind, topic, callback or (lambda _: None), qos, **options)


def take_all(subscription: Subscription) -> list[Any]:
    """The messages that wait, oldest first."""
    messages = []
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            messages.append(taken[0])
    return messages
