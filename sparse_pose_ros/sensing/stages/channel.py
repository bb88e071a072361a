"""One live sensor: its samples checked, converted and fused, and its health."""

import math
from collections import deque
from dataclasses import replace
from itertools import pairwise

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.diagnosis.checks import Verdict, examine
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Sample, track_of
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.stages.conventions import conventions_of, standardise
from sparse_pose_ros.sensing.stages.fusion import WARM_UP, Fusion, warm_up_period
from sparse_pose_ros.sensing.stages.readings import Row, fault_of, lacks, row_of

SILENT = 0.4
"""Seconds without a sample after which a sensor is reported."""
_REMEMBERED = 3.0


class Channel:
    """Turns one sensor's samples, on the common clock, into rows."""

    def __init__(self, name: str, settings: SensorSettings) -> None:
        self.name = name
        self._settings = settings
        self._standard = conventions_of(settings) == SensorSettings()
        self._recent: deque[Sample] = deque(maxlen=2048)
        self._warming: list[Sample] = []
        self.fusion: Fusion | None = None
        self.verdict: Verdict | None = None
        self._oriented = False
        self._heard = -math.inf
        self._fault = (-math.inf, "")
        self._disorder = -math.inf

    def rows(self, sample: Sample, arrival: float, needs: Needs) -> list[tuple[float, Row]]:
        """Usually the sample's row; none if it is unusable; several when fusion starts."""
        self._heard = arrival
        self._oriented = self._oriented or sample.orientation is not None
        # Fusing the odd sample of a sensor that has its own orientation would give it another heading.
        lapsed = self._oriented and needs.calibrated and sample.orientation is None
        lacking = "orientation any more" if lapsed else lacks(sample, needs)
        if fault := f"gives no {lacking}" if lacking else fault_of(sample, needs):
            self._fault = arrival, fault if lacking else f"sends {fault}"
            return []
        recent = self._recent
        if recent and sample.time <= recent[-1].time:
            self._disorder = arrival
            return []
        recent.append(sample)
        if sample.time - recent[0].time > _REMEMBERED:
            recent.popleft()
        if not self._standard:
            try:
                sample = standardise(self.name, sample, self._settings)
            except InputError as error:
                self._fault = arrival, str(error)
                return []
            if fault := fault_of(sample, needs):
                self._fault = arrival, f"sends {fault}"
                return []
        samples = self._fuse(sample) if needs.calibrated and sample.orientation is None else (sample,)
        return [(each.time, row_of(each, needs.calibrated)) for each in samples]

    def restart(self) -> None:
        """The clock jumped. The filter keeps its heading, on which the calibration rests."""
        self._recent.clear()
        self._warming.clear()

    def examine(self, start: float = -math.inf, stop: float = math.inf) -> Verdict:
        """Judge the recent samples between these times."""
        return examine(
            track_of([sample for sample in self._recent if start <= sample.time <= stop]), self._settings
        )

    @property
    def rate(self) -> float:
        """Recent usable samples per second."""
        recent = self._recent
        return (len(recent) - 1) / (recent[-1].time - recent[0].time) if len(recent) > 1 else 0.0

    def health(self, now: float) -> Health:
        """What is worth saying of the samples alone."""
        if now - self._heard > SILENT:
            return Health(Level.ERROR, "silent")
        if abs(now - self._fault[0]) < SILENT:
            return Health(Level.ERROR, self._fault[1])
        last_second = [sample.time for sample in self._recent if self._recent[-1].time - sample.time < 1]
        steps = sorted(b - a for a, b in pairwise(last_second))
        if abs(now - self._disorder) < 1:
            return Health(Level.WARN, "duplicated or reordered samples are being dropped")
        if len(steps) > 8:
            usual = steps[len(steps) // 2]
            if (lost := 1 - usual * len(steps) / sum(steps)) > 0.08 and steps[-1] > 1.8 * usual:
                return Health(Level.WARN, f"gaps: about {lost:.0%} of samples are lost")
        return Health(Level.OK, "ok")

    def _fuse(self, sample: Sample) -> list[Sample]:
        self._warming.append(sample)
        if self.fusion is None and sample.time - self._warming[0].time < WARM_UP:
            return []
        samples, self._warming = self._warming, []
        track = track_of(samples)
        self.fusion = self.fusion or Fusion(warm_up_period(track.time))
        return [
            replace(each, orientation=fused)
            for each, fused in zip(samples, self.fusion.update(track), strict=True)
        ]
