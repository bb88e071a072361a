"""The topics from which a view learns what to draw, and the services behind its buttons."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from sparse_pose_ros.body.urdf import joints_of_urdf
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.msg import TeleopStatus
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, LATCHED, NEWEST, BaseNode
from sparse_pose_ros.nodes.support.polling import RECENT, PolledGroup, newest_joint_states
from sparse_pose_ros.nodes.support.pose_topics import PoseSubscription, PositionCovariances, Received
from sparse_pose_ros.scene.robot import RobotModel
from sparse_pose_ros.scene.state import Scene, SceneState, Teleop
from sparse_pose_ros.sensing.health import Health, Level


class SceneTopics:
    """Subscribes only between `start` and `stop`, so that a view costs the graph nothing while nobody looks."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._group, self.state = node, PolledGroup(node), SceneState()
        self._description_topic = _checked_topic(node.setting("robot_description_topic"))
        self._states_topic = _checked_topic(node.setting("robot_joint_states_topic"))
        self._clients = {name: node.create_client(Trigger, name) for name in ("calibrate", "reset_heading")}
        self._clients["engage"] = node.create_client(SetBool, "engage")
        self._subscriptions: dict[str, Any] = {}
        self._poses: PoseSubscription | None = None
        self._loader = ThreadPoolExecutor(1)
        self._loading: Future[RobotModel] | None = None

    @property
    def listening(self) -> bool:
        """Whether it has been started."""
        return self._poses is not None

    def start(self) -> None:
        """Subscribe."""
        node, state = self._node, self.state
        topics = {
            "robot_description": (String, self._on_description, LATCHED),
            "calibration_state": (
                String,
                lambda m: setattr(state, "calibrating", m.data == "calibrating"),
                LATCHED,
            ),
            "calibration_prompt": (String, lambda m: setattr(state, "prompt", m.data), LATCHED),
            "calibration_doubt": (String, lambda m: setattr(state, "doubt", m.data), LATCHED),
            "teleop_status": (TeleopStatus, self._on_teleop, LATCHED),
            "/diagnostics": (DiagnosticArray, self._on_diagnostics, ANY_PUBLISHER),
        }
        if self._description_topic:
            topics[self._description_topic] = String, self._on_robot, LATCHED
        self._subscriptions = {
            topic: node.create_subscription(kind, topic, callback, qos)
            for topic, (kind, callback, qos) in topics.items()
        }
        if self._states_topic:
            self._subscriptions["states"] = self._group.subscribe(JointState, self._states_topic, RECENT)
            self._subscriptions["command"] = self._group.subscribe(
                JointState, "commanded_joint_states", NEWEST
            )
        spread = PositionCovariances(node)
        self._subscriptions["spread"] = spread.subscription

        def on_pose(received: Received) -> None:
            received.pose.position_covariance = spread.at(received.pose.time)
            state.observe_pose(received.pose, time.monotonic())

        self._poses = PoseSubscription(node, "body_pose", on_pose, NEWEST)

    def stop(self) -> None:
        """End all subscriptions, and forget what they told."""
        if self._poses:
            self._poses.destroy()
        self._poses, self._loading, self.state = None, None, SceneState()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def scene(self) -> Scene:
        """The next frame."""
        state, now = self.state, time.monotonic()
        if self._loading and self._loading.done():
            loaded, self._loading, state.robot = self._loading, None, None
            try:
                state.robot = loaded.result()
                state.notice = state.robot.missing[0] if state.robot.missing else state.notice
            except InputError as error:
                state.notice = str(error)
        if "states" in self._subscriptions:
            for each in newest_joint_states(self._subscriptions["states"], state.robot_positions):
                state.robot_positions = state.robot_positions | dict(
                    zip(each.name, each.position, strict=False)
                )
            for each in newest_joint_states(self._subscriptions["command"], ()):
                state.observe_command(dict(zip(each.name, each.position, strict=False)), now)
        return state.scene(now)

    def call(self, service: str, wanted: bool = True) -> None:
        """Call `calibrate`, `reset_heading` or `engage`. The answer becomes the scene's notice."""

        def answered(answer: Any) -> None:
            result = answer.result()  # Teleop's own status tells of its successes.
            self.state.notice = "" if service == "engage" and result.success else result.message

        client = self._clients[service]
        if client.service_is_ready():
            self.state.notice = ""
            request = SetBool.Request(data=wanted) if service == "engage" else Trigger.Request()
            client.call_async(request).add_done_callback(answered)
        else:
            self.state.notice = (
                f"The {'teleop node' if service == 'engage' else 'calibrator'} is not running."
            )

    def _on_description(self, message: String) -> None:
        try:
            self.state.joints = joints_of_urdf(message.data)
        except ValueError:
            self.state.notice = "robot_description holds another robot. Give the wearer's nodes a namespace."

    def _on_robot(self, message: String) -> None:
        self._loading = self._loader.submit(RobotModel, message.data)  # Its meshes can take seconds.

    def _on_teleop(self, status: TeleopStatus) -> None:
        engaged = status.state > TeleopStatus.BRAKING
        well = status.state >= TeleopStatus.RAMPING or status.message == "Disengaged"
        held = [joint for limb in status.limbs if engaged and not limb.following for joint in limb.joints]
        teleop = Teleop(Health(Level.OK if well else Level.WARN, status.message), held, list(status.warnings))
        self.state.observe_teleop(teleop, time.monotonic())

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            path, _, part = status.name.partition(": ")
            namespace, slash, node = path.rpartition("/")
            if slash and namespace == self._node.get_namespace().rstrip("/") and node != "teleop":
                health = Health(Level(min(status.level[0], Level.ERROR)), status.message)
                values = {each.key: each.value for each in status.values}
                with suppress(KeyError, ValueError):  # Anybody may publish there.
                    self.state.observe_health(node, part, health, values, time.monotonic())


def _checked_topic(topic: str) -> str:
    """Refuses a bad name at the start, rather than when somebody first looks."""
    try:
        if topic:
            validate_topic_name(topic)
    except InvalidTopicNameException as error:
        raise InputError(f"'{topic}' is not a topic name: {str(error).splitlines()[0]}") from None
    return topic
