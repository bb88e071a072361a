"""The output stage's windows as the messages that ros2_control's controllers take."""

import sys
import threading
import time
from collections.abc import Callable

from builtin_interfaces.msg import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile
from scipy.interpolate import CubicHermiteSpline
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from sparse_pose_ros.nodes.support.messages import doubles, stamp_of
from sparse_pose_ros.robot.teleop.output import Window

_NEWEST = QoSProfile(depth=1)  # An old command must not wait in a queue.
_MAX_STREAM_HZ = 1000.0
_CATCH_UP = 1.25
"""How much faster than the plan a stream may run after it was delayed."""


class TrajectoryTopic:
    """For a `joint_trajectory_controller`, which joins the points itself."""

    def __init__(self, node: Node, topic: str) -> None:
        self.publisher = node.create_publisher(JointTrajectory, topic, _NEWEST)

    def send(self, joints: list[str], window: Window, controller_rate: float) -> None:
        """Replace what the controller has."""
        message, start = JointTrajectory(joint_names=joints), window.start or 0.0
        message.header.stamp = stamp_of(int(start) * 10**9 + round(start % 1 * 1e9))
        message.points = [
            JointTrajectoryPoint(
                positions=doubles(position), velocities=doubles(velocity), time_from_start=_duration(at)
            )
            for at, position, velocity in zip(
                window.times.tolist(), window.positions, window.velocities, strict=True
            )
        ]
        self.publisher.publish(message)

    def close(self) -> None:
        """The controller plays the last window to its end by itself."""


class PositionStream:
    """For a `forward_position` controller, which jumps to each command: a thread sends the window in small steps."""

    def __init__(self, node: Node, topic: str, robot_time: Callable[[], float]) -> None:
        self.publisher, self._robot_time = (
            node.create_publisher(Float64MultiArray, topic, _NEWEST),
            robot_time,
        )
        self._path: CubicHermiteSpline | None = None
        self._period, self._closed, self._has_path = 1.0, False, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        sys.setswitchinterval(2e-4)  # By default, the thread could wait 5 ms for its turn.

    def send(self, joints: list[str], window: Window, controller_rate: float) -> None:
        """Replace what is being streamed. Twice the controller's rate leaves none of its cycles without news."""
        self._period = 1 / min(2 * controller_rate, _MAX_STREAM_HZ)
        self._path = CubicHermiteSpline(
            (window.start or 0.0) + window.times, window.positions, window.velocities
        )
        self._has_path.set()

    def close(self) -> None:
        """Return once the last window has been played, so that the robot is at rest."""
        self._closed = True
        self._has_path.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while self._has_path.wait() and not self._closed:
            self._has_path.clear()
            self._play()

    def _play(self) -> None:
        sent_at, due = self._robot_time(), time.monotonic()
        while path := self._path:
            sent_at = max(min(self._robot_time(), sent_at + _CATCH_UP * self._period), path.x[0])
            self.publisher.publish(Float64MultiArray(data=doubles(path(min(sent_at, path.x[-1])))))
            if sent_at >= path.x[-1]:
                return
            due = max(due + self._period, time.monotonic())
            time.sleep(max(due - time.monotonic(), 0.0))


def _duration(seconds: float) -> Duration:
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Duration(sec=sec, nanosec=nanosec)
