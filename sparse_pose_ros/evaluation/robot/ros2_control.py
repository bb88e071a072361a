"""Teleoperation on an installed ros2_control with mock hardware, judged on the controller's output in every cycle.

With a recording it measures the limits, through a hold, disengaging and a kill. Without one it measures the lag.
"""

import argparse
import contextlib
import io
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rclpy
import yaml
import yourdfpy
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from std_srvs.srv import SetBool

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.evaluation.robot.judge import TOOL_LINKS
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.description.frames import portable_urdf
from sparse_pose_ros.robot.description.locations import open_robot
from sparse_pose_ros.robot.mapping import DEFAULT_CONTROLLER, UNMAPPED
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.wearer import Wearer
from sparse_pose_ros.tracking import Sample, read_samples

RATES = {"ur5": 500, "panda": 1000}
SENSORS = "pelvis,sternum,right_upper_arm,right_forearm,left_forearm"
SCALE = 0.15
"""Of the tool's movement in measuring the lag: so small that no limit slows it."""


class Cell(contextlib.ExitStack):
    """A robot's controller manager and an operator's graph. On leaving, it ends all that it started."""

    def start_robot(
        self, robot: str, controllers: Any = None, spawn: Sequence[str] = (DEFAULT_CONTROLLER,)
    ) -> None:
        """`controllers` is a ros2_control parameter file's content, in place of the plain trajectory controller."""
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.plan = make_plan(open_robot(robot), UNMAPPED)
        self.joints, self.rate = self.plan.joints(legs=False), RATES[robot]
        self.node = rclpy.create_node("bench")
        self.callback(self.node.destroy_node)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_publisher(String, "robot_description", latched).publish(String(data=self._urdf()))
        manager = {
            "update_rate": self.rate,
            "joint_state_broadcaster": {"type": "joint_state_broadcaster/JointStateBroadcaster"},
            spawn[0]: {"type": "joint_trajectory_controller/JointTrajectoryController"},
        }
        own = {"joints": self.joints, "command_interfaces": ["position"], "state_interfaces": ["position"]}
        plain = {"controller_manager": {"ros__parameters": manager}, spawn[0]: {"ros__parameters": own}}
        file = self.write("controllers.yaml", controllers or plain)
        self.start(
            "ros2", "run", "controller_manager", "ros2_control_node", "--ros-args", "--params-file", file
        )
        self.start("ros2", "run", "controller_manager", "spawner", "joint_state_broadcaster", *spawn).wait(60)
        self._states, self._engage = list[bytes](), self.node.create_client(SetBool, "operator/engage")
        self._recorder = self.node.create_subscription(
            JointTrajectoryControllerState,
            f"{spawn[0]}/controller_state",
            lambda each: self._states.append(each),
            5000,
            raw=True,
        )

    def write(self, name: str, content: Any) -> Path:
        (self.folder / name).write_text(yaml.safe_dump(content))
        return self.folder / name

    def start(self, *command: object) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(list(map(str, command)), start_new_session=True)
        self.callback(process.wait)
        self.callback(lambda: os.killpg(process.pid, signal.SIGINT) if process.poll() is None else None)
        return process

    def launch(self, recording: Path, **keys: Any) -> list[psutil.Process]:
        """Start the operator's graph and teleop as the manual does, and return their two processes."""
        mapping = self.write("mapping.yaml", {"robot": "/"} | keys)
        words = f"namespace:=operator composed:=true viewer:=false rviz:=false recording:={recording}".split()
        launch = self.start("ros2", "launch", "sparse_pose_ros", "live.launch.py", *words, "loop:=true")
        node = ("--ros-args", "-r", "__ns:=/operator", "-p", f"mapping:={mapping}")
        teleop = self.start("ros2", "run", "sparse_pose_ros", "teleop", *node)
        self._engage.wait_for_service(60)
        started = [child for each in (launch, teleop) for child in psutil.Process(each.pid).children()]
        return [
            next(each for each in started if name in each.cmdline()[1]) for name in ("/composed", "/teleop")
        ]

    def engage(self, wanted: bool = True) -> Any:
        """The service's answer."""
        answer = self._engage.call_async(SetBool.Request(data=wanted))
        while not answer.done():
            self.wait(0.05)
        return answer.result()

    def follow(self) -> None:
        """Engage, and return once the robot follows."""
        deadline = time.monotonic() + 60
        while (status := self.engage().message) != "Following":
            assert time.monotonic() < deadline, status
            self.wait(0.3)

    def wait(self, seconds: float) -> None:
        """Messages are taken in batches, so that recording disturbs the others as little as it can."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(0.05)
            while taken := self._recorder.handle.take_message(JointTrajectoryControllerState, True):
                self._states.append(taken[0])
            rclpy.spin_once(self.node, timeout_sec=0)

    def load(self, process: psutil.Process, seconds: float) -> float:
        """The percentage of a core that a process takes over this time."""
        process.cpu_percent()
        self.wait(seconds)
        return process.cpu_percent()

    def output(self) -> tuple[Array, Array]:
        """The stamps (T,) and the controller's position commands (T, N) since the last call."""
        states = [deserialize_message(each, JointTrajectoryControllerState) for each in self._states]
        self._states.clear()
        stamps = np.array([each.header.stamp.sec + each.header.stamp.nanosec / 1e9 for each in states])
        return stamps, np.array([each.output.positions for each in states])

    def _urdf(self) -> str:
        joints = "".join(
            f'<joint name="{name}"><command_interface name="position"/><state_interface name="velocity"/>'
            f'<state_interface name="position"><param name="initial_value">{start}</param></state_interface></joint>'
            for name, start in zip(self.plan.robot.names, self.plan.goal.rest, strict=True)
        )
        slider = (
            '<gpio name="speed_scaling"><command_interface name="speed_scaling_factor"/>'
            '<state_interface name="speed_scaling_factor"><param name="initial_value">1</param>'
            "</state_interface></gpio>"
        )
        plugin = "<hardware><plugin>mock_components/GenericSystem</plugin></hardware>"
        hardware = f'<ros2_control name="arm" type="system">{plugin}{joints}{slider}</ros2_control>'
        return portable_urdf(self.plan.robot.description, "").replace("</robot>", f"{hardware}</robot>")


