"""The `imu_source` node: publishes what a source plugin delivers."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseArray
from rclpy.executors import Executor
from rclpy.publisher import Publisher
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.support import messages
from sparse_pose_ros.nodes.support.base import RELIABLE, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.executor import MessageExecutor
from sparse_pose_ros.nodes.support.needs_topics import follow_needs
from sparse_pose_ros.nodes.support.pose_topics import PosePublisher
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.interface import Button, Event
from sparse_pose_ros.sources.registry import load_source
from sparse_pose_ros.sources.simulation.source import Simulation

_READ_TIMEOUT = 0.02
_SPIN_PERIOD_S = 0.045
_SETTLE_S = 0.3  # Seconds for a subscriber that we have discovered to discover us, and our other topics.
_CLOCK_JUMP_NS = 250_000_000

Sink = Callable[[Sample, Time, float], None]


class ImuSource(BaseNode):
    """With a `sink`, each sample is also handed to it directly, with its stamp and when it was due."""

    def __init__(self, sink: Sink | None = None, needs: Needs | None = None) -> None:
        super().__init__("imu_source")
        self._sink = sink
        self._prefix = self.setting("frame_prefix")
        self._wait_for_calibrator = self.setting("wait_for_calibrator")
        self._load()
        self._imus: dict[tuple[str, bool], tuple[Publisher, Imu]] = {}
        self._magnetometers: dict[str, Publisher] = {}
        if needs:
            self._follow(needs)
        else:
            self._advertise(SIX_SENSORS)
        self._keypoints = self.create_publisher(PoseArray, "keypoints", RELIABLE)
        self._keypoints_message = PoseArray(poses=[PoseMessage() for _ in JOINTS])
        self._keypoints_message.header.frame_id = self._prefix + WORLD_FRAME
        # Others take a publisher of `true_pose` as the sign of a simulated wearer.
        self._truth = self._truth_publisher() if isinstance(self._source, Simulation) else None
        self._buttons = {button: self.create_client(Trigger, button.value) for button in Button}
        follow_needs(self, self._follow)
        self._start = 0.0 if sink or not self._source.prerecorded else math.inf
        self._listeners = 0
        self._offset = 0
        self._spun = 0.0
        self._dropped = -math.inf, ""

    def pump(self, executor: Executor) -> None:
        """One turn of the process's loop: the source's events first, then whatever ROS has waiting."""
        if time.monotonic() < self._start:
            executor.spin_once(_READ_TIMEOUT)
            if (listeners := self._count_listeners()) > self._listeners:
                self._listeners, self._start = listeners, time.monotonic() + _SETTLE_S
            return
        events = self._source.read(_READ_TIMEOUT)
        offset = self.get_clock().now().nanoseconds - time.monotonic_ns()
        # Short of a jump the old offset is kept, so that stamps are as even as the source's times.
        if abs(offset - self._offset) > _CLOCK_JUMP_NS:
            self._offset = offset
        for event in events:
            self._publish(event)
            if self._sink and isinstance(event, Keypoints):  # The calibrator takes them from their topic.
                executor.spin_once(0)
        if time.monotonic() - self._spun > _SPIN_PERIOD_S:
            self._spun = time.monotonic()
            executor.spin_once(0)

    def report(self) -> Report:
        values, now = dict(self._source.status()), time.monotonic()
        if warning := values.pop("warning", ""):
            health = Health(Level.WARN, warning)
        elif now - self._dropped[0] < 1:
            health = Health(Level.WARN, f"dropping samples of {self._dropped[1]} that hold a NaN")
        elif self._source.finished:
            health = Health(Level.WARN, "the recording has ended")
        else:
            health = Health(Level.OK, "running" if now > self._start else "waiting for a subscriber")
        return {"": (health, values)}

    def close(self) -> None:
        self._source.close()

    def _load(self) -> None:
        recording = self.setting("recording")
        setup = self.setup(Path(recording).expanduser() if recording else None)
        self._setup = replace(setup, height=self.setting("height", setup.height))
        options: dict[str, Any] = dict(self._setup.source)
        name, loop = options.pop("type", "simulation"), self.setting("loop")
        if recording:
            name, options = "recording", {"path": recording, "loop": loop}
        if (chosen := self.setting("source")) and chosen != name:
            name, options = chosen, {}
        simulated = {key: value for key in ("sensors", "orientation_only") if (value := self.setting(key))}
        if simulated and name != "simulation":
            raise InputError(
                f"Only the simulation takes {' or '.join(simulated)}, and the source is '{name}'."
            )
        options |= simulated
        self._source = load_source(name, self._setup, **options)

    def _follow(self, needs: Needs) -> None:
        self._source.request(needs)
        self._advertise(needs.sensors)

    def _advertise(self, usual: Sequence[str]) -> None:
        """A prerecorded source waits for a listener, so its topics must exist before its first sample.

        One that does not name its sensors is taken to have the estimator's `usual` ones.
        """
        named = self._source.sensors  # An older plugin may keep something else under this name.
        own = [name for name in SITES if isinstance(named, Collection) and name in named]
        if self._source.prerecorded:
            for sensor in own or usual:
                self._imu(sensor, raw=False)

    def _count_listeners(self) -> int:
        """How many of the sensors' topics the calibrator listens to; or anybody, if we do not wait for it."""
        heard = [publisher for publisher, _ in self._imus.values() if publisher.get_subscription_count()]
        if not self._wait_for_calibrator:
            return len(heard)
        return sum(
            entry.node_name == "calibrator"
            for each in (*heard, self._keypoints)
            for entry in self.get_subscriptions_info_by_topic(each.topic_name)
        )

    def _imu(self, sensor: str, *, raw: bool) -> tuple[Publisher, Imu]:
        if (sensor, raw) not in self._imus:
            topic = self._setup.sensor(sensor).topic or f"imu/{sensor}/{'data_raw' if raw else 'data'}"
            message = Imu()
            message.header.frame_id = f"{self._prefix}imu_{sensor}"
            self._imus[sensor, raw] = self.create_publisher(Imu, topic, RELIABLE), message
        return self._imus[sensor, raw]

    def _publish(self, event: Event) -> None:
        if isinstance(event, Button):
            if self._buttons[event].service_is_ready():
                self._buttons[event].call_async(Trigger.Request())
            return
        stamp = messages.stamp_of(self._offset + round(event.time * 1e9))
        if isinstance(event, Sample):
            self._publish_sample(event, stamp)
        elif isinstance(event, Keypoints):
            self._keypoints_message.header.stamp = stamp
            messages.fill_keypoints(self._keypoints_message, event)
            self._keypoints.publish(self._keypoints_message)
        elif isinstance(event, Pose):
            self._truth = self._truth or self._truth_publisher()  # A plugin may be a simulation too.
            self._truth.publish(event, stamp)

    def _truth_publisher(self) -> PosePublisher:
        return PosePublisher(self, "true_pose", self._prefix)

    def _publish_sample(self, sample: Sample, stamp: Time) -> None:
        sensor = sample.sensor
        signals = (sample.orientation, sample.acceleration, sample.angular_velocity, sample.magnetic_field)
        if not math.isfinite(sum(sum(signal.tolist()) for signal in signals if signal is not None)):
            self._dropped = time.monotonic(), sensor
            return
        publisher, message = self._imu(sensor, raw=sample.orientation is None)
        message.header.stamp = stamp
        if sample.orientation is None and sample.magnetic_field is not None:
            if sensor not in self._magnetometers:
                topic = self._setup.sensor(sensor).magnetometer_topic or f"imu/{sensor}/mag"
                self._magnetometers[sensor] = self.create_publisher(MagneticField, topic, RELIABLE)
            field = MagneticField(header=message.header)
            messages.set_vector(field.magnetic_field, sample.magnetic_field)
            self._magnetometers[sensor].publish(field)
        if publisher.get_subscription_count():
            messages.fill_imu(message, sample)
            publisher.publish(message)
        if self._sink:
            self._sink(
                replace(sample, time=messages.seconds_of(stamp)),
                stamp,
                time.time() - time.monotonic() + sample.time,
            )


def main() -> int:
    return run_nodes(ImuSource, MessageExecutor)
