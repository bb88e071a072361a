"""The `calibrator` node: IMU topics in, calibrated frames out."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray
from rclpy.subscription import Subscription

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.project_csv import Recorder
from sparse_pose_ros.msg import EstimatorInfo, ImuFrame
from sparse_pose_ros.nodes.support import messages
from sparse_pose_ros.nodes.support.base import (
    ANY_PUBLISHER,
    LATCHED,
    QUEUE,
    RELIABLE,
    BaseNode,
    Report,
    run_nodes,
)
from sparse_pose_ros.nodes.support.calibration_services import CalibrationDesk
from sparse_pose_ros.nodes.support.imu_topics import ImuTopics
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.live import LiveFrontEnd
from sparse_pose_ros.sensing.samples import Sample
from sparse_pose_ros.sensing.stages.framing import KEYPOINTS, reference_of

_ESTIMATOR_WAIT = (
    10.0  # Seconds, during which a recording is held back so that the estimator misses none of it.
)
_REVIEW_PERIOD = 1.0

Sink = Callable[[Frame, Time, int, float], None]


class Calibrator(BaseNode):
    """With a `sink`, each frame is also handed to it directly, with its stamp, its epoch and when it was due."""

    def __init__(self, sink: Sink | None = None, needs: Needs | None = None, subscribe: bool = True) -> None:
        super().__init__("calibrator")
        self._sink = sink
        setup = self.setup()
        self._front_end = LiveFrontEnd(Needs(), setup)
        self._desk = CalibrationDesk(self, self._front_end, self.setting("calibration_file"))
        record = self.setting("record")
        self._recorder = Recorder(Path(record).expanduser()) if record else None
        self._topics = ImuTopics(self, setup, self.take) if subscribe else None
        self._keypoints: Subscription | None = None
        self._frames = self.create_publisher(ImuFrame, "imu_frame", RELIABLE)
        self._frame_id = self.setting("frame_prefix") + WORLD_FRAME
        self._stamps = messages.Stamps(4 * QUEUE)
        self._first_epoch = secrets.randbits(30)  # So that a restart shows as a new epoch.
        self._started = self._reviewed = time.monotonic()
        self._problem = ""
        self.configure(needs or Needs(), listen=bool(needs))
        self.create_subscription(EstimatorInfo, "estimator_info", self._on_info, LATCHED)

    def take(self, sample: Sample, stamp: Time, since: float) -> None:
        """Process a sample that has been waiting since `since`, on the clock of `time.time()`."""
        if sample.sensor == self._reference:
            self._stamps.remember(sample.time, stamp)
        self._publish(self._front_end.push(sample, self.now() - max(time.time() - since, 0)), since)
        if self._recorder:
            self._record(lambda recorder: recorder.write(replace(sample, time=self._front_end.latest_time)))

    def report(self) -> Report:
        front_end, now = self._front_end, self.now()
        if not self._listening and time.monotonic() - self._started > self._patience():
            self.configure(front_end.needs)
        if self._topics:
            self._topics.discover()
        if time.monotonic() - self._reviewed > _REVIEW_PERIOD:
            self._reviewed = time.monotonic()
            front_end.review()
        self._record(Recorder.flush)
        self._desk.update()
        sensors = {name: front_end.sensor_health(name, now) for name in front_end.channels}
        for name, health in sensors.items():
            if self._topics and health.message == "silent":
                sensors[name] = replace(health, message=f"silent: {self._topics.why_silent(name)}")
        health = front_end.health(now, sensors)
        if (problem := self._problem or self._desk.problem) and health.level != Level.ERROR:
            health = Health(Level.WARN, problem)
        report: Report = {"": (health, {"last failure": front_end.failure} if front_end.failure else {})}
        return report | {
            name: (sensors[name], {"rate": f"{channel.rate:.0f} Hz"})
            for name, channel in front_end.channels.items()
        }

    def close(self) -> None:
        self._record(Recorder.close)

    def _patience(self) -> float:
        """A lone calibrator should not wait long for an estimator that nobody started."""
        coming = ("imu_source", self.get_namespace()) in self.get_node_names_and_namespaces()
        return _ESTIMATOR_WAIT if coming else 0.5

    def _on_info(self, message: EstimatorInfo) -> None:
        self.configure(messages.needs_of(message))

    def configure(self, needs: Needs, listen: bool = True) -> None:
        """Serve an estimator with these needs."""
        self._front_end.configure(needs)
        self._reference, self._listening = reference_of(needs), listen
        self._message = ImuFrame(sensors=list(needs.sensors), calibrated=needs.calibrated)
        self._message.header.frame_id = self._frame_id
        if listen and self._topics:
            self._topics.follow(needs.sensors)
        if KEYPOINTS in needs.signals and not self._keypoints:
            self._keypoints = self.create_subscription(
                PoseArray, KEYPOINTS, self._on_keypoints, ANY_PUBLISHER
            )

    def _on_keypoints(self, message: PoseArray) -> None:
        try:
            keypoints = messages.keypoints_of(message)
        except InputError as error:
            self._problem = str(error)
            return
        if self._reference == KEYPOINTS:
            self._stamps.remember(keypoints.time, message.header.stamp)
        self._publish(self._front_end.push_keypoints(keypoints, self.now()), time.time())
        self._record(lambda recorder: recorder.write(replace(keypoints, time=self._front_end.latest_time)))

    def _publish(self, frames: list[Frame], since: float) -> None:
        for frame in frames:
            stamp, epoch = self._stamps[frame.time], self._first_epoch + self._front_end.epoch
            if self._sink:
                self._sink(frame, stamp, epoch, since)
            if self._frames.get_subscription_count():
                self._message.header.stamp, self._message.epoch = stamp, epoch
                messages.fill_frame(self._message, frame)
                self._frames.publish(self._message)

    def _record(self, action: Callable[[Recorder], None]) -> None:
        """A full disk ends the recording, not the tracking."""
        try:
            if self._recorder:
                action(self._recorder)
        except InputError as error:
            self._recorder, self._problem = None, f"recording stopped: {error}"


def main() -> int:
    return run_nodes(Calibrator)
