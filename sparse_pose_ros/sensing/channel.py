"""One live sensor: its samples checked and turned into rows, and what is wrong with it."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.alignment import LONGEST_INTERPOLATION_S
from sparse_pose_ros.sensing.checks import examine, saturated
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.health import Fault, Health
from sparse_pose_ros.sensing.readings import ACCELERATION, QUATERNION, WARM_UP_S, RowMaker, without_ignored
from sparse_pose_ros.sensing.samples import Sample, track_of
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.verdict import Verdict

FROZEN_SECONDS = 0.5
_ZIGZAGS = 5
_TILTED_M_PER_S2 = 3.0  # m/s², by which gravity changes in a tilt of 18°.
_AT_REST_M_PER_S2 = 5e-4


class FreezeWatch:
    """A real accelerometer is noisy, so its readings never repeat for long.

    A sensor is judged only once it has shown noise, by readings that went up and down several times in
    a row: noise-free simulations and sensors without an accelerometer may rightly stand perfectly still.
    So may one whose free acceleration is exactly zero, which is how a tracker says that it rests.
    """

    def __init__(self) -> None:
        self.frozen = False
        """Whether the sensor was frozen when last heard."""
        self._last: Sequence[float] = (0.0, 0.0, 0.0)
        self._rising = False
        self._zigzags = self._repeats = 0

    def update(self, acceleration: Sequence[float], rate: float) -> bool:
        """Take the sensor's acceleration at the next of `rate` ticks a second, and return `frozen`."""
        last, self._last = self._last, acceleration
        if math.dist(acceleration, last) < 1e-9:
            self._repeats += max(map(abs, acceleration)) > _AT_REST_M_PER_S2
        else:
            self._repeats = 0
            if self._zigzags < _ZIGZAGS:
                change = acceleration[0] - last[0]
                zigzag = (change > 0) != self._rising and 1e-4 < abs(change) < 0.3
                self._zigzags, self._rising = self._zigzags + 1 if zigzag else 0, change > 0
        self.frozen = self._zigzags >= _ZIGZAGS and self._repeats >= round(FROZEN_SECONDS * rate)
        return self.frozen


class StickWatch:
    """An orientation may rightly stay the same, but not while gravity moves to another of the sensor's axes."""

    def __init__(self) -> None:
        self.stuck = False
        """Whether the orientation was stuck when last heard. It stays so until it changes."""
        self._orientation: Sequence[float] = ()
        self._first: Sequence[float] = ()
        self._smoothed: Sequence[float] = ()

    def update(self, orientation: Sequence[float], acceleration: Sequence[float], rate: float) -> bool:
        """Take the sensor's row at the next of `rate` ticks a second, and return `stuck`."""
        if not self._orientation or math.dist(orientation, self._orientation) > 1e-9:
            self._orientation, self._first, self._smoothed, self.stuck = (
                orientation,
                acceleration,
                acceleration,
                False,
            )
        elif not self.stuck:
            share = min(1 / (FROZEN_SECONDS * rate), 1)
            self._smoothed = [
                old + share * (new - old) for old, new in zip(self._smoothed, acceleration, strict=True)
            ]
            self.stuck = math.dist(self._smoothed, self._first) > _TILTED_M_PER_S2
        return self.stuck


SILENT = 0.4
"""Seconds without a sample after which a sensor is reported."""
_REMEMBERED_S = 3.0  # Seconds of samples that are kept for the checks.


