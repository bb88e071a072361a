"""Unsynchronised sensors at the ticks of one clock.

Ticks count from the root sensor's first sample. A sample within SNAP_S of a tick is taken as it is, and a tick
takes the exact time of such a sample of the root. Otherwise a sensor is interpolated, across no more than
LONGEST_INTERPOLATION_S. The vectors of a sensor that is faster than the ticks are averaged over the tick.

`Aligner` does this sample by sample. `align_track` is its twin for whole tracks, which is far
faster on a recording; a test holds the two to the same result.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, make_continuous
from sparse_pose_ros.sensing.readings import BLANK, QUATERNION
from sparse_pose_ros.sensing.samples import Keypoints

SNAP_S = 0.002
LONGEST_INTERPOLATION_S = 0.15
"""Seconds. A longer gap in a sensor's samples stays a gap."""
_KEYPOINTS_LIFETIME = 0.3
_VECTORS = slice(QUATERNION.stop, None)
_BUFFER = 1024
_NO_KEYPOINTS = np.full((24, 3), np.nan)

Reading = tuple[float, Array]
"""A time and a row."""


@dataclass(slots=True)
class Aligned:
    """S sensors at T ticks."""

    sensors: tuple[str, ...]
    time: Array
    rows: Array
    """(T, S, 10), BLANK where not valid."""
    valid: Array
    """(T, S)"""
    keypoints: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Aligned"]) -> "Aligned":
        """Ticks of the same sensors, one part after another, without keypoints."""
        columns = zip(*((part.time, part.rows, part.valid) for part in parts), strict=True)
        return cls(parts[0].sensors, *map(np.concatenate, columns))

    def part(self, ticks: slice | Array) -> "Aligned":
        """The ticks that a slice or a mask selects."""
        keypoints = None if self.keypoints is None else self.keypoints[ticks]
        return Aligned(self.sensors, self.time[ticks], self.rows[ticks], self.valid[ticks], keypoints)

    def of(self, sensors: tuple[str, ...]) -> "Aligned":
        """Only these sensors, in this order. One that is not here is never valid."""
        if sensors == self.sensors:
            return self
        here = np.array([name in self.sensors for name in sensors], dtype=bool)
        columns = [self.sensors.index(name) if name in self.sensors else 0 for name in sensors]
        rows, valid = self.rows[:, columns], self.valid[:, columns] & here
        rows[:, ~here] = BLANK
        return Aligned(sensors, self.time, rows, valid, self.keypoints)

    def with_any(self, sensors: Sequence[str]) -> "Aligned":
        """Only the ticks at which one of these sensors is valid; all ticks if none is named."""
        kept = np.logical_or.reduce(self.valid[:, [self.sensors.index(name) for name in sensors]], axis=1)
        return self if kept.all() or not sensors else self.part(kept)


