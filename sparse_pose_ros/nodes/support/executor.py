"""An executor for nodes that are driven by messages."""

import time
from contextlib import suppress

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_PERIOD_S = 0.1


class MessageExecutor(SingleThreadedExecutor):
    """Calls subscriptions' callbacks at once, but timers and services only every _PERIOD_S.

    For each message, rclpy's own builds two coroutines, and twice a wait set of everything that its nodes have. That
    takes longer than most of our callbacks.
    """

    _due = 0.0

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Take one message from each subscription that has any, after waiting for the first."""
        if (left := self._due - time.monotonic()) <= 0:
            self._due = time.monotonic() + _PERIOD_S
            self._run_all_that_is_ready()
        else:
            self._take_messages(left if timeout_sec is None else min(left, timeout_sec))

    def _run_all_that_is_ready(self) -> None:
        with suppress(TimeoutException):
            while True:
                handler, _, _ = self.wait_for_ready_callbacks(0)
                handler()
                handler.result()  # Raises what the callback raised.

    def _take_messages(self, timeout_s: float) -> None:
        awake = [each for node in self.get_nodes() for each in node.subscriptions if self.can_execute(each)]
        wait_set = rclpy_implementation.WaitSet(len(awake), 0, 0, 0, 0, 0, self.context.handle)
        for subscription in awake:
            wait_set.add_subscription(subscription.handle)
        wait_set.wait(round(timeout_s * 1e9))
        for index, subscription in enumerate(awake):
            if wait_set.is_ready("subscription", index):
                _call(subscription)


def _call(subscription: Subscription) -> None:
    try:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    except InvalidHandle:  # An earlier callback has destroyed it.
        return
    if taken:
        with_info = subscription._callback_type is Subscription.CallbackType.WithMessageInfo
        subscription.callback(*taken[: 1 + with_info])
