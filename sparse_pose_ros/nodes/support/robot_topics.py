"""The topics on which the teleop node hears its robot."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from sparse_pose_ros.nodes.support.base import BaseNode
from sparse_pose_ros.nodes.support.controller_link import ControllerLink
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.nodes.support.polling import RECENT, PolledGroup, newest_joint_states, take_all
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.teleop.supervisor import Supervisor

SLIDER_TOPIC = "speed_scaling_state_broadcaster/speed_scaling"
"""Universal Robots' speed slider, in percent."""
MANAGER_REPORT = "Controllers Activity"
"""How the name of the controller manager's status on /diagnostics ends."""


class RobotTopics:
    """Keeps the supervisor's view of the robot up to date. A robot publishes so often that its topics are polled."""

    def __init__(self, node: BaseNode, mapping: Mapping, supervisor: Supervisor) -> None:
        self._node, self._supervisor, group = node, supervisor, PolledGroup(node)
        self.states = group.subscribe(JointState, mapping.robot_topic("joint_states"), RECENT)
        self._sliders = group.subscribe(Float64, mapping.robot_topic(SLIDER_TOPIC), RECENT)
        self._reports = group.subscribe(DiagnosticArray, "/diagnostics", RECENT)
        self.links = {
            name: ControllerLink(node, group, mapping, name, supervisor) for name in mapping.controllers
        }
        self._slider: float | None = None
        self._heard_at = self._polled_at = -math.inf

    def poll(self, period: float) -> float:
        """Take what has come, and return the mean speed scaling since the last call, about a `period` ago."""
        now = time.monotonic()
        # If this node has stalled, so may the robot have, and what waits may be as old as the stall.
        arrived, self._polled_at = min(now, self._polled_at + 2 * period), now
        self._take_states(arrived)
        for raw in take_all(self._sliders)[-1:]:
            percent = deserialize_message(raw, Float64).data
            self._slider = percent / 100 if percent > 0 else 0.0
        slider = 1.0 if self._slider is None else min(self._slider, 1.0)
        means = [link.poll(self._heard_at, self._slider) for link in self.links.values()]
        self._supervisor.scaling = min([slider, *(link.state.scaling for link in self.links.values())])
        return min([slider, *means])

    def check_controllers(self) -> None:
        """Call it a few times a second, after `poll`."""
        reports = [raw for raw in take_all(self._reports) if MANAGER_REPORT.encode() in raw]
        statuses = [each for raw in reports for each in deserialize_message(raw, DiagnosticArray).status]
        for link in self.links.values():
            for status in statuses:
                link.hear_manager({each.key: each.value for each in status.values})
            link.check(self._heard_at, self._slider)

    def _take_states(self, arrived: float) -> None:
        supervisor = self._supervisor
        messages = newest_joint_states(self.states, supervisor.follower.names if supervisor.follower else ())
        for message in messages:
            supervisor.robot.observe(message.name, message.position, arrived)
        if messages:
            self._heard_at = arrived
            if stamp := seconds_of(messages[-1].header.stamp):
                supervisor.clock.observe(stamp - self._node.now(), arrived, supervisor.output is not None)
