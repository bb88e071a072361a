"""The topics on which positions of joints arrive: `keypoints`, and the trackers' that the set-up names."""

import numpy as np
from geometry_msgs.msg import PoseArray, PoseStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.subscription import Subscription

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.messages import keypoints_of, seconds_of
from sparse_pose_ros.nodes.support.polling import RECENT, PolledGroup, take_all
from sparse_pose_ros.sensing.samples import Keypoints, tracked_joint
from sparse_pose_ros.sensing.settings import Setup


class PositionTopics:
    """They do not wake the node: positions matter only when there is a frame to apply them to."""

    def __init__(self, node: Node, setup: Setup) -> None:
        self._node, self._trackers, group = node, setup.positions, PolledGroup(node)
        self._problem = ""
        self._subscriptions: dict[str, Subscription] = {
            "": group.subscribe(PoseArray, "keypoints", RECENT, raw=False)
        }
        for joint, tracker in self._trackers.items():
            try:
                self._subscriptions[joint] = group.subscribe(PoseStamped, tracker.topic, RECENT, raw=False)
            except InvalidTopicNameException:
                raise InputError(
                    f"'{tracker.topic}', in the set-up's positions, is not a topic name."
                ) from None

    def take(self) -> list[Keypoints]:
        """Those that have arrived since the last call."""
        found = []
        for joint, subscription in self._subscriptions.items():
            for message in take_all(subscription):
                try:
                    found.append(self._of_tracker(joint, message) if joint else keypoints_of(message))
                except InputError as error:
                    self._problem = str(error)
        return found

    def problem(self) -> str:
        """What has been wrong since the last call, if anything."""
        problem, self._problem = self._problem, ""
        topics = (each.topic_name for joint, each in self._subscriptions.items() if joint)
        silent = [topic for topic in topics if not self._node.count_publishers(topic)]
        return problem or (f"nothing publishes {', '.join(silent)}" if silent else "")

    def _of_tracker(self, joint: str, message: PoseStamped) -> Keypoints:
        p, q = message.pose.position, message.pose.orientation
        pose = np.array((p.x, p.y, p.z, q.x, q.y, q.z, q.w))
        return tracked_joint(seconds_of(message.header.stamp), joint, pose, self._trackers[joint].offset)
