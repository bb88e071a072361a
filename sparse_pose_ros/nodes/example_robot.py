"""The `example_robot` node: stands in for a robot and its controllers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rcl_interfaces.msg import ParameterDescriptor
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.messages import doubles, seconds_of, set_vector
from sparse_pose_ros.nodes.support.parameters import Spec, config_folder
from sparse_pose_ros.nodes.support.robot_topics import MANAGER_REPORT, SLIDER_TOPIC
from sparse_pose_ros.robot.description.frames import PLACE, Transform, link_transforms, portable_urdf
from sparse_pose_ros.robot.mapping import UNMAPPED, Controller, read_mapping
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point
from sparse_pose_ros.robot.simulation.robot import SimulatedRobot
from sparse_pose_ros.robot.simulation.stand_ins import StandIn, example_robot, physical_robot
from sparse_pose_ros.sensing.health import Health, Level

_RATE = 60.0
_CONTROLLER = {
    "update_rate": Spec(100.0, "Control cycles per second.", range=(10.0, 1000.0)),
    "interpolate_from_desired_state": Spec(
        False, "Start trajectories at the set point, not the measured state."
    ),
    "interpolation_method": Spec("splines", "Between a trajectory's points.", choices=("splines", "none")),
    "allow_partial_joints_goal": Spec(True, "Take trajectories that name only some joints."),
    "path_tolerance": Spec(
        0.0, "Radians of error at which a trajectory is given up; 0 is none.", range=(0.0, 10.0)
    ),
}
_SWITCHES = {
    "speed_scaling": Spec(1.0, "The robot's speed slider.", range=(0.0, 1.0), writable=True),
    "active": Spec(True, "Whether the controllers are active, and so take commands.", writable=True),
}
_SERVOS = {
    "lag": Spec(0.03, "The time constant of the example robot's joints, in seconds.", range=(0.0, 1.0)),
    "sag": Spec(0.0, "Radians by which they stay below their set points.", range=(-1.0, 1.0)),
}


class ControllerNode(BaseNode):
    """Has the name, the topic and the parameters that ros2_control gives a controller."""

    def __init__(self, path: str, controller: Controller, settings: ControllerSettings, take: Any) -> None:
        namespace, _, name = path.rpartition("/")
        super().__init__(name, namespace=namespace or "/", use_global_arguments=False)
        joints = list(controller.joints or ())
        values: dict[str, Any] = {"joints": joints, "update_rate": round(settings.update_rate)}
        if controller.type == "joint_trajectory":
            values = (
                asdict(settings)
                | values
                | {"speed_scaling.state_interface": "speed_scaling/speed_scaling_factor"}
            )
            values |= dict.fromkeys(
                (f"constraints.{joint}.trajectory" for joint in joints), values.pop("path_tolerance")
            )
            self.create_subscription(JointTrajectory, "~/joint_trajectory", take, 1)
        else:
            self.create_subscription(Float64MultiArray, "~/commands", take, 1)
        self.declare_parameters("", [(*each, ParameterDescriptor(read_only=True)) for each in values.items()])


class ExampleRobotNode(BaseNode):
    """Expects to run in the namespace `robot` under its operator's, and stands in that operator's `odom`."""

    def __init__(self) -> None:
        super().__init__("example_robot")
        operator = self.get_namespace().rpartition("/")[0].lstrip("/")
        prefix = self.setting("frame_prefix", operator and f"{operator}/")
        self._link_prefix = f"{prefix}robot/"
        settings = ControllerSettings(
            **{name: self.declare(name, spec) for name, spec in _CONTROLLER.items()}
        )
        self._description, joints, controllers, height = self._stand_in()
        for name, spec in _SWITCHES.items():
            self.declare(name, spec)
        trajectory_joints, self.controllers = {}, []
        for name, controller in controllers.items():
            own = list(controller.joints or ())
            take: Any = partial(self._on_positions, own)
            if controller.type == "joint_trajectory":
                trajectory_joints[name], take = own, partial(self._on_trajectory, name)
            self.controllers.append(ControllerNode(self.resolve_topic_name(name), controller, settings, take))
        self._robot, self._started = SimulatedRobot(joints, trajectory_joints, settings), time.monotonic()

        self._states = self.create_publisher(JointState, "joint_states", RELIABLE)
        self._slider = self.create_publisher(Float64, SLIDER_TOPIC, 1)
        self._tf = self.create_publisher(TFMessage, "/tf", RELIABLE)
        urdf = portable_urdf(self._description, self._link_prefix)
        self.create_publisher(String, "robot_description", LATCHED).publish(String(data=urdf))
        place = Transform("", self._description.links[0].name, np.add(PLACE, (0, 0, height)), np.eye(4)[0])
        fixed = self._message([place, *link_transforms(self._description, None)])
        fixed.transforms[0].header.frame_id = prefix + WORLD_FRAME
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(fixed)
        self.create_timer(1 / _RATE, self._step)

    def report(self) -> Report:
        """As the controller manager's."""
        state = "active" if self._active else "inactive"
        values = {f"{node.get_name()}.state": state for node in self.controllers}
        return {MANAGER_REPORT: (Health(Level.OK, f"the controllers are {state}"), values)}

    @property
    def _active(self) -> bool:
        return bool(self.get_parameter("active").value)

    def _stand_in(self) -> StandIn:
        robot, mapping = self.setting("robot"), self.setting("mapping")
        if robot:
            return physical_robot(robot, read_mapping(Path(mapping).expanduser()) if mapping else UNMAPPED)
        servos = {name: self.declare(name, spec) for name, spec in _SERVOS.items()}
        return example_robot(config_folder() / "example_robot.urdf", **servos)

    def _on_trajectory(self, controller: str, message: JointTrajectory) -> None:
        points = [
            Point(seconds_of(point.time_from_start), point.positions, point.velocities, point.accelerations)
            for point in message.points
        ]
        stamp = seconds_of(message.header.stamp)
        with self._commanding():
            start = self._age() + stamp - self.now() if stamp else None
            if self._active:
                self._robot.controllers[controller].accept(message.joint_names, points, start)

    def _on_positions(self, joints: list[str], message: Float64MultiArray) -> None:
        with self._commanding():
            if self._active:
                self._robot.forward(joints, message.data)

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
        joints, scaling = self._robot.joints, self.get_parameter("speed_scaling").value
        for controller in self._robot.controllers.values():
            controller.scaling = scaling
        self._slider.publish(Float64(data=100 * scaling))
        state = JointState(name=joints.names, position=doubles(joints.position))
        state.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(state)
        if self._tf.get_subscription_count():
            positions = dict(zip(state.name, state.position, strict=True))
            self._tf.publish(self._message(link_transforms(self._description, positions)))

    def _message(self, transforms: list[Transform]) -> TFMessage:
        stamp, message = self.get_clock().now().to_msg(), TFMessage()
        for parent, child, position, orientation in transforms:
            entry = TransformStamped(child_frame_id=self._link_prefix + child)
            entry.header.stamp, entry.header.frame_id = stamp, self._link_prefix + parent
            set_vector(entry.transform.translation, position)
            q = entry.transform.rotation
            q.w, q.x, q.y, q.z = orientation.tolist()
            message.transforms.append(entry)
        return message


def _build() -> list[BaseNode]:
    robot = ExampleRobotNode()
    return [robot, *robot.controllers]


def main() -> int:
    return run_nodes(_build)