class Channel:
    """Turns one sensor's samples, on the common clock, into rows."""

    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        self._maker = RowMaker(settings)
        self._recent: deque[Sample] = deque(maxlen=2048)
        self._warming: list[Sample] = []
        self._oriented = self._own_heading = False
        self.heard_since = math.inf
        """The time at which its latest unbroken run of usable samples began."""
        self._fault: Fault | None = None
        self._heard_at = self._faulty_at = self._disordered_at = -math.inf
        self._freezing, self._sticking = FreezeWatch(), StickWatch()
        self.verdict: Verdict | None = None
        """Whether its data fits its settings, as of the last `review`."""
        self.sent_placeholder = False
        """Whether rows were made from an identity orientation that the driver never filled in."""

    def rows(self, sample: Sample, arrival: float, needs: Needs) -> list[tuple[float, Array]]:
        """Usually the sample's time and row; none if it is unusable; several when fusion starts."""
        self._heard_at, self._own_heading = arrival, sample.own_heading
        sample = without_ignored(sample, self._settings)
        if fault := self._fault_of(sample, needs):
            self._fault, self._faulty_at = fault, arrival
            return []
        if self._recent and sample.time <= self._recent[-1].time:
            self._disordered_at = arrival
            return []
        if needs.calibrated and sample.orientation is None:
            return self._fused_rows(sample, needs)
        self._remember(sample)
        return [(sample.time, self._maker.rows(sample, needs))]

    def is_alive(self, row: list[float], needs: Needs) -> bool:
        """Take its row at the next tick, and say whether it is neither frozen nor stuck."""
        frozen = self._freezing.update(row[ACCELERATION], needs.rate)
        stuck = needs.calibrated and self._sticking.update(row[QUATERNION], row[ACCELERATION], needs.rate)
        return not (frozen or stuck)

    def restart(self) -> None:
        """The clock jumped. The filter keeps its heading, on which the calibration rests."""
        self._recent.clear()
        self._warming.clear()

    def examine(self, start: float = -math.inf, stop: float = math.inf) -> Verdict:
        """Judge the recent samples between these times."""
        samples = [sample for sample in self._recent if start <= sample.time <= stop]
        return examine(track_of(samples), self._settings)

    def review(self) -> None:
        """Renew `verdict`, until the sensor has been seen to be sound while it turned, and is not saturating."""
        known = self.verdict
        if known is None or known.gyro is None or known.errors or known.warnings or self._saturates():
            verdict = self.examine()
            # A mistake that only movement shows is not forgiven by standing still.
            if known is None or known.gyro is None or verdict.gyro is not None or not known.errors:
                self.verdict = verdict

    @property
    def heard(self) -> bool:
        """Whether any sample has ever come."""
        return self._heard_at > -math.inf

    @property
    def has_own_heading(self) -> bool:
        """Whether it says that it has no magnetometer, or is fused here without one."""
        return self._own_heading or (self._maker.fusion is not None and not self._maker.fusion.has_compass)

    @property
    def rate(self) -> float:
        """Recent usable samples per second."""
        recent = self._recent
        return (len(recent) - 1) / (recent[-1].time - recent[0].time) if len(recent) > 1 else 0.0

    def trouble(self, now: float) -> Health | None:
        """The worst that is wrong with the stream of samples, if anything is."""
        if now - self._heard_at > SILENT:
            return Fault.SILENT.health()
        if self._fault and abs(now - self._faulty_at) < SILENT:
            return self._fault.health()
        if self._freezing.frozen:
            return Fault.FROZEN.health()
        if self._sticking.stuck:
            return Fault.STUCK.health()
        if abs(now - self._disordered_at) < 1:
            return Fault.DISORDERED.health()
        last_second = [sample.time for sample in self._recent if self._recent[-1].time - sample.time < 1]
        steps = sorted(b - a for a, b in pairwise(last_second))
        if len(steps) > 8:
            usual = steps[len(steps) // 2]
            if (lost := 1 - usual * len(steps) / sum(steps)) > 0.08 and steps[-1] > 1.8 * usual:
                return Fault.GAPS.health(f"about {lost:.0%} of samples are lost")
        return None

    def _saturates(self) -> bool:
        readings = [sample.acceleration for sample in self._recent if sample.acceleration is not None]
        return bool(readings and saturated(np.array(readings)).any())

    def _fault_of(self, sample: Sample, needs: Needs) -> Fault | None:
        if sample.orientation is not None:
            self._oriented = self._oriented or sample.orientation.tolist() != [1, 0, 0, 0]
        elif self._oriented and needs.calibrated:
            # Fusing the odd sample of a sensor that has its own orientation would give it another heading.
            return Fault.ORIENTATION_LAPSED
        faults = (fault for fault, bad in self._maker.bad_values(sample, needs).items() if bad)
        return self._maker.missing_signal(sample, needs) or next(faults, None)

    def _remember(self, sample: Sample) -> None:
        if not self._recent or sample.time - self._recent[-1].time > LONGEST_INTERPOLATION_S:
            self.heard_since = sample.time
        self._recent.append(sample)
        if sample.time - self._recent[0].time > _REMEMBERED_S:
            self._recent.popleft()

    def _fused_rows(self, sample: Sample, needs: Needs) -> list[tuple[float, Array]]:
        if self._recent and self._recent[-1].orientation is not None:
            self.sent_placeholder, self.verdict = True, None
            self._recent.clear()
        self._remember(sample)
        self._warming.append(sample)
        if self._maker.fusion is None and sample.time - self._warming[0].time < WARM_UP_S:
            return []
        track, self._warming = track_of(self._warming), []
        return list(zip(track.time.tolist(), self._maker.rows(track, needs), strict=True))
