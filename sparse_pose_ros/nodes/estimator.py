"""The `estimator` node: runs one plugin, which a parameter swaps."""

import math
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import String

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.pacing import Pacing
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.estimators.runner import PluginError, Runner
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.msg import ImuFrame
from sparse_pose_ros.nodes.support import messages
from sparse_pose_ros.nodes.support.base import LATCHED, RELIABLE, Arrivals, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.executor import MessageExecutor
from sparse_pose_ros.nodes.support.needs_topics import NeedsPublisher
from sparse_pose_ros.nodes.support.pose_topics import PosePublisher
from sparse_pose_ros.nodes.support.position_topics import PositionTopics
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.health import Health, Level

_SHOWN_S = 1.0  # Seconds for which a passing fault stays on /diagnostics.
_SWAP_SHOWN = 5.0

Sink = Callable[[Pose, Time, int], None]


class EstimatorNode(BaseNode):
    """With a `sink`, frames come through `take`, and each pose is also handed on with its stamp and epoch."""

    def __init__(self, sink: Sink | None = None) -> None:
        super().__init__("estimator")
        self._arrivals = Arrivals(self)
        self._sink = sink
        self.needs_changed: Callable[[Needs], None] | None = None
        self._name = self.setting("estimator")
        config = self.setting("config")
        self._setup = setup = setup_for(None, Path(config).expanduser() if config else None)
        self._runner = Runner(
            load_estimator(self._name), replace(setup.size, height=self.setting("height", setup.height))
        )
        self._positions = PositionTopics(self, setup)
        self._announcer = NeedsPublisher(self)
        self._poses = PosePublisher(self, "body_pose", self.setting("frame_prefix"), own=True)
        self._first_epoch = secrets.randbits(30)  # So that a restart shows as a new epoch.
        self._frame_epoch, self._frame_time = -1, -math.inf
        self._heard = -math.inf
        self._fault = (-math.inf, "")
        self._sensors: tuple[str, ...] = ()
        self._doubted = False
        if not sink:
            self.create_subscription(String, "calibration_doubt", self._on_doubt, LATCHED)
            self.create_subscription(ImuFrame, "imu_frame", self._on_frame, RELIABLE)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._announce()

    @property
    def needs(self) -> Needs:
        """Those of the running plugin."""
        return self._runner.estimator.needs

    def take(self, frame: Frame, stamp: Time, epoch: int, since: float) -> None:
        """Process a frame that has been waiting since `since`, on the clock of `time.time()`."""
        if epoch != self._frame_epoch:
            self._runner.restart(at_origin=True)
        elif frame.time <= self._frame_time:
            return
        self._frame_epoch, self._frame_time = epoch, frame.time
        started = self._heard = time.monotonic()
        if not self._pacing.admits(time.time() - since):
            return
        self._stamps.remember(frame.time, stamp)
        self._runner.with_position_covariance = self._poses.is_spread_wanted
        for keypoints in self._positions.take():
            self._runner.observe(keypoints)
        try:
            pose = self._runner.step(frame)
        except PluginError as error:
            self._fault = time.monotonic() + _SHOWN_S, str(error)
            return
        self._pacing.took(time.monotonic() - started)
        if pose is None:
            return
        stamp, epoch = self._stamps[pose.time], self._first_epoch + self._runner.restarts
        if self._sink:
            self._sink(pose, stamp, epoch)
        self._poses.publish(pose, stamp, epoch)

    def report(self) -> Report:
        now = time.monotonic()
        if now < self._fault[0]:
            health = Health(Level.ERROR, self._fault[1])
        elif trouble := self._pacing.trouble():
            health = Health(Level.WARN, f"{self._name} {trouble}")
        elif now - self._heard > 0.5 and self._heard > 0:
            health = Health(Level.WARN, "no frames arrive on imu_frame")
        elif warning := self._positions.problem() or self._runner.warning:
            health = Health(Level.WARN, warning)
        else:
            health = Health(
                Level.OK, f"running {self._name}" if self._heard > 0 else "waiting for the first frame"
            )
        values = {
            "estimator": self._name,
            "step": f"{self._pacing.step_time * 1e3:.2f} ms",
            "frames skipped": str(self._pacing.skipped),
        }
        return {"": (health, values)}

    def _on_frame(self, message: ImuFrame, info: Mapping[str, Any]) -> None:
        needs = self.needs
        if message.calibrated != needs.calibrated or not self._can_use(tuple(message.sensors)):
            return  # The calibrator has not heard of the swap yet.
        if "keypoints" in needs.signals and not len(message.keypoints):
            return
        try:
            frame = messages.frame_of(message)
        except ValueError:
            self._fault = time.monotonic() + _SHOWN_S, "the arrays on imu_frame do not fit its sensors"
            return
        frame.doubted = self._doubted
        self.take(frame, message.header.stamp, message.epoch, self._arrivals.since(info))

    def _can_use(self, sensors: tuple[str, ...]) -> bool:
        if sensors != self._sensors:
            with suppress(InputError):
                self._sensors = self.needs.choose(sensors)
        return sensors == self._sensors

    def _on_doubt(self, message: String) -> None:
        self._doubted = bool(message.data)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        for parameter in parameters:
            if parameter.name == "estimator":
                try:
                    self._runner.estimator = load_estimator(str(parameter.value))
                except InputError as error:
                    self._fault = (
                        time.monotonic() + _SWAP_SHOWN,
                        f"swap failed, still running {self._name}: {error}",
                    )
                    return SetParametersResult(successful=False, reason=str(error))
                self._name, self._fault = str(parameter.value), (-math.inf, "")
                self._runner.restart()
                self._announce()
        return SetParametersResult(successful=True)

    def _announce(self) -> None:
        needs = self.needs
        self._sensors = tuple(needs.sensors)
        if unused := needs.name_unused(self._setup.sensors):
            self.get_logger().warning(unused)
        self._pacing = Pacing(needs.rate)
        self._stamps = messages.Stamps(needs.look_ahead + 1)
        if self.needs_changed:
            self.needs_changed(needs)
        self._announcer.publish(self._name, needs)


def main() -> int:
    return run_nodes(EstimatorNode, MessageExecutor)
