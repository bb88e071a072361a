"""Latency, load, memory and recovery of a running graph, for `sparse-pose bench`."""

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, JointState

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.evaluation.empty_graph import ROLES
from sparse_pose_ros.nodes.launch.graph import describe
from sparse_pose_ros.nodes.launch.supervisor import start, stop
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, RELIABLE
from sparse_pose_ros.nodes.support.messages import seconds_of
from sparse_pose_ros.sensing.calibration.pose import STILL_SECONDS
from sparse_pose_ros.sensing.sites import SIX_SENSORS

_ROUNDS = 5
_SETTLE = 1.0
_START_LIMIT = 60.0


@dataclass
class Run:
    """One stretch of a running graph."""

    latency: Array
    """Milliseconds from publishing an instant's last IMU sample to the callback for its `joint_states`."""
    dropped: int
    cores: float
    megabytes: float

    def __str__(self) -> str:
        median, tail = np.percentile(self.latency, [50, 99])
        return (
            f"median {median:.2f} ms, p99 {tail:.2f} ms, {self.dropped} of {len(self.latency) + self.dropped} frames "
            f"dropped, {self.cores:.0%} of a core, {self.megabytes:.0f} MB"
        )


class _Bench:
    """The demo graph in a namespace of its own: `separate`, `composed`, or `empty` behind the real source."""

    def __init__(self, kind: str, spec: str) -> None:
        self._psutil = require("psutil", "bench")
        namespace = f"bench_{os.getpid()}_{time.monotonic_ns()}"
        arguments = {
            "namespace": namespace,
            "estimator": spec,
            "composed": str(kind == "composed"),
            "viewer": "false",
            "scene": "false",
            "rviz": "false",
        }
        self._processes = processes = describe("demo", arguments)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node("bench", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._received: dict[float, float] = {}
        self._published: dict[float, float] = {}
        self._node.create_subscription(JointState, "joint_states", self._on_state, RELIABLE)
        # The samples' publication times are read after each pose, so that reading them delays none.
        self._side = rclpy.create_node("bench_samples", namespace=namespace)
        self._samples = SingleThreadedExecutor()
        self._samples.add_node(self._side)
        self._side.create_subscription(Imu, f"imu/{SIX_SENSORS[-1]}/data", self._on_sample, ANY_PUBLISHER)
        self.started = time.time()
        self._children = [
            start(process, quiet=True) for process in (processes[:1] if kind == "empty" else processes)
        ]
        for role in ROLES if kind == "empty" else ():
            command = [
                "-m",
                "sparse_pose_ros.evaluation.empty_graph",
                role,
                "--ros-args",
                "-r",
                f"__ns:=/{namespace}",
            ]
            self._children.append(
                subprocess.Popen([sys.executable, *command], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
            )

    def __enter__(self) -> "_Bench":
        return self

    def __exit__(self, *_: object) -> None:
        stop(self._children)
        for executor, node in ((self._executor, self._node), (self._samples, self._side)):
            executor.shutdown()
            node.destroy_node()
        rclpy.try_shutdown()

    def first_pose(self) -> float:
        """Seconds from starting the processes."""
        while not self._received:
            if time.time() - self.started > _START_LIMIT or any(
                child.poll() is not None for child in self._children
            ):
                raise InputError("The graph gave no pose. Try it with ./run demo, which shows why.")
            self._spin(0.05)
        seconds = min(self._received.values()) - self.started
        self._spin(_SETTLE)
        return seconds

    def measure(self, seconds: float) -> Run:
        """The next `seconds`."""
        processes = [self._psutil.Process(child.pid) for child in self._children]
        self._published.clear()
        self._received.clear()
        begun, busy = time.time(), sum(sum(process.cpu_times()[:2]) for process in processes)
        self._spin(seconds)
        ended = time.time()
        cores = (sum(sum(process.cpu_times()[:2]) for process in processes) - busy) / (ended - begun)
        self._spin(0.6)
        sent = {stamp: when for stamp, when in self._published.items() if begun < when < ended}
        latency = np.array(
            [self._received[stamp] - when for stamp, when in sent.items() if stamp in self._received]
        )
        if not len(latency):
            raise InputError("No pose had the stamp of an IMU sample.")
        return Run(
            latency * 1e3,
            len(sent) - len(latency),
            cores,
            sum(process.memory_info().rss for process in processes) / 1e6,
        )

    def restarts(self) -> Iterator[tuple[str, float]]:
        """Kill each process in turn and start it again: its name, and the seconds until poses are back."""
        for index, process in enumerate(self._processes):
            self._children[index].kill()
            self._children[index].wait()
            self._spin(0.1)  # Poses that were under way.
            self._received.clear()
            self.started = time.time()
            self._children[index] = start(process, quiet=True)
            yield process.executable, self.first_pose()

    def _spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(0.1)
            count = -1
            while count < (count := len(self._published)):
                self._samples.spin_once(0)

    def _on_state(self, message: JointState) -> None:
        self._received[seconds_of(message.header.stamp)] = time.time()

    def _on_sample(self, message: Imu, info: dict[str, Any]) -> None:
        self._published[seconds_of(message.header.stamp)] = info["source_timestamp"] / 1e9


def latency(spec: str, seconds: float) -> Iterator[str]:
    """Each graph for `seconds` in all. They take turns, so that all meet the same machine."""
    runs: dict[str, list[Run]] = {"empty": [], "separate": [], "composed": []}
    starts: dict[str, list[float]] = {kind: [] for kind in runs}
    for _ in range(_ROUNDS):
        for kind in runs:
            with _Bench(kind, spec) as bench:
                starts[kind].append(bench.first_pose() - STILL_SECONDS)
                runs[kind].append(bench.measure(seconds / _ROUNDS))
    levels = {}
    for kind, parts in runs.items():
        load = np.mean([(part.cores, part.megabytes) for part in parts], axis=0)
        run = Run(
            np.concatenate([part.latency for part in parts]), sum(part.dropped for part in parts), *load
        )
        levels[kind] = np.percentile(run.latency, [50, 99])
        yield f"{kind}: {run}" + f", first pose after {np.median(starts[kind]):.1f} s besides calibration" * (
            kind != "empty"
        )
    for kind, other in (("separate", "empty"), ("composed", "separate")):
        yield "{} over {}: median {:.2f}, p99 {:.2f}".format(kind, other, *(levels[kind] / levels[other]))


def restart(spec: str) -> Iterator[str]:
    """How long a killed node takes to come back. The subscriber has Fast DDS's defaults, like a user's."""
    seconds = defaultdict(list)
    for kind in ("separate", "composed"):
        with _Bench(kind, spec) as bench:
            bench.first_pose()
            for _ in range(_ROUNDS):
                for name, waited in bench.restarts():
                    seconds[name].append(waited)
    for name, times in seconds.items():
        yield f"{name}: poses {np.median(times):.1f} s after its restart, at worst {max(times):.1f} s"


def soak(spec: str, minutes: float, composed: bool) -> Iterator[str]:
    """The graph for a long time, in twelve stretches."""
    with _Bench("composed" if composed else "separate", spec) as bench:
        bench.first_pose()
        for stretch in range(1, 13):
            yield f"to minute {minutes * stretch / 12:.0f}: {bench.measure(minutes * 5)}"
