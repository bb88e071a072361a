"""The `calibrator` node: IMU topics in, calibrated frames out."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.formats.recordings.project_csv import Recorder
from sparse_pose_ros.msg import ImuFrame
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
from sparse_pose_ros.nodes.support.executor import MessageExecutor
from sparse_pose_ros.nodes.support.imu_topics import ImuTopics
from sparse_pose_ros.nodes.support.needs_topics import follow_needs
from sparse_pose_ros.nodes.support.position_topics import PositionTopics
from sparse_pose_ros.sensing.calibration.live import STILL_TIMEOUT_S, TIME_TO_BOW_S, CalibrationKeeper
from sparse_pose_ros.sensing.channel import SILENT
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.live_health import overall_health, sensor_health
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.samples import Sample


class CalibrationServices:
    """A service call is answered when its attempt has ended."""

    def __init__(self, node: Node, keeper: CalibrationKeeper, file: str) -> None:
        self._node, self._keeper = node, keeper
        self._path = Path(file).expanduser() if file else None
        self._state = node.create_publisher(String, "calibration_state", LATCHED)
        self._prompt = node.create_publisher(String, "calibration_prompt", LATCHED)
        self._doubt = node.create_publisher(String, "calibration_doubt", LATCHED)
        self._said = ("", "")
        self._doubted: str | None = None
        self._answer: Future | None = None
        self._deadline = 0.0
        self.problem = ""
        keeper.on_finished = self._finished
        if self._path and not self._path.parent.is_dir():
            raise InputError(f"Cannot keep the calibration in {self._path}: there is no such folder.")
        if self._path and self._path.exists():
            keeper.adopt(read_calibration(self._path))
            keeper.outcome = f"Calibration loaded from {self._path}."
        self._saved = keeper.calibration, keeper.lasting_doubts
        waiting = ReentrantCallbackGroup()  # So that samples flow while a call waits.
        node.create_service(Trigger, "calibrate", self._calibrate, callback_group=waiting)
        node.create_service(Trigger, "reset_heading", self._reset_heading, callback_group=waiting)

    def update(self) -> None:
        """Publish the state and the prompt if they have changed, and end an attempt that gets no data."""
        procedure = self._keeper.procedure
        if self._answer and not procedure:
            self._keeper.give_up("The estimator changed during the calibration.")
        elif self._answer and procedure and time.monotonic() > self._deadline:
            self._keeper.give_up(f"{procedure.failure} Are all sensors sending?")
        state, prompt = "calibrating" if self._keeper.procedure else "calibrated", self._keeper.prompt
        if state != self._said[0]:
            self._state.publish(String(data=state))
        if prompt != self._said[1]:
            self._prompt.publish(String(data=prompt))
            # The wearer may not see the screen: in guided mode the terminal's bell marks each count.
            bell = "\a" if self._keeper.settings.countdown else ""
            if prompt:
                self._node.get_logger().info(prompt + bell)
        self._said = state, prompt
        self.publish_doubt()

    def publish_doubt(self) -> None:
        """If it has changed, and save it and any correction. Quick enough to call for every frame."""
        if (doubt := self._keeper.doubt) != self._doubted:
            self._doubt.publish(String(data=doubt))
            if doubt:
                self._node.get_logger().warning(doubt, throttle_duration_sec=5)
            self._doubted = doubt
        if self._saved[0] is not self._keeper.calibration or self._saved[1] != self._keeper.lasting_doubts:
            self._save()

    async def _calibrate(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=False)

    async def _reset_heading(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=True)

    async def _attempt(self, response: Trigger.Response, *, headings_only: bool) -> Trigger.Response:
        try:
            if self._answer:
                raise InputError("A calibration is already under way.")
            self._keeper.request(headings_only=headings_only)
        except InputError as error:
            response.message = str(error)
            return response
        settings = self._keeper.settings
        seconds = (settings.countdown + STILL_TIMEOUT_S) * (
            1 + settings.two_poses
        ) + TIME_TO_BOW_S * settings.two_poses
        self._deadline = time.monotonic() + seconds + 1
        answer = self._answer = Future(executor=self._node.executor)
        self.update()
        response.success, response.message = await answer
        return response

    def _save(self) -> None:
        self._saved = self._keeper.calibration, self._keeper.lasting_doubts
        calibration = self._keeper.to_save()
        if calibration and self._path:
            try:
                write_calibration(self._path, calibration)
                self.problem = ""
            except InputError as failure:
                self._keeper.outcome = self.problem = f"Calibrated, but not saved. {failure}"

    def _finished(self, error: str) -> None:
        if not error:
            self._save()
        if self._answer:
            answer, self._answer = self._answer, None
            answer.set_result((not error, self._keeper.outcome))
        self.update()


_ESTIMATOR_WAIT_S = 10.0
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
        if not self._subscribed and time.monotonic() - self._started > self._estimator_timeout_s():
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

    def _estimator_timeout_s(self) -> float:
        """A lone calibrator should not wait long for an estimator that nobody started."""
        coming = ("imu_source", self.get_namespace()) in self.get_node_names_and_namespaces()
        return _ESTIMATOR_WAIT_S if coming else 0.5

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
    return run_nodes(Calibrator, MessageExecutor)
