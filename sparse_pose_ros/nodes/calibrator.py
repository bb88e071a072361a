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
from sparse_pose_ros.msg import ImuFrame
from sparse_pose_ros.nodes.support import messages
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, QUEUE, RELIABLE, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.calibration_services import CalibrationServices
from sparse_pose_ros.nodes.support.imu_topics import ImuTopics
from sparse_pose_ros.nodes.support.needs_topics import follow_needs
from sparse_pose_ros.nodes.support.position_topics import PositionTopics
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.sensing.diagnosis.live_health import overall_health, sensor_health
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.samples import Sample
from sparse_pose_ros.sensing.stages.channel import SILENT

_ESTIMATOR_WAIT = 10.0
"""Seconds for which a recording is held back, so that the estimator misses none of it."""

Sink = Callable[[Frame, Time, int, float], None]


class Calibrator(BaseNode):
    """With a `sink`, each frame is also handed to it directly, with its stamp, its epoch and when it was due."""

    def __init__(self, sink: Sink | None = None, needs: Needs | None = None, subscribe: bool = True) -> None:
        super().__init__("calibrator")
        self._sink = sink
        setup = self.setup()
        self._pipeline = SensorPipeline(needs or Needs(), setup)
        self._calibration = CalibrationServices(self, self._pipeline.keeper, self.setting("calibration_file"))
        record = self.setting("record")
        self._recorder = Recorder(Path(record).expanduser()) if record else None
        self._positions = PositionTopics(self, setup) if record else None
        self._topics = ImuTopics(self, setup, self.take) if subscribe else None
        self._keypoints: Subscription | None = None
        self._frames = self.create_publisher(ImuFrame, "imu_frame", RELIABLE)
        self._message = ImuFrame()
        self._message.header.frame_id = self.setting("frame_prefix") + WORLD_FRAME
        self._stamps = messages.Stamps(8 * QUEUE)
        self._first_epoch = secrets.randbits(30)  # So that a restart shows as a new epoch.
        self._started = time.monotonic()
        self._subscribed = False
        self._taken_at = self._waited = 0.0  # Of the latest sample.
        self._problem = ""
        self._calibration.publish_doubt()
        if needs:
            self.configure(needs)
        else:
            follow_needs(self, self.configure)

    def take(self, sample: Sample, stamp: Time, since: float) -> None:
        """Process a sample that has been waiting since `since`, on the clock of `time.time()`."""
        self._taken_at, self._waited = time.monotonic(), max(time.time() - since, 0)
        if sample.sensor in self._pipeline.needs.roots:
            self._stamps.remember(sample.time, stamp)
        self._publish(self._pipeline.push(sample, self.now() - self._waited), since)
        if self._recorder:
            # A recording is read with the same set-up, which adds the sensor's offset again.
            recorded = self._pipeline.latest_time - self._pipeline.setup.sensor(sample.sensor).time_offset
            self._record(lambda recorder: recorder.write(replace(sample, time=recorded)))
            self._record(self._write_positions)

    def configure(self, needs: Needs) -> None:
        """Serve an estimator with these needs."""
        self._pipeline.configure(needs)
        self._subscribed = True
        self._message.calibrated = needs.calibrated
        if self._topics:
            self._topics.follow(list(self._pipeline.channels), needs.usable)
        if "keypoints" in needs.signals and not self._keypoints:
            self._keypoints = self.create_subscription(
                PoseArray, "keypoints", self._on_keypoints, ANY_PUBLISHER
            )

    def report(self) -> Report:
        pipeline, now = self._pipeline, self.now()
        if not self._subscribed and time.monotonic() - self._started > self._patience():
            self.configure(pipeline.needs)
        if self._topics:
            self._topics.discover()
        pipeline.review(now)
        self._record(Recorder.flush)
        self._calibration.update()

        # While samples queue up here, the sensors are judged as of the latest one that has been taken.
        backlog = self._waited if time.monotonic() - self._taken_at < SILENT else 0.0
        sensors = sensor_health(pipeline, now - backlog, self._topics.why_silent if self._topics else None)
        health, failure = overall_health(pipeline, now, sensors, backlog), pipeline.keeper.failure
        if (problem := self._problem or self._calibration.problem) and health.level != Level.ERROR:
            health = Health(Level.WARN, problem)
        values = {"last failure": failure} if failure else {}
        if procedure := pipeline.keeper.procedure:
            values |= {"pose to hold": procedure.pose, "progress": f"{procedure.progress:.2f}"}
        report: Report = {"": (health, values)}
        return report | {
            name: (sensors[name], {"rate": f"{pipeline.channels[name].rate:.0f} Hz"}) for name in sensors
        }

    def close(self) -> None:
        self._record(Recorder.close)

    def _patience(self) -> float:
        """A lone calibrator should not wait long for an estimator that nobody started."""
        coming = ("imu_source", self.get_namespace()) in self.get_node_names_and_namespaces()
        return _ESTIMATOR_WAIT if coming else 0.5

    def _on_keypoints(self, message: PoseArray) -> None:
        try:
            keypoints = messages.keypoints_of(message)
        except InputError as error:
            self._problem = str(error)
            return
        if not self._pipeline.needs.roots:
            self._stamps.remember(keypoints.time, message.header.stamp)
        self._publish(self._pipeline.push_keypoints(keypoints, self.now()), time.time())
        self._record(self._write_positions)

    def _write_positions(self, recorder: Recorder) -> None:
        for keypoints in self._positions.take() if self._positions else ():
            recorder.write(replace(keypoints, time=keypoints.time_near(self._pipeline.latest_time)))

    def _publish(self, frames: list[Frame], since: float) -> None:
        if frames and frames[-1].doubted:  # Whoever follows the poses must hear of it first.
            self._calibration.publish_doubt()
        for frame in frames:
            stamp, epoch = self._stamps[frame.time], self._first_epoch + self._pipeline.epoch
            if self._sink:
                self._sink(frame, stamp, epoch, since)
            if self._frames.get_subscription_count():
                self._message.header.stamp, self._message.epoch = stamp, epoch
                messages.fill_frame(self._message, frame)
                self._frames.publish(self._message)
        if frames:  # The next tick is now furthest away.
            self._pipeline.review(self.now())
            self._calibration.publish_doubt()

    def _record(self, action: Callable[[Recorder], None]) -> None:
        """A full disk ends the recording, not the tracking."""
        try:
            if self._recorder:
                action(self._recorder)
        except InputError as error:
            self._recorder, self._problem = None, f"recording stopped: {error}"


def main() -> int:
    return run_nodes(Calibrator)
