"""Live samples to frames: the calibrator, without ROS."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.procedure import Procedure, Request
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.diagnosis.body_checks import body_warnings
from sparse_pose_ros.sensing.diagnosis.checks import refusal
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.sensing.frame import Frame, Frames, Needs
from sparse_pose_ros.sensing.recorded import NO_COMPASS
from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.stages.alignment import Aligned, Aligner
from sparse_pose_ros.sensing.stages.channel import SILENT, Channel
from sparse_pose_ros.sensing.stages.clocks import Clocks
from sparse_pose_ros.sensing.stages.framing import KEYPOINTS, Framer, reference_of
from sparse_pose_ros.sensing.stages.freezing import FreezeWatch

PATIENCE = 4.0
"""Seconds that a requested calibration waits for the wearer to stand still."""
_JUDGED_SECONDS = 20
_JUMP_SHOWN = 2.0


class LiveFrontEnd:
    """Calibrates by itself when it has no calibration, and again on request. A failure keeps the one before."""

    def __init__(self, needs: Needs, setup: Setup) -> None:
        self.setup = setup
        self.calibration: Calibration | None = None
        self.epoch = 0
        """Rises whenever the next frame will not continue the last."""
        self.channels: dict[str, Channel] = {}
        self.procedure: Procedure | None = None
        self.failure = ""
        """Why the latest attempt failed."""
        self.finished: Callable[[str], None] = lambda error: None
        """Called when an attempt ends, with an empty error if it succeeded."""
        self.warnings: list[str] = []
        self.latest_time = math.nan
        """Of the last thing pushed, on the common clock."""
        self._jumped = self._keypoints_heard = -math.inf
        self._reviews = 0
        self.needs = needs
        self._begin(needs)

    def configure(self, needs: Needs) -> None:
        """Serve another estimator. Frames flow on unbroken if it can use the same ones."""
        if _frames_for(needs) != _frames_for(self.needs):
            self._begin(needs)
        self.needs = needs

    def adopt(self, calibration: Calibration | None) -> None:
        """Use this calibration if it covers the sensors; otherwise set about getting one."""
        self.calibration, self.procedure, self.warnings = calibration, None, []
        self._framer: Framer | None = None
        self._history.clear()
        self.epoch += 1
        if not self.needs.calibrated:
            self._framer = Framer(self.needs, None)
        elif calibration and set(self.needs.sensors) <= set(calibration.heading):
            self._framer = Framer(self.needs, calibration)
        else:
            self._calibrate_unasked()

    @property
    def ready(self) -> bool:
        """Whether frames can be made."""
        return self._framer is not None

    def calibrate(self, *, headings_only: bool = False) -> None:
        """Begin an attempt, which gives up if the wearer does not stand still in time."""
        if not self.needs.calibrated:
            raise InputError("The running estimator takes raw readings and needs no calibration.")
        if headings_only and not self.ready:
            raise InputError("There is no calibration yet whose headings could be reset.")
        request = Request(self.setup.calibration, self.calibration if headings_only else None, PATIENCE)
        self.procedure = Procedure(self.needs, request, self._check)

    def give_up(self, reason: str) -> None:
        """End the attempt in progress as failed."""
        self.failure, self.procedure = reason, None
        if not self.ready:
            self._calibrate_unasked()
        self.finished(reason)

    def push(self, sample: Sample, arrival: float) -> list[Frame]:
        """Take a sample that came at `arrival`, on the receiver's clock, and return the frames it completes."""
        channel = self.channels.get(sample.sensor)
        if channel is None:
            self.latest_time = sample.time
            return []
        time = self._time_of(sample.sensor, sample.time, arrival)
        for row in channel.rows(
            sample if time == sample.time else replace(sample, time=time), arrival, self.needs
        ):
            self._aligner.push(sample.sensor, *row)
        return self._frames()

    def push_keypoints(self, keypoints: Keypoints, arrival: float) -> list[Frame]:
        """As `push`, for a camera frame."""
        self._keypoints_heard = arrival
        self._aligner.push_keypoints(
            Keypoints(self._time_of(KEYPOINTS, keypoints.time, arrival), keypoints.positions)
        )
        return self._frames()

    def review(self) -> None:
        """Run the checks that need movement, a small part of them on each call. Meant for once a second."""
        turn = self._reviews % (len(self.channels) + 1)
        self._reviews += 1
        if turn < len(self.channels):
            channel = self.channels[self.needs.sensors[turn]]
            known = channel.verdict
            if known is None or known.gyro is None or known.errors or known.warnings:
                verdict = channel.examine()
                # A mistake that only movement shows is not forgiven by standing still.
                channel.verdict = (
                    known if known and known.gyro is not None and verdict.gyro is None else verdict
                )
        elif self._history and self.needs.calibrated:
            columns = ("time", "world_from_root", "orientation", "acceleration", "angular_velocity", "valid")
            frames = Frames(
                *(np.concatenate([getattr(part, name) for part in self._history]) for name in columns)
            )
            self.warnings = body_warnings(frames, self.needs) or self.warnings

    def sensor_health(self, sensor: str, now: float) -> Health:
        """The most important thing to say of one sensor."""
        channel = self.channels[sensor]
        health, verdict = channel.health(now), channel.verdict
        if health.level == Level.ERROR:
            return health
        if self._freezing.is_frozen(self.needs.sensors.index(sensor)):
            return Health(Level.ERROR, "frozen: it repeats one reading")
        if verdict and (verdict.errors or verdict.warnings):
            return Health(Level.WARN, refusal({sensor: verdict}) or verdict.warnings[0])
        if channel.fusion and not channel.fusion.has_compass and not self.setup.calibration.two_poses:
            return Health(Level.WARN, NO_COMPASS)
        return health if health.level else Health(Level.OK, self._clocks.remark(sensor) or "ok")

    def health(self, now: float, sensors: Mapping[str, Health]) -> Health:
        """The most important thing to say of the whole, given each sensor's health."""
        lost = {name: health for name, health in sensors.items() if health.level == Level.ERROR}
        if KEYPOINTS in self.needs.signals and now - self._keypoints_heard > 2 * SILENT:
            lost[KEYPOINTS] = Health(Level.ERROR, "silent")
        if len(sensors) > 1 and all(health.message.startswith("silent") for health in sensors.values()):
            return Health(Level.ERROR, f"no frames: every sensor is {sensors[self._reference].message}")
        if lost:
            causes = "; ".join(
                f"{name} {'is ' * health.message.startswith(('silent', 'frozen'))}{health.message}"
                for name, health in lost.items()
            )
            stopped = self._reference in lost or not self.ready
            return Health(Level.ERROR if stopped else Level.WARN, f"{'no frames: ' * stopped}{causes}")
        if abs(now - self._jumped) < _JUMP_SHOWN:
            return Health(Level.WARN, "a clock jumped; started afresh with the same calibration")
        if self.failure and not self.ready:
            return Health(Level.ERROR, f"not calibrated: {self.failure}")
        if self.procedure:
            return Health(Level.WARN, f"calibrating: {self.procedure.obstacle or 'measuring'}")
        return (
            Health(Level.WARN, " ".join(self.warnings)) if self.warnings else Health(Level.OK, "calibrated")
        )

    def _time_of(self, sensor: str, stamp: float, arrival: float) -> float:
        time = self.latest_time = self._clocks.time_of(sensor, stamp, arrival)
        if self._clocks.timeline != self._timeline:
            self._jumped = arrival if self._history else self._jumped
            self._restart()
        return time

    def _restart(self) -> None:
        self._timeline = self._clocks.timeline
        self._aligner = Aligner(
            self.needs.sensors, self._reference, self.needs.rate, KEYPOINTS in self.needs.signals
        )
        self.epoch += 1
        for channel in self.channels.values():
            channel.restart()
        if self.procedure:
            self.procedure.interrupt()

    def _begin(self, needs: Needs) -> None:
        self.needs = needs
        self.channels = {
            name: self.channels.get(name) or Channel(name, self.setup.sensor(name)) for name in needs.sensors
        }
        self._reference: str = reference_of(needs)
        self._clocks: Clocks = Clocks(self._reference)
        self._freezing = FreezeWatch(len(needs.sensors), needs.rate)
        self._history: deque[Frames] = deque(maxlen=round(_JUDGED_SECONDS * needs.rate))
        self._restart()
        self.adopt(self.calibration)

    def _calibrate_unasked(self) -> None:
        self.procedure = Procedure(self.needs, Request(self.setup.calibration), self._check)

    def _check(self, start: float, stop: float) -> None:
        if message := refusal(
            {name: channel.examine(start, stop) for name, channel in self.channels.items()}
        ):
            raise InputError(message)

    def _frames(self) -> list[Frame]:
        aligned = self._aligner.pull()
        if aligned is None:
            return []
        self._freezing.invalidate(aligned.rows, aligned.valid)
        frames: list[Frame] = []
        for tick in aligned.ticks():
            if self.channels and not tick.valid[0, self.needs.sensors.index(self._reference)]:
                continue
            if self.procedure and self._advance(self.procedure, tick):
                frames.clear()  # They belong to the epoch that has just ended.
            if self._framer:
                self._history.append(self._framer.frames(tick))
                frames.append(self._history[-1][0])
        return frames

    def _advance(self, procedure: Procedure, tick: Aligned) -> bool:
        try:
            calibration = procedure.feed(float(tick.time[0]), tick.rows[0], tick.valid[0])
        except InputError as error:
            self.give_up(str(error))
            return False
        if calibration:
            self.failure = ""
            self.adopt(calibration)
            self.finished("")
        return calibration is not None


def _frames_for(needs: Needs) -> tuple[object, ...]:
    return needs.sensors, needs.rate, needs.calibrated, KEYPOINTS in needs.signals
