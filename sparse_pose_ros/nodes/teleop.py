"""The `teleop` node: the wearer's poses in, commands for ros2_control's controllers out."""

import math
import time
from dataclasses import replace
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from rclpy.exceptions import InvalidServiceNameException, InvalidTopicNameException
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from std_srvs.srv import SetBool

from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.msg import LimbStatus, TeleopStatus
from sparse_pose_ros.nodes.support.base import LATCHED, REPORT_PERIOD_S, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.grippers import GripperLink
from sparse_pose_ros.nodes.support.messages import doubles, set_vector
from sparse_pose_ros.nodes.support.operator_topics import OperatorTopics
from sparse_pose_ros.nodes.support.parameters import config_folder
from sparse_pose_ros.nodes.support.pose_topics import pose_of
from sparse_pose_ros.nodes.support.robot_topics import RobotTopics
from sparse_pose_ros.robot.mapping import SIMULATED_ROBOT, UNMAPPED, read_mapping
from sparse_pose_ros.robot.teleop.status import State, Status
from sparse_pose_ros.robot.teleop.supervisor import Supervisor
from sparse_pose_ros.sensing.health import Health, Level

EXAMPLE_MAPPING = "teleop.yaml"
_SIMULATOR = "example_robot"


class Teleop(BaseNode):
    """Commands nothing until its `engage` service is called. Until then it also looks at little."""

    def __init__(self) -> None:
        super().__init__("teleop")
        given, robot = self.setting("mapping"), self.setting("robot")
        path = Path(given).expanduser() if given else config_folder() / EXAMPLE_MAPPING
        mapping = UNMAPPED if robot and not given else read_mapping(path)
        self._mapping = mapping = replace(mapping, robot=SIMULATED_ROBOT) if robot else mapping
        self._has_demo_limits = bool(robot and not given)
        self._supervisor = supervisor = Supervisor(mapping, self.now)
        try:
            self._operator = OperatorTopics(self, supervisor.operator, mapping.dead_man, self._on_pose)
            self._robot = RobotTopics(self, mapping, supervisor)
            self._grippers = [GripperLink(self, mapping, *each) for each in mapping.grippers.items()]
        except (InvalidTopicNameException, InvalidServiceNameException) as error:
            raise InputError(
                f"{path}: 'robot', the controllers and topics need ROS names. {error}"
            ) from error
        if self._robot.states.topic_name == self.resolve_topic_name("joint_states"):
            raise InputError(
                f"The operator and the robot would share {self._robot.states.topic_name}. "
                "Run the operator's graph and this node in a namespace of their own."
            )
        self.create_subscription(
            String, mapping.robot_topic("robot_description"), self._on_description, LATCHED
        )
        self._statuses = self.create_publisher(TeleopStatus, "teleop_status", LATCHED)
        self._commanded = self.create_publisher(JointState, "commanded_joint_states", 1)
        self._targets = {
            f"{side}_arm": self.create_publisher(PoseStamped, f"target/{side}_hand", 1)
            for side in ("left", "right")
        }
        self._reference = self.create_publisher(JointState, "reference/joint_states", 1)
        self._reference_base = self.create_publisher(PoseStamped, "reference/base_pose", 1)
        self.create_service(SetBool, "engage", self._on_engage)
        self._status: Status | None = None
        self._warned: set[str] = set()
        self._timer = self.create_timer(1 / mapping.rate, self._on_timer)
        self._timer.cancel()

    def report(self) -> Report:
        supervisor = self._supervisor
        self._look_around()
        status, warnings = self._publish_status(always=True), self._warnings()
        for warning in set(warnings) - self._warned:
            self.get_logger().warning(warning)
        self._warned = set(warnings)
        sigmas = zip(each.parts, each.sigma, strict=True) if (each := supervisor.follower) else ()
        values = {f"sigma of {part.name}": f"{sigma:.3g} rad" for part, sigma in sigmas}
        report: Report = {"": (Health(Level.OK if status.is_well else Level.WARN, status.message), values)}
        return report | ({"settings": (Health(Level.WARN, "; ".join(warnings)), {})} if warnings else {})

    def close(self) -> None:
        for link in self._robot.links.values():
            link.commands.close()
        self._statuses.publish(
            self._message(Status(State.DISENGAGED, "Disengaged: the node has stopped", {}))
        )

    def _look_around(self) -> None:
        if not self._supervisor.output:
            self._operator.poll()
            self._robot.poll(REPORT_PERIOD_S)
            self._step_grippers()
        if (follower := self._supervisor.follower) and any(
            part.limb == "left_arm" for part in follower.parts
        ):
            self._operator.follow_position_covariance()
        self._robot.check_controllers()
        self._supervisor.wrong_robot = self._wrong_robot()

    def _wrong_robot(self) -> str | None:
        """What is simulated or meant for a simulation must never move a real robot."""
        topic = self._robot.states.topic_name
        publishers = {each.node_name for each in self.get_publishers_info_by_topic(topic)}
        if not (others := ", ".join(sorted(publishers - {_SIMULATOR}))):
            return None
        if _SIMULATOR in publishers:
            return f"both the simulated robot and {others} publish {topic}"
        if self.count_publishers(self.resolve_topic_name("true_pose")):
            return (
                f"the demo's simulated wearer drives only the demo's own robot, and {topic} is from {others}"
            )
        if self._has_demo_limits:
            return f"without a mapping only the simulated robot is driven, and {topic} is from {others}"
        return None

    def _on_pose(self) -> None:
        """Poses that come at the rate of the commands set their pace, so that none waits for the timer."""
        if not self._supervisor.output:
            return
        if math.isclose(self._operator.rate, self._mapping.rate, rel_tol=0.01):
            self._wake_in(1.5)
            self._step()
        if self._reference.get_subscription_count() or self._reference_base.get_subscription_count():
            self._publish_reference()

    def _on_timer(self) -> None:
        self._timer.timer_period_ns = round(1e9 / self._mapping.rate)
        self._step()

    def _wake_in(self, periods: float) -> None:
        self._timer.timer_period_ns = round(1e9 * periods / self._mapping.rate)
        self._timer.reset()

    def _step(self) -> None:
        scaling = self._robot.poll(1 / self._mapping.rate)
        for name, (joints, window) in self._supervisor.step(time.monotonic(), scaling).items():
            link = self._robot.links[name]
            link.commands.send(joints, window, link.state.update_rate)
        self._publish_status()
        self._publish_set_point()
        self._step_grippers()
        if not self._supervisor.output:
            self._timer.cancel()
            self._operator.group.awake = False

    def _publish_set_point(self) -> None:
        follower, output = self._supervisor.follower, self._supervisor.output
        if not (follower and output):
            return
        stamp = self.get_clock().now().to_msg()
        if self._commanded.get_subscription_count():
            self._commanded.publish(
                JointState(
                    header=Header(stamp=stamp), name=follower.names, position=doubles(output.set_point)
                )
            )
        if any(each.get_subscription_count() for each in self._targets.values()):
            for arm, (frame, position, rotation) in follower.hands(output.set_point).items():
                self._targets[arm].publish(
                    _pose(Header(stamp=stamp, frame_id=frame), position, quaternion_from_matrix(rotation))
                )

    def _step_grippers(self) -> None:
        now = time.monotonic()
        for gripper in self._grippers:
            gripper.step(self._supervisor.may_grip(now), now)

    def _warnings(self) -> list[str]:
        return self._supervisor.warnings() + [
            each for gripper in self._grippers for each in gripper.warnings()
        ]

    def _on_engage(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        try:
            if request.data:
                self._look_around()
                self._supervisor.engage(time.monotonic())
                self._wake_in(1.0)
                self._operator.group.awake = True
            else:
                self._supervisor.disengage()
            response.success, response.message = True, self._publish_status().message
        except InputError as error:
            response.message = f"Not engaged: {error}"
        self.get_logger().info(response.message)
        return response

    def _publish_status(self, always: bool = False) -> Status:
        status = self._supervisor.status(time.monotonic())
        if always or status != self._status:
            self._statuses.publish(self._message(status))
        self._status = status
        return status

    def _message(self, status: Status) -> TeleopStatus:
        supervisor = self._supervisor
        message = TeleopStatus(state=int(status.state), message=status.message, warnings=self._warnings())
        message.header.stamp, message.speed_scaling = self.get_clock().now().to_msg(), supervisor.scaling
        message.limbs = [
            LimbStatus(name=limb, joints=joints, following=not reason, reason=reason)
            for limb, joints, reason in status.limbs(supervisor.follower.parts if supervisor.follower else [])
        ]
        return message

    def _publish_reference(self) -> None:
        body, whole_body = self._operator.body_pose, self._supervisor.whole_body
        try:
            if not (
                body and whole_body and self._supervisor.step_whole_body(pose_of(body), time.monotonic())
            ):
                return
        except ValueError:
            return  # The body_publisher reports a body_pose that is not finite.
        retargeter, base = whole_body.retargeter, whole_body.base
        self._reference.publish(
            JointState(header=body.header, name=retargeter.names, position=doubles(retargeter.command))
        )
        self._reference_base.publish(_pose(body.header, base.position, base.orientation))

    def _on_description(self, message: String) -> None:
        before = self._supervisor.summary
        self._supervisor.observe_description(message.data)
        if self._supervisor.summary not in (before, ""):
            self.get_logger().info(self._supervisor.summary)


def _pose(header: Header, position: Array, orientation: Array) -> PoseStamped:
    message = PoseStamped(header=header)
    set_vector(message.pose.position, position)
    q = message.pose.orientation
    q.w, q.x, q.y, q.z = orientation.tolist()
    return message


def main() -> int:
    return run_nodes(Teleop)
