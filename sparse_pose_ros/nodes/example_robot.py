"""The `example_robot` node: stands in for a robot and its controllers."""

import re
import time
from collections.abc import Sequence

from geometry_msgs.msg import TransformStamped
from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, BaseNode, run_nodes
from sparse_pose_ros.nodes.support.messages import doubles, set_vector
from sparse_pose_ros.nodes.support.parameters import config_folder
from sparse_pose_ros.robot.example_robot import ExampleRobot, Transform

_RATE = 60.0
_RIGHT_ARM = [
    f"right_{joint}" for joint in ("shoulder_pitch", "shoulder_roll", "shoulder_yaw", "elbow", "wrist")
]


class ExampleRobotNode(BaseNode):
    """Expects to run in the namespace `robot` under its operator's, and stands in that operator's `odom`."""

    def __init__(self) -> None:
        super().__init__("example_robot")
        operator = self.get_namespace().rpartition("/")[0].lstrip("/")
        prefix = self.setting("frame_prefix", operator and f"{operator}/")
        urdf = (config_folder() / "example_robot.urdf").read_text(encoding="utf-8")
        urdf = re.sub(r'(<link name|link)="', lambda match: f"{match[0]}{prefix}robot/", urdf)
        self._robot, self._stepped_at = ExampleRobot(urdf), time.monotonic()
        self._states = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._tf = self.create_publisher(TFMessage, "/tf", RELIABLE)
        self.create_publisher(String, "robot_description", LATCHED).publish(String(data=urdf))
        place = self._message([self._robot.placement(prefix + WORLD_FRAME)])
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(place)
        self.create_subscription(
            JointTrajectory, "left_arm_controller/joint_trajectory", self._on_trajectory, 1
        )
        self.create_subscription(Float64MultiArray, "right_arm_controller/commands", self._on_positions, 1)
        self.create_timer(1 / _RATE, self._step)

    def _on_trajectory(self, message: JointTrajectory) -> None:
        if message.points:
            goal = message.points[-1]
            self._command(
                message.joint_names, goal.positions, Duration.from_msg(goal.time_from_start).nanoseconds / 1e9
            )

    def _on_positions(self, message: Float64MultiArray) -> None:
        self._command(_RIGHT_ARM, message.data, 0.0)

    def _command(self, names: Sequence[str], positions: Sequence[float], duration: float) -> None:
        try:
            self._robot.command(names, positions, duration)
        except InputError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=2.0)

    def _step(self) -> None:
        before, self._stepped_at = self._stepped_at, time.monotonic()
        self._robot.step(self._stepped_at - before)
        state = JointState(name=self._robot.names, position=doubles(self._robot.position))
        state.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(state)
        if self._tf.get_subscription_count():
            self._tf.publish(self._message(self._robot.transforms()))

    def _message(self, transforms: list[Transform]) -> TFMessage:
        stamp, message = self.get_clock().now().to_msg(), TFMessage()
        for parent, child, position, orientation in transforms:
            entry = TransformStamped(child_frame_id=child)
            entry.header.stamp, entry.header.frame_id = stamp, parent
            set_vector(entry.transform.translation, position)
            q = entry.transform.rotation
            q.w, q.x, q.y, q.z = orientation.tolist()
            message.transforms.append(entry)
        return message


def main() -> int:
    return run_nodes(ExampleRobotNode)
