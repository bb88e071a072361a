"""Live samples to frames. `Tracker` and the calibrator node both run this; `recorded.py` does it for a file."""

import math
from dataclasses import replace

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import Aligned, Aligner
from sparse_pose_ros.sensing.calibration.live import CalibrationKeeper
from sparse_pose_ros.sensing.channel import Channel
from sparse_pose_ros.sensing.clocks import Clocks
from sparse_pose_ros.sensing.frame import Frame, Needs, as_raw
from sparse_pose_ros.sensing.framing import Framer
from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.verdict import refusal

CAMERA = "keypoints"
"""The name under which the source of keypoints stands among the sensors."""
_REVIEW_PERIOD = 1.0


class SensorPipeline:
    """Times called `arrival` and `now` are seconds on the receiver's clock."""

    def __init__(self, needs: Needs, setup: Setup) -> None:
        self.needs, self.setup = needs.sensed, setup
        self._as_raw = self.needs != needs
        self.keeper = CalibrationKeeper(
            self.needs,
            setup.calibration,
            self._check_conventions,
            lambda sensor: self.channels[sensor].heard_since,
        )
        self.channels: dict[str, Channel] = {}
        """The estimator's usual sensors, those of the set-up, and any other that it can use and has been heard."""
        self.latest_time = math.nan
        """Of the last thing pushed, on the common clock."""
        self.jumped_at = self.keypoints_heard_at = self._reviewed_at = -math.inf
        self._restarts = self._reviews = 0
        self._ticked = False  # Since the last review.
        self._framer: Framer | None = None
        self._framed_at = -1  # The keeper's `changes` when the framer was made.
        self._begin(self.needs)

    @property
    def epoch(self) -> int:
        """Rises whenever the next frame will not continue the last."""
        return self._restarts + self.keeper.changes

    def push(self, sample: Sample, arrival: float) -> list[Frame]:
        """Take a sample, and return the frames that it completes."""
        if sample.sensor not in self.channels:
            if sample.sensor not in self.needs.usable:
                self.latest_time = sample.time
                return []
            self._follow([*self.channels, sample.sensor])
        channel = self.channels[sample.sensor]
        stamp = sample.time + self.setup.sensor(sample.sensor).time_offset
        time = self._common_time(sample.sensor, stamp, arrival)
        if time != sample.time:
            sample = replace(sample, time=time)
        for reading in channel.rows(sample, arrival, self.needs):
            self._aligner.push(sample.sensor, *reading)
        if channel.sent_placeholder:
            channel.sent_placeholder = False
            self._void_what_was_measured()
        return self._frames()

    def push_keypoints(self, keypoints: Keypoints, arrival: float) -> list[Frame]:
        """As `push`, for a camera frame."""
        self.keypoints_heard_at = arrival
        time = self._common_time(CAMERA, keypoints.time, arrival)
        self._aligner.push_keypoints(Keypoints(time, keypoints.positions))
        return self._frames()

    def configure(self, needs: Needs) -> None:
        """Serve another estimator. Frames flow on unbroken if it can use the same ones."""
        if _kind_of_frames(needs.sensed) != _kind_of_frames(self.needs):
            self._begin(needs.sensed)
        self.needs, self._as_raw = needs.sensed, needs.sensed != needs

    def review(self, now: float) -> None:
        """Call after the frames have been passed on. It does one short slice of checking for each tick."""
        if self._ticked:
            self._ticked = False
            self.keeper.review()
        if abs(now - self._reviewed_at) >= _REVIEW_PERIOD:
            self._reviewed_at, self._reviews = now, self._reviews + 1
            if channels := [channel for channel in self.channels.values() if channel.heard]:
                channels[self._reviews % len(channels)].review()

    def _frames(self) -> list[Frame]:
        frames: list[Frame] = []
        for tick in self._aligner.pull():
            self._invalidate_frozen(tick)
            epoch, self._ticked = self.epoch, True
            self.keeper.feed(
                tick, [name for name, channel in self.channels.items() if channel.has_own_heading]
            )
            if self.epoch != epoch:
                frames.clear()  # They belong to the epoch that has just ended.
            if self.keeper.ready and len(framed := self._current_framer().frames(tick)):
                frames.append(as_raw(framed[0]) if self._as_raw else framed[0])
                frames[-1].doubted = bool(self.keeper.doubt)
        return frames

    def _invalidate_frozen(self, tick: Aligned) -> None:
        rows = tick.rows[0].tolist()
        for index, channel in enumerate(self.channels.values()):
            if tick.valid[0, index] and not channel.is_alive(rows[index], self.needs):
                tick.valid[0, index] = False

    def _current_framer(self) -> Framer:
        """The framer for the present calibration and the sensors that it covers."""
        calibration = self.keeper.calibration if self.needs.calibrated else None
        sensors = calibration.sites_of(tuple(self.channels)) if calibration else tuple(self.channels)
        if self._framer is None or (self._framer.sensors, self._framed_at) != (sensors, self.keeper.changes):
            self._framer, self._framed_at = Framer(self.needs, sensors, calibration), self.keeper.changes
        return self._framer

    def _common_time(self, sensor: str, stamp: float, arrival: float) -> float:
        timeline = self.clocks.timeline
        self.latest_time = self.clocks.time_of(sensor, stamp, arrival)
        if self.clocks.timeline != timeline:
            self.jumped_at = arrival if self._framer else self.jumped_at
            self._restart()
        return self.latest_time

    def _check_conventions(self, window: Aligned) -> None:
        verdicts = {
            name: self.channels[name].examine(window.time[0], window.time[-1]) for name in window.sensors
        }
        if message := refusal(verdicts):
            raise InputError(message)

    def _void_what_was_measured(self) -> None:
        """A sensor's orientation has turned out to be a placeholder, and is computed here from now on."""
        self.keeper.interrupt()
        if self.keeper.measured:
            self.keeper.adopt(None)

    def _begin(self, needs: Needs) -> None:
        self.needs = needs
        self.clocks: Clocks = Clocks(needs.roots or [CAMERA])
        self._framer = None
        self._restart()
        self.keeper.serve(needs)

    def _restart(self) -> None:
        """Forget the times so far, which the next samples cannot be compared with."""
        self._restarts += 1
        self._aligner = Aligner(self.needs.roots, self.needs.rate, "keypoints" in self.needs.signals)
        heard = [name for name, channel in self.channels.items() if channel.heard]
        self._follow([*self.needs.sensors, *self.setup.sensors, *heard])
        for channel in self.channels.values():
            channel.restart()
        self.keeper.interrupt()

    def _follow(self, sensors: list[str]) -> None:
        self.channels = {
            name: self.channels.get(name) or Channel(self.setup.sensor(name))
            for name in self.needs.usable
            if name in sensors
        }
        self._aligner.follow(list(self.channels))


def _kind_of_frames(needs: Needs) -> tuple[object, ...]:
    return needs.usable, needs.required, needs.rate, needs.calibrated, "keypoints" in needs.signals
