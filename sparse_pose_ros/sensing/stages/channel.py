"""One live sensor: its samples checked and turned into rows, and what is wrong with it."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.diagnosis.accelerometer import saturated
from sparse_pose_ros.sensing.diagnosis.checks import examine
from sparse_pose_ros.sensing.diagnosis.faults import Fault
from sparse_pose_ros.sensing.diagnosis.health import Health
from sparse_pose_ros.sensing.diagnosis.verdict import Verdict
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Sample, track_of
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.stages.alignment import LONGEST_INTERPOLATION
from sparse_pose_ros.sensing.stages.conventions import without_ignored
from sparse_pose_ros.sensing.stages.freezing import FreezeWatch, StickWatch
from sparse_pose_ros.sensing.stages.fusion import WARM_UP
from sparse_pose_ros.sensing.stages.readings import ACCELERATION, QUATERNION, RowMaker

SILENT = 0.4
"""Seconds without a sample after which a sensor is reported."""
_REMEMBERED = 3.0  # Seconds of samples that are kept for the checks.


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
        if not self._recent or sample.time - self._recent[-1].time > LONGEST_INTERPOLATION:
            self.heard_since = sample.time
        self._recent.append(sample)
        if sample.time - self._recent[0].time > _REMEMBERED:
            self._recent.popleft()

    def _fused_rows(self, sample: Sample, needs: Needs) -> list[tuple[float, Array]]:
        if self._recent and self._recent[-1].orientation is not None:
            self.sent_placeholder, self.verdict = True, None
            self._recent.clear()
        self._remember(sample)
        self._warming.append(sample)
        if self._maker.fusion is None and sample.time - self._warming[0].time < WARM_UP:
            return []
        track, self._warming = track_of(self._warming), []
        return list(zip(track.time.tolist(), self._maker.rows(track, needs), strict=True))
