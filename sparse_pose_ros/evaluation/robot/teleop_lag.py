"""From the demo wearer's true motion to the G1's commands in a running graph, for `sparse-pose bench teleop`."""

import os
import time
from collections.abc import Iterator

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from scipy.interpolate import CubicHermiteSpline
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.body.pose import Pose, stack_poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.evaluation.robot.judge import Hands, posed_bones, robot_bones
from sparse_pose_ros.evaluation.robot.retargeting import SENSOR_SETS, Trial
from sparse_pose_ros.nodes.launch.graph import describe
from sparse_pose_ros.nodes.launch.supervisor import start, stop
from sparse_pose_ros.nodes.support.base import RELIABLE
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.nodes.support.pose_topics import PoseSubscription
from sparse_pose_ros.robot.mapping import DEFAULT_CONTROLLER, UNMAPPED

_START_LIMIT = 120.0


def teleop_lag(spec: str, seconds: float) -> Iterator[str]:
    """A line for each set of sensors. What counts is the set point at the instant at which a command arrives."""
    trial, usable = Trial("g1"), set(load_estimator(spec).needs.usable)
    for label, sensors in SENSOR_SETS.items():
        if not set(sensors) <= usable:
            yield f"teleop, {label}: {spec} cannot use these sensors"
            continue
        commands, truths = _record({"estimator": spec, "sensors": ",".join(sensors)}, seconds)
        positions = np.tile(trial.rest, (len(commands), 1))
        columns = [trial.names.index(name) for name in commands[0][1].joint_names]
        positions[:, columns] = [_set_point(message, arrival) for arrival, message in commands]
        times, true = np.array([arrival for arrival, _ in commands]), stack_poses(truths)
        hands = Hands.of(robot_bones(trial.judge, "g1", positions), times, posed_bones(true), true.time)
        yield f"teleop, composed, g1, {label}: {hands}, {len(commands) / seconds:.0f} commands a second"


def _set_point(message: JointTrajectory, at: float) -> Array:
    times = [seconds_of(point.time_from_start) for point in message.points]
    path = CubicHermiteSpline(
        times, *zip(*((each.positions, each.velocities) for each in message.points), strict=True)
    )
    return path(np.clip(at - seconds_of(message.header.stamp), times[0], times[-1]))


def _record(
    arguments: dict[str, str], seconds: float
) -> tuple[list[tuple[float, JointTrajectory]], list[Pose]]:
    """The commands with their times of arrival, and the true poses, once the robot follows."""
    namespace = f"bench_{os.getpid()}_{time.monotonic_ns()}"
    graph = {"namespace": namespace, "robot": "g1", "composed": "true"}
    graph |= dict.fromkeys(("viewer", "scene", "rviz"), "false")
    processes = describe("demo", graph | arguments)
    commands: list[tuple[float, JointTrajectory]] = []
    truths: list[Pose] = []

    def on_command(message: JointTrajectory) -> None:
        commands.append((time.time(), message))

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("bench", namespace=namespace)
    children = [start(process, quiet=True) for process in processes]
    try:
        node.create_subscription(
            JointTrajectory, UNMAPPED.command_topic(DEFAULT_CONTROLLER), on_command, RELIABLE
        )
        PoseSubscription(node, "true_pose", lambda received: truths.append(received.pose))
        _engage(node)
        commands.clear()
        _spin(node, seconds)
    finally:
        stop(children)
        node.destroy_node()
        rclpy.try_shutdown()
    if not (commands and truths):
        raise InputError("The robot was not commanded. Try ./run demo robot:=g1, which shows why.")
    return commands, truths


def _engage(node: Node) -> None:
    """Return once the robot follows. Engaging again only asks how it is doing."""
    client, deadline = node.create_client(SetBool, "engage"), time.monotonic() + _START_LIMIT
    status = "the teleop node does not answer"
    while status != "Following":
        if time.monotonic() > deadline:
            raise InputError(f"The robot does not follow: {status}")
        answer = client.call_async(SetBool.Request(data=True))
        _spin(node, 0.3)
        status = answer.result().message if answer.done() else status


def _spin(node: Node, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.05)
