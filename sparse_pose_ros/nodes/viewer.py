"""The `viewer` node: the public topics, drawn in a browser."""

import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.body.urdf import joints_of_urdf
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.msg import EstimatorInfo
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, LATCHED, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.pose_topics import PoseSubscription
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.view.live import LiveView
from sparse_pose_ros.view.stage import FRAME_RATE, Stage

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # A queue would show as lag.


class ViewerNode(BaseNode):
    """Subscribes only while a browser is connected, so that otherwise it costs the graph nothing."""

    def __init__(self) -> None:
        super().__init__("viewer")
        self._topics: list[tuple[type, str, Any, QoSProfile]] = [
            (String, "robot_description", self._on_description, LATCHED),
            (String, "calibration_state", self._on_state, LATCHED),
            (String, "calibration_prompt", self._on_prompt, LATCHED),
            (String, "calibration_doubt", self._on_doubt, LATCHED),
            (EstimatorInfo, "estimator_info", self._on_estimator, LATCHED),
            (DiagnosticArray, "/diagnostics", self._on_diagnostics, ANY_PUBLISHER),
        ]
        for kind, topic, callback, qos in (
            (String, self.setting("robot_description_topic"), self._on_robot, LATCHED),
            (JointState, self.setting("robot_joint_states_topic"), self._on_robot_state, _NEWEST),
        ):
            if topic:
                self._topics.append((kind, _checked_topic(topic), callback, qos))
        self._listening: list[Any] = []
        self._poses: list[PoseSubscription] = []
        self._teleop = self.create_client(SetBool, "engage")
        self._calibrator = self.create_client(Trigger, "calibrate")
        self._estimator = self.create_client(SetParameters, "estimator/set_parameters")

        smpl = self.setting("smpl")
        mesh = SmplMesh(Path(smpl).expanduser()) if smpl else None
        self._stage = Stage(self.get_namespace().strip("/") or "sparse_pose_ros", self.setting("viewer_port"))
        self._view = LiveView(self._stage, self._calibrate, self._swap, self._engage, mesh)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._drawing = self.create_timer(1 / FRAME_RATE, self._view.draw, clock=steady)
        self._drawing.cancel()
        print(f"Open {self._stage.address} in a browser.", flush=True)

    def report(self) -> Report:
        watched = self._stage.watched
        if watched and not self._listening:
            self._listening = [self.create_subscription(*topic) for topic in self._topics]
            self._poses = [
                PoseSubscription(self, "body_pose", lambda got: self._view.set_pose(got.pose), _NEWEST),
                PoseSubscription(self, "true_pose", lambda got: self._view.add_truth(got.pose), _NEWEST),
            ]
            self._drawing.reset()
        elif self._listening and not watched:
            self._drawing.cancel()
            self._view.forget()
            while self._poses:
                self._poses.pop().destroy()
            while self._listening:
                self.destroy_subscription(self._listening.pop())
        return {"": (Health(Level.OK, f"serving {self._stage.address}"), {})}

    def close(self) -> None:
        if self._view.disengage_own():
            time.sleep(0.2)  # For the request to leave.
        self._stage.close()

    def _on_description(self, message: String) -> None:
        try:
            self._view.joints = joints_of_urdf(message.data)
        except ValueError:
            self._view.notify("robot_description holds another robot. Give the wearer's nodes a namespace.")

    def _on_state(self, message: String) -> None:
        self._view.calibrating = message.data == "calibrating"

    def _on_prompt(self, message: String) -> None:
        self._view.prompt = message.data

    def _on_doubt(self, message: String) -> None:
        self._view.doubt = message.data

    def _on_estimator(self, message: EstimatorInfo) -> None:
        self._view.set_estimators(message.name, message.available)

    def _on_robot(self, message: String) -> None:
        self._view.set_robot(message.data)

    def _on_robot_state(self, message: JointState) -> None:
        self._view.robot_positions.update(zip(message.name, message.position, strict=False))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        """Every sensor, the teleop node, and those of this namespace's nodes that are in trouble."""
        for status in message.status:
            path, _, part = status.name.partition(": ")
            namespace, slash, node = path.rpartition("/")
            if not slash or namespace != self.get_namespace().rstrip("/"):
                continue
            health = Health(Level(min(status.level[0], Level.ERROR)), status.message)
            if node == "calibrator" and part:
                self._view.set_health(part, health)
            elif node == "teleop":
                self._view.set_teleop(status.message)
            else:
                self._view.set_health(f"{node} {part}".strip(), health if health.level else None)

    def _calibrate(self) -> None:
        if not self._calibrator.service_is_ready():
            self._view.notify("The calibrator is not running.")
            return
        self._view.notify("")
        answer = self._calibrator.call_async(Trigger.Request())
        answer.add_done_callback(lambda answer: self._view.notify(answer.result().message))

    def _engage(self, wanted: bool) -> None:
        def answered(answer: Future) -> None:
            self._view.notify("" if answer.result().success else answer.result().message)

        if not self._teleop.service_is_ready():
            self._view.notify("The teleop node is not running.")
            return
        self._teleop.call_async(SetBool.Request(data=wanted)).add_done_callback(answered)

    def _swap(self, name: str) -> None:
        def answered(answer: Future) -> None:
            if (result := answer.result().results[0]).successful:
                self._view.notify("")
            else:
                self._view.refuse_swap(result.reason)

        if not self._estimator.service_is_ready():
            self._view.refuse_swap("The estimator is not running.")
            return
        request = SetParameters.Request(parameters=[Parameter("estimator", value=name).to_parameter_msg()])
        self._estimator.call_async(request).add_done_callback(answered)


def _checked_topic(topic: str) -> str:
    """Refuses a bad name at the start, rather than when the first browser connects."""
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException as error:
        raise InputError(f"'{topic}' is not a topic name: {str(error).splitlines()[0]}") from None
    return topic


def main() -> int:
    return run_nodes(ViewerNode)
