"""How the estimator node tells the nodes before it what its plugin needs."""

from collections.abc import Callable

from rclpy.node import Node

from sparse_pose_ros.estimators.registry import known_estimators
from sparse_pose_ros.msg import EstimatorInfo, EstimatorNeeds
from sparse_pose_ros.nodes.support.base import LATCHED
from sparse_pose_ros.sensing.frame import Needs


class NeedsPublisher:
    """Publishes `estimator_info`, and the same with the optional inputs on `estimator_needs`."""

    def __init__(self, node: Node) -> None:
        self._needs = node.create_publisher(EstimatorNeeds, "estimator_needs", LATCHED)
        self._info = node.create_publisher(EstimatorInfo, "estimator_info", LATCHED)

    def publish(self, name: str, needs: Needs) -> None:
        """Announce the plugin that has started."""
        info = EstimatorInfo(
            name=name,
            sensors=list(needs.sensors),
            signals=list(needs.signals),
            rate=float(needs.rate),
            look_ahead=needs.look_ahead,
            available=list(known_estimators()),
        )
        self._needs.publish(EstimatorNeeds(info=info, optional=list(needs.optional)))
        self._info.publish(info)


def follow_needs(node: Node, callback: Callable[[Needs], None]) -> None:
    """Call back with the needs of each estimator that starts, also a user's node that has only `estimator_info`."""

    def on_info(message: EstimatorInfo) -> None:
        if not node.count_publishers(node.resolve_topic_name("estimator_needs")):
            callback(_needs_of(message, []))

    def on_needs(message: EstimatorNeeds) -> None:
        callback(_needs_of(message.info, message.optional))

    node.create_subscription(EstimatorNeeds, "estimator_needs", on_needs, LATCHED)
    node.create_subscription(EstimatorInfo, "estimator_info", on_info, LATCHED)


def _needs_of(info: EstimatorInfo, optional: list[str]) -> Needs:
    return Needs(tuple(info.sensors), tuple(info.signals), info.rate, info.look_ahead, tuple(optional))
