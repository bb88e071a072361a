"""The `example_robot` node: stands in for a robot and its controllers."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, BaseNode, run_nodes
from sparse_pose_ros.nodes.support.messages import doubles, seconds_of, set_vector
from sparse_pose_ros.nodes.support.parameters import Spec, config_folder
from sparse_pose_ros.robot.example_robot import ExampleRobot, Transform
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point

_RATE = 60.0
_CONTROLLER = {
    "update_rate": Spec(100.0, "Control cycles per second.", range=(10.0, 1000.0)),
    "interpolate_from_desired_state": Spec(
        False, "Start trajectories at the set point, not the measured state."
    ),
    "interpolation_method": Spec("splines", "Between a trajectory's points.", choices=("splines", "none")),
}
_SERVOS = {
    "lag": Spec(0.03, "The time constant of the example robot's joints, in seconds.", range=(0.0, 1.0)),
    "sag": Spec(0.0, "Radians by which they stay below their set points.", range=(-1.0, 1.0)),
}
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
        settings = ControllerSettings(
            **{name: self.declare(name, spec) for name, spec in _CONTROLLER.items()}
        )
        servos = {name: self.declare(name, spec) for name, spec in _SERVOS.items()}
        self._robot, self._started = ExampleRobot(urdf, settings, **servos), time.monotonic()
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
        points = [
            Point(seconds_of(point.time_from_start), point.positions, point.velocities, point.accelerations)
            for point in message.points
        ]
        stamp = seconds_of(message.header.stamp)
        with self._commanding():
            if stamp and points and stamp + points[-1].time_from_start < self.now():
                raise InputError("A trajectory ends in the past.")
            start = self._age() + stamp - self.now() if stamp else None
            self._robot.controllers["left_arm_controller"].accept(message.joint_names, points, start)

    def _on_positions(self, message: Float64MultiArray) -> None:
        with self._commanding():
            self._robot.forward(_RIGHT_ARM, message.data)

    @contextmanager
    def _commanding(self) -> Iterator[None]:
        """Bring the simulation up to now, so that a command takes effect when it came. A bad one is logged."""
        self._robot.run_until(self._age())
        try:
            yield
        except InputError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=2.0)

    def _age(self) -> float:
        return time.monotonic() - self._started

    def _step(self) -> None:
        self._robot.run_until(self._age())
        state = JointState(name=self._robot.names, position=doubles(self._robot.joints.position))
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