class Aligner:
    """Gives each tick as soon as every sensor that is still heard has reached it."""

    def __init__(self, roots: Sequence[str], rate: float, keypoints: bool = False) -> None:
        """A tick needs one of the `roots`, the first by preference. Without any, the keypoints set the ticks."""
        self._roots = roots
        self._period = 1 / rate
        self._buffers: dict[str, deque[Reading]] = {}
        self._keypoints: deque[Keypoints] | None = deque(maxlen=_BUFFER) if keypoints else None
        self._latest = -math.inf  # The time of the latest reading of any sensor,
        self._heard_at: dict[str, float] = {}  # and what it was when each sensor was last heard.
        self._origin, self._count = math.nan, 0

    def follow(self, sensors: Sequence[str]) -> None:
        """Align these sensors from now on, in this order."""
        self._buffers = {name: self._buffers.get(name) or deque(maxlen=_BUFFER) for name in sensors}

    def push(self, sensor: str, time: float, row: Array) -> None:
        """Add a reading. One that is not later than the sensor's last is dropped."""
        buffer = self._buffers[sensor]
        if buffer and time <= buffer[-1][0]:
            return
        buffer.append((time, row))
        self._latest = max(self._latest, time)
        if sensor in self._roots:
            first_choice = sensor == self._roots[0] and sensor not in self._heard_at
            self._set_ticks(time, afresh=first_choice)
        self._heard_at[sensor] = self._latest

    def push_keypoints(self, keypoints: Keypoints) -> None:
        """Add a camera frame. It goes with the first tick that has not been given yet and is not earlier."""
        if self._keypoints is None or (self._keypoints and keypoints.time <= self._keypoints[-1].time):
            return
        self._keypoints.append(keypoints)
        if not self._roots:
            self._latest = max(self._latest, keypoints.time)
            self._set_ticks(keypoints.time)

    def pull(self) -> list[Aligned]:
        """The ticks that have become complete and have a root, each by itself."""
        ticks = []
        while self._is_complete(tick := self._origin + self._count * self._period):
            self._count += 1
            found = {name: self._reading_at(buffer, tick) for name, buffer in self._buffers.items()}
            times = [reading[0] for root in self._roots if (reading := found.get(root))]
            if times or not self._roots:
                rows = np.array([reading[1] if reading else BLANK for reading in found.values()])
                valid = np.array([[reading is not None for reading in found.values()]], dtype=bool)
                time = np.array(times[:1] or [tick])
                ticks.append(
                    Aligned(
                        tuple(found), time, rows.reshape(1, -1, len(BLANK)), valid, self._keypoints_at(tick)
                    )
                )
        return ticks

    def _set_ticks(self, time: float, afresh: bool = False) -> None:
        """Put the ticks on a root's first sample, and pass over those that lie in its long silences."""
        next_tick = self._origin + self._count * self._period
        if math.isnan(self._origin):
            self._origin = time
        elif afresh:  # The better root came late. No tick may lie before one that was given.
            self._origin, self._count = time, max(math.ceil((next_tick - SNAP_S - time) / self._period), 0)
        elif time - next_tick > 1:
            self._count = math.ceil((time - SNAP_S - self._origin) / self._period)

    def _is_complete(self, tick: float) -> bool:
        due = tick - SNAP_S
        if not self._latest >= due:
            return False
        behind = [name for name, buffer in self._buffers.items() if not (buffer and buffer[-1][0] >= due)]
        if self._roots and all(root in behind or root not in self._buffers for root in self._roots):
            return False
        if self._latest - tick >= 3 * LONGEST_INTERPOLATION_S:
            return True
        silences = (self._latest - self._heard_at.get(name, self._origin) for name in behind)
        return all(silence > LONGEST_INTERPOLATION_S for silence in silences)

    def _reading_at(self, buffer: deque[Reading], tick: float) -> Reading | None:
        """Also drops the readings that no later tick needs."""
        passed = []
        while buffer and buffer[0][0] < tick - SNAP_S:
            passed.append(buffer.popleft())
        after = buffer[0] if buffer else None
        buffer.extendleft(passed[-1:])
        in_period = [row for time, row in passed if time >= tick - self._period + SNAP_S]
        if after and after[0] <= tick + SNAP_S:
            time, row = after
            in_period.append(row)
        elif after and passed and after[0] - passed[-1][0] <= LONGEST_INTERPOLATION_S:
            time, row = tick, _interpolated(passed[-1], after, tick)
        else:
            return None
        if len(in_period) > 1:
            row = np.concatenate([row[QUATERNION], np.mean(in_period, axis=0)[_VECTORS]])
        return time, row

    def _keypoints_at(self, tick: float) -> Array | None:
        if self._keypoints is None:
            return None
        positions = _NO_KEYPOINTS
        while self._keypoints and self._keypoints[0].time <= tick + SNAP_S:
            seen = self._keypoints.popleft()
            positions = seen.positions if tick - seen.time <= _KEYPOINTS_LIFETIME else positions
        return np.array([positions])


def _interpolated(before: Reading, after: Reading, time: float) -> Array:
    (start, a), (stop, b) = before, after
    if a[QUATERNION] @ b[QUATERNION] < 0:
        b = np.concatenate([-b[QUATERNION], b[_VECTORS]])
    return a + (time - start) / (stop - start) * (b - a)


def ticks_near(time: Array, rate: float) -> Array:
    """The ticks that count from `time[0]`, leaving out those that lie deep in a silence."""
    breaks = np.flatnonzero(np.diff(time) > 1)
    firsts = np.ceil((time[[0, *(breaks + 1)]] - SNAP_S - time[0]) * rate)
    lasts = np.floor((time[[*breaks, -1]] + SNAP_S - time[0]) * rate)
    return time[0] + np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]) * (
        1 / rate
    )


def align_track(time: Array, rows: Array, ticks: Array, rate: float) -> tuple[Array, Array, Array]:
    """One sensor's times (T,), rows (T, 10) and validity (T,) at the ticks. Overwrites `rows`."""
    rows[:, QUATERNION] = make_continuous(rows[:, QUATERNION])
    later = np.searchsorted(time, ticks - SNAP_S)
    after, before = np.minimum(later, len(time) - 1), np.maximum(later - 1, 0)
    snapped = np.abs(time[after] - ticks) <= SNAP_S
    span = time[after] - time[before]
    valid = snapped | ((span > 0) & (span <= LONGEST_INTERPOLATION_S))
    share = ((ticks - time[before]) / np.where(span > 0, span, 1))[:, None]
    result = np.where(snapped[:, None], rows[after], rows[before] + share * (rows[after] - rows[before]))
    first, stop = np.searchsorted(time, ticks - 1 / rate + SNAP_S), later + snapped
    if (many := np.flatnonzero(stop - first > 1)).size:
        padded = np.vstack([rows[:, _VECTORS], BLANK[_VECTORS]])
        sums = np.add.reduceat(padded, np.stack([first[many], stop[many]], axis=1).ravel())[::2]
        result[many, _VECTORS] = sums / (stop - first)[many, None]
    result[~valid] = BLANK
    return np.where(snapped, time[after], ticks), result, valid


def align_keypoints(keypoints: Sequence[Keypoints], ticks: Array) -> Array:
    """(T, 24, 3), NaN at ticks that have no new camera frame."""
    aligned = np.tile(_NO_KEYPOINTS.astype(np.float32), (len(ticks), 1, 1))
    for seen in keypoints:
        index = np.searchsorted(ticks, seen.time - SNAP_S)
        if index < len(ticks) and ticks[index] - seen.time <= _KEYPOINTS_LIFETIME:
            aligned[index] = seen.positions
    return aligned
