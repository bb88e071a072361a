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
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS

_DISCOVERY_S = 5.0  # Seconds to wait for the first message.


@dataclass
class Heard:
    """What came, how each sensor's clock lies, and why the others may be silent."""

    recording: Recording
    clocks: dict[str, str]
    silent: dict[str, str]
    """Sensors that the set-up names or that have a publisher; if there are none, the usual six."""
    absent: dict[str, str]
    """The others of the usual six. The wearer may have left them out, or misspelt a topic."""


def listen(setup: Setup, seconds: float, namespace: str) -> Heard:
    """Collect `seconds` of samples, counted from the first, of whichever sensors are published."""
    samples: dict[str, list[tuple[Sample, float]]] = defaultdict(list)

    def keep(sample: Sample, _: Time, arrival: float) -> None:
        samples[sample.sensor].append((sample, arrival))

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("inspect", namespace=f"/{namespace.strip('/')}")
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        topics = ImuTopics(node, setup, keep)
        topics.follow(setup.sensors, optional=SITES)
        node.create_timer(0.2, topics.discover)
        deadline = time.monotonic() + _DISCOVERY_S + seconds
        while not samples and time.monotonic() < deadline:
            executor.spin_once(0.1)
        deadline = time.monotonic() + seconds
        while samples and time.monotonic() < deadline:
            executor.spin_once(0.1)
        expected = {*setup.sensors, *topics.published(), *samples} or SIX_SENSORS
        silent = {name: topics.why_silent(name) for name in SITES if name in expected and name not in samples}
        absent = {name: topics.why_silent(name) for name in SIX_SENSORS if name not in expected}
        heard = Heard(Recording({}), {}, silent, absent)
        executor.shutdown()
        node.destroy_node()
    finally:
        rclpy.try_shutdown()
    for name in (name for name in SITES if name in samples):
        stamps, arrivals = np.array([(sample.time, arrival) for sample, arrival in samples[name]]).T
        usable = np.ptp(stamps) > 0
        heard.clocks[name] = f"{(stamps - arrivals).max():+.3f} s" if usable else "no stamps"
        times, firsts = np.unique(stamps if usable else arrivals, return_index=True)
        heard.recording.tracks[name] = track_of(
            [replace(samples[name][i][0], time=t) for t, i in zip(times, firsts, strict=True)]
        )
    return heard
