"""Listens to the IMU topics for a while, for `sparse-pose inspect`."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from sparse_pose_ros.nodes.support.imu_topics import ImuTopics
from sparse_pose_ros.sensing.samples import Recording, Sample, track_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS

_DISCOVERY = 5.0  # Seconds to wait for the first message.


@dataclass
class Heard:
    """What came, how each sensor's clock lies, and why the others may be silent."""

    recording: Recording
    clocks: dict[str, str]
    silent: dict[str, str]


def listen(setup: Setup, seconds: float, namespace: str) -> Heard:
    """Collect `seconds` of samples, counted from the first."""
    samples: dict[str, list[tuple[Sample, float]]] = defaultdict(list)

    def keep(sample: Sample, _: Time, arrival: float) -> None:
        samples[sample.sensor].append((sample, arrival))

    sensors = list(dict.fromkeys([*SIX_SENSORS, *setup.sensors]))
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("inspect", namespace=f"/{namespace.strip('/')}")
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        topics = ImuTopics(node, setup, keep)
        topics.follow(sensors)
        node.create_timer(0.2, topics.discover)
        deadline = time.monotonic() + _DISCOVERY + seconds
        while not samples and time.monotonic() < deadline:
            executor.spin_once(0.1)
        deadline = time.monotonic() + seconds
        while samples and time.monotonic() < deadline:
            executor.spin_once(0.1)
        heard = Heard(
            Recording({}), {}, {name: topics.why_silent(name) for name in sensors if name not in samples}
        )
        executor.shutdown()
        node.destroy_node()
    finally:
        rclpy.try_shutdown()
    for name in (name for name in sensors if name in samples):
        stamps, arrivals = np.array([(sample.time, arrival) for sample, arrival in samples[name]]).T
        usable = np.ptp(stamps) > 0
        heard.clocks[name] = f"{(stamps - arrivals).max():+.3f} s" if usable else "no stamps"
        times, firsts = np.unique(stamps if usable else arrivals, return_index=True)
        heard.recording.tracks[name] = track_of(
            [replace(samples[name][i][0], time=t) for t, i in zip(times, firsts, strict=True)]
        )
    return heard