def per_cycle(stamps: Array, positions: Array) -> tuple[Array, Array]:
    """(T - 2,) twice: the fastest joint's first and second difference, over the cycles' own stamps."""
    velocity = np.diff(positions, axis=0) / np.diff(stamps)[:, None]
    acceleration = np.diff(velocity, axis=0) / ((stamps[2:] - stamps[:-2]) / 2)[:, None]
    return np.abs(velocity[1:]).max(axis=1), np.abs(acceleration).max(axis=1)


def limits(cell: Cell, recording: Path, max_velocity: float = 0.5, max_acceleration: float = 5.0) -> str:
    graph, teleop = cell.launch(recording, max_velocity=max_velocity, max_acceleration=max_acceleration)
    cell.wait(5)
    idle = cell.load(teleop, 5)
    cell.output()
    cell.follow()
    busy = cell.load(teleop, 12)
    graph.suspend()  # Poses stop, so the robot holds.
    cell.wait(1)
    graph.resume()
    cell.follow()
    cell.wait(4)
    cell.engage(False)
    cell.wait(1)
    cell.follow()
    cell.wait(4)
    teleop.kill()
    cell.wait(1)
    stamps, positions = cell.output()
    velocity, acceleration = per_cycle(stamps, positions)
    within = (velocity <= 1.1 * max_velocity) & (acceleration <= 1.5 * max_acceleration)
    return (
        f"{len(within)} cycles, {(velocity > 0.01).mean():.0%} of them moving; {within.mean():.3%} within the limits; "
        f"peaks {velocity.max():.3f} rad/s and {acceleration.max():.0f} rad/s²; "
        f"teleop takes {busy:.0f} % of a core, and {idle:.0f} % disengaged"
    )


def lag(cell: Cell, tool: str) -> str:
    """The shift in time at which the wearer's true hand best explains the tool's moves over 0.2 s."""
    take, truth = cell.folder / "take.csv", cell.folder / "truth.npz"
    cell.start(
        "sparse-pose", "simulate", "demo", "--sensors", SENSORS, "--out", take, "--reference", truth
    ).wait()
    heard: list[Imu] = []
    listener = cell.node.create_subscription(
        Imu, "operator/imu/pelvis/data", lambda each: heard.append(each), 1
    )
    cell.launch(take, max_velocity=3.0, max_acceleration=30.0, ramp_time=0.3, arm={"scale": SCALE})
    while not heard:
        cell.wait(0.1)
    cell.node.destroy_subscription(listener)
    stamp, push = heard[0].header.stamp, heard[0].linear_acceleration
    samples = [each for each in read_samples(take) if isinstance(each, Sample) and each.sensor == "pelvis"]
    same = min(
        samples,
        key=lambda each: np.abs(np.array([push.x, push.y, push.z]) - np.asarray(each.acceleration)).sum(),
    )
    began = stamp.sec + stamp.nanosec / 1e9 - same.time
    cell.follow()
    cell.output()
    cell.wait(began + 26 - time.time())
    stamps, positions = (each[:: cell.rate // 100] for each in cell.output())

    model = yourdfpy.URDF.load(io.BytesIO(cell.plan.robot.description.urdf.encode()), load_meshes=False)
    tools = []
    for row in positions:
        model.update_cfg(dict(zip(cell.joints, row, strict=True)))
        tools.append(model.get_transform(tool)[:3, 3])
    poses = read_poses(truth)
    hands = SCALE * np.array([Wearer.of_pose(poses[i]).positions[21] for i in range(len(poses))])

    def error(shift: float) -> float:
        wanted = np.column_stack([np.interp(stamps - began - shift, poses.time, each) for each in hands.T])
        gaps = tools - wanted
        return np.linalg.norm(gaps[20:] - gaps[:-20], axis=1).mean()

    best = min(np.arange(0, 0.2, 0.001), key=error)
    return f"lag {1e3 * best:.0f} ms, which takes the error from {1e3 * error(0):.1f} to {1e3 * error(best):.1f} mm"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("robot", choices=RATES)
    parser.add_argument("--recording", type=Path, help="of arm work; without it, the lag is measured")
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init()
    with Cell() as cell:
        cell.start_robot(arguments.robot)
        take = arguments.recording
        result = limits(cell, take) if take else lag(cell, TOOL_LINKS[arguments.robot])
    print(f"{arguments.robot} at {RATES[arguments.robot]} Hz: {result}")
