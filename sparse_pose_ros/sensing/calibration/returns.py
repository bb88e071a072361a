"""A sensor that comes back, or comes late, may have restarted with another heading. It is doubted until cleared."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    heading_of,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
)
from sparse_pose_ros.sensing.calibration.cases import case_of_given
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Slip
from sparse_pose_ros.sensing.calibration.judge import Judge, Work
from sparse_pose_ros.sensing.calibration.movement import Moments, moments_of, movement_of
from sparse_pose_ros.sensing.calibration.solution import Calibration, bones_in
from sparse_pose_ros.sensing.calibration.variants import with_headings
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES
from sparse_pose_ros.sensing.stages.alignment import LONGEST_INTERPOLATION, Aligned
from sparse_pose_ros.sensing.stages.readings import ANGULAR_VELOCITY, QUATERNION

_DROPOUT_SECONDS = 0.7  # After a shorter silence, a sensor that goes on with its heading is trusted at once.
_DROPOUT_RADIANS = np.radians(25)
_FIRST_TEST_SECONDS, _TEST_PERIOD_SECONDS, _WINDOW_SECONDS = 1.9, 1.0, 6.0
_MOMENTS = 24
_WRONG_DEGREES = range(60, 301, 15)  # The errors of heading that the movement must rule out.
# The lead over each of them that clears a sensor. One that was added late has no earlier postures to go by.
_LEAD, _LEAD_IF_ADDED = 6.0, 2.0
_POSTURES, _POSTURE_PERIOD_SECONDS, _POSTURE_RADIANS = 300, 0.25, np.radians(12)
_FAMILIARITY_WEIGHT, _UNFAMILIAR = 4.0, 0.05


@dataclass
class _Suspect:
    added_in: str = ""
    """The pose in which it was added to the calibration, if it came late."""
    seconds: float = 0.0
    """For which it has been heard since."""
    next_test: float = _FIRST_TEST_SECONDS
    leads: float = 0.0
    """The sum over all tests, so that one lucky stretch does not outweigh a minute of contradiction."""


class Returns:
    """Watches the sensors of one calibration. `feed` goes with every tick, and `test` is the work that clears them."""

    def __init__(self, heard_since: Callable[[str], float]) -> None:
        """`heard_since(sensor)` is when its latest unbroken run of samples began."""
        self.suspects: dict[str, _Suspect] = {}
        """The sensors that are doubted, or will be when they are heard again."""
        self._heard_since = heard_since
        self._silent: set[str] = set()
        self._last: dict[str, tuple[float, Array]] = {}  # Each sensor's latest valid time and row.
        self._ticks: deque[Aligned] = deque()
        self._first_time: float | None = None
        self._time = self._remembered_at = -np.inf
        self._postures: deque[Aligned] = deque(maxlen=_POSTURES)

    @property
    def doubted(self) -> list[str]:
        """The suspects whose data is in use."""
        return [name for name in self.suspects if name not in self._silent]

    def suspect(self, sensors: Iterable[str], added_in: str = "") -> None:
        """Doubt these sensors, starting afresh with any that were doubted already."""
        for name in sensors:
            self.suspects[name] = _Suspect(added_in or self.suspects.get(name, _Suspect()).added_in)

    def feed(self, tick: Aligned, calibration: Calibration) -> Aligned:
        """Take one tick. Returns it with the suspects marked as not valid."""
        time = float(tick.time[0])
        step, self._time = time - self._time, time
        if self._first_time is None:
            self._first_time = time
        heard = {
            name: row
            for name, row in compress(zip(tick.sensors, tick.rows[0], strict=True), tick.valid[0])
            if name in calibration.heading
        }
        for name, row in heard.items():
            if self._may_have_restarted(name, time, row, step):
                self.suspect([name])
            elif name in self.suspects:
                self.suspects[name].seconds += min(abs(step), LONGEST_INTERPOLATION)
            self._last[name] = time, row
        self._silent = {
            name
            for name in {*self._last, *self.suspects} - heard.keys()
            if abs(time - (self._last[name][0] if name in self._last else self._first_time))
            > _DROPOUT_SECONDS
        }
        self.suspect(sorted(self._silent - self.suspects.keys()))

        if step < 0 or not self.doubted:
            self._ticks.clear()
        if self.suspects:
            self._ticks.append(tick)
            while time - self._ticks[0].time[0] > _WINDOW_SECONDS:
                self._ticks.popleft()
            trusted = tick.valid & [name not in self.suspects for name in tick.sensors]
            tick = Aligned(tick.sensors, tick.time, tick.rows, trusted)
        if abs(time - self._remembered_at) >= _POSTURE_PERIOD_SECONDS:
            self._remembered_at = time
            self._remember(tick.of(tuple(SITES)))
        return tick

    def test(self, calibration: Calibration, rate: float) -> Work[None]:
        """Test each doubted sensor that is due against the latest movement, and clear it if its heading fits best."""
        for sensor in self.doubted:
            suspect = self.suspects[sensor]
            if suspect.seconds < suspect.next_test or len(self._ticks) < rate:
                continue
            suspect.next_test = suspect.seconds + _TEST_PERIOD_SECONDS
            sensors = self._ticks[-1].sensors
            ticks = Aligned.joined([tick.of(sensors) for tick in self._ticks])
            ticks = ticks.part(ticks.time > ticks.time[-1] - max(suspect.seconds, _FIRST_TEST_SECONDS))
            lead = yield from self._lead(sensor, suspect.added_in, ticks, calibration, rate)
            suspect.leads += lead
            needed = _LEAD_IF_ADDED if suspect.added_in else _LEAD
            if lead > needed and suspect.leads > 0 and self.suspects.get(sensor) is suspect:
                del self.suspects[sensor]

    def _may_have_restarted(self, sensor: str, time: float, row: Array, step: float) -> bool:
        """`step` is the time since the tick before. Ticks also pause while only the root sensor is silent."""
        if sensor not in self._last:
            return self._first_time is not None and abs(time - self._first_time) > _DROPOUT_SECONDS
        last_time, last_row = self._last[sensor]
        gap = time - last_time
        if gap == step > 0 and (gap <= LONGEST_INTERPOLATION or self._heard_since(sensor) <= last_time):
            return False
        if not 0 <= gap <= _DROPOUT_SECONDS:
            return True
        before, after = matrix_from_quaternion(np.array([last_row, row])[:, QUATERNION])
        turn = np.nan_to_num(last_row[ANGULAR_VELOCITY] + row[ANGULAR_VELOCITY]) * gap / 2
        return bool(abs(heading_of(after @ inverse(before @ matrix_from_rotvec(turn)))) > _DROPOUT_RADIANS)

    def _remember(self, posture: Aligned) -> None:
        """Unless it is like the one before, so that a long rest does not push out the others."""
        if self._postures:
            last = self._postures[-1]
            turns = angle_between(
                *(matrix_from_quaternion(p.rows[0, :, QUATERNION]) for p in (last, posture))
            )
            if not (posture.valid & (~last.valid | (turns > _POSTURE_RADIANS / 2))).any():
                return
        self._postures.append(posture)

    def _lead(
        self, sensor: str, added_in: str, ticks: Aligned, calibration: Calibration, rate: float
    ) -> Work[float]:
        """How much better the movement fits the sensor's heading in the calibration than any wrong one."""
        sites = calibration.sites_of(ticks.sensors)
        heard = ticks.of(calibration.sensors_at(sites)).valid.mean(axis=0) > 0.5
        sites = tuple(compress(sites, heard))
        worn = calibration.sensors_at(sites)
        if (
            sensor not in worn
            or len(sites) < 2
            or not set(sites) & set(ROOT_SENSORS)
            or len(ticks.time) < rate
        ):
            return 0.0
        case, index = case_of_given(calibration, sites), worn.index(sensor)
        moments = moments_of(movement_of(ticks.of(worn), rate), _MOMENTS)
        judge, degrees = Judge(moments, sites, case.root), (0, *_WRONG_DEGREES)
        sound = Explanation.plain(next(each for each in case.starts if each.pose == (added_in or "n")), sites)
        turned = [
            with_headings(sound, {index: by})
            if added_in
            else sound._replace(slip=Slip(sites[index], drift=by))
            for by in degrees
        ]
        yield from judge.weigh(turned)
        evidence = np.array([judge.total(each) for each in turned])
        if not added_in:
            others = [
                site for site in (*ROOT_SENSORS, *sites[::-1]) if site in sites and site != sites[index]
            ]
            pair = [sites.index(others[0]), index]
            evidence += _FAMILIARITY_WEIGHT * self._familiarity(moments, sites, pair, calibration, degrees)
        return float(evidence[0] - evidence[1:].max())

    def _familiarity(
        self,
        moments: Moments,
        sites: tuple[str, ...],
        pair: list[int],
        calibration: Calibration,
        degrees: tuple[int, ...],
    ) -> Array:
        """(H,) how near two bones come to a way they have stood to each other before, with the second turned.

        People repeat themselves, and for a forearm that says more than what bodies can do in general.
        """
        names = [sites[index] for index in pair]
        headings = about_axis(2, np.array([calibration.heading[name] for name in names]))
        mountings = np.array([calibration.sensor_from_bone[name] for name in names])
        past = Aligned.joined(self._postures).of(calibration.sensors_at(names))
        known = (
            headings @ matrix_from_quaternion(past.rows[past.valid.all(axis=1)][..., QUATERNION]) @ mountings
        )
        known = np.concatenate([known, [[bones_in(pose)[name] for name in names] for pose in "tn"]])
        now = headings @ np.moveaxis(moments.vectors[pair, :, :3], -1, 0) @ mountings
        relative = inverse(now[:, 0]) @ about_axis(2, np.radians(degrees))[:, None] @ now[:, 1]
        traces = relative.reshape(len(degrees), -1, 9) @ (inverse(known[:, 0]) @ known[:, 1]).reshape(-1, 9).T
        nearness = np.exp((traces.max(axis=-1) - 3) / (2 * _POSTURE_RADIANS**2))  # 3 - trace ≈ angle².
        return (np.log(nearness + _UNFAMILIAR) * moments.valid[pair].all(axis=0)).mean(axis=1)
