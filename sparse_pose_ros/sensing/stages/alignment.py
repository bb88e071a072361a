"""Unsynchronised sensors at the ticks of one clock: live, and for whole tracks with the same result.

Ticks count from the reference sensor's first sample. A sample within SNAP of a tick is taken as it is, and
a tick takes the exact time of such a sample of the reference. Otherwise a sensor is interpolated, across
no more than LONGEST_GAP. The vectors of a sensor that is faster than the ticks are averaged over the tick.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, make_continuous
from sparse_pose_ros.sensing.samples import Keypoints
from sparse_pose_ros.sensing.stages.readings import BLANK, QUATERNION, Row

SNAP = 0.002
LONGEST_GAP = 0.15
_VECTORS = slice(QUATERNION.stop, None)
_BUFFER = 1024
_NO_KEYPOINTS = np.full((24, 3), np.nan)


@dataclass(slots=True)
class Aligned:
    """S sensors at T ticks. The reference sensor is valid at each."""

    time: Array
    rows: Array
    """(T, S, 10), BLANK where not valid."""
    valid: Array
    keypoints: Array | None = None

    def ticks(self) -> list["Aligned"]:
        """Each tick by itself."""
        if len(self.time) == 1:
            return [self]
        keypoints = [None] * len(self.time) if self.keypoints is None else self.keypoints[:, None]
        return list(map(Aligned, self.time[:, None], self.rows[:, None], self.valid[:, None], keypoints))


class Aligner:
    """Gives each tick as soon as every sensor that is still heard has reached it."""

    def __init__(self, sensors: Sequence[str], reference: str, rate: float, keypoints: bool = False) -> None:
        self._buffers: dict[str, deque[tuple[float, Row]]] = {name: deque(maxlen=_BUFFER) for name in sensors}
        self._heard: dict[str, float] = {}
        self._reference = reference
        self._period = 1 / rate
        self._keypoints: deque[Keypoints] | None = deque(maxlen=_BUFFER) if keypoints else None
        self._origin = math.nan
        self._tick = 0
        self._horizon = -math.inf

    def push(self, sensor: str, time: float, row: Row) -> bool:
        """Add a reading; False if it is a duplicate or came out of order, and was dropped."""
        buffer = self._buffers[sensor]
        if buffer and time <= buffer[-1][0]:
            return False
        buffer.append((time, row))
        self._advance(sensor, time)
        self._heard[sensor] = self._horizon
        return True

    def push_keypoints(self, keypoints: Keypoints) -> None:
        """Add a camera frame. It goes with the first tick that has not been given yet and is not earlier."""
        if self._keypoints is not None and not (
            self._keypoints and keypoints.time <= self._keypoints[-1].time
        ):
            self._keypoints.append(keypoints)
            if not self._buffers:
                self._advance(self._reference, keypoints.time)

    def pull(self) -> Aligned | None:
        """The ticks that have become complete."""
        ticks = []
        while self._complete(tick := self._origin + self._tick * self._period):
            self._tick += 1
            found = {name: self._at(buffer, tick) for name, buffer in self._buffers.items()}
            if reference := found.get(self._reference, (tick, BLANK)):
                readings = [entry[1] if entry else BLANK for entry in found.values()]
                ticks.append(
                    (
                        reference[0],
                        readings,
                        [bool(entry) for entry in found.values()],
                        self._keypoints_at(tick),
                    )
                )
        if not ticks:
            return None
        time, rows, valid, keypoints = zip(*ticks, strict=True)
        return Aligned(
            np.array(time),
            np.array(rows, dtype=float).reshape(len(ticks), -1, len(BLANK)),
            np.array(valid, dtype=bool),
            None if self._keypoints is None else np.array(keypoints),
        )

    def _advance(self, sensor: str, time: float) -> None:
        if sensor == self._reference and math.isnan(self._origin):
            self._origin = time
        elif sensor == self._reference and time - self._origin - self._tick * self._period > 1:
            self._tick = math.ceil(
                (time - SNAP - self._origin) / self._period
            )  # Nothing lies in the silence.
        self._horizon = max(self._horizon, time)

    def _complete(self, tick: float) -> bool:
        due = tick - SNAP
        if not self._horizon >= due:
            return False
        for name, buffer in self._buffers.items():
            if buffer and buffer[-1][0] >= due:
                continue
            waited = self._horizon - self._heard.get(name, self._origin)
            if name == self._reference or (waited <= LONGEST_GAP and self._horizon - tick < 3 * LONGEST_GAP):
                return False
        return True

    def _at(self, buffer: deque[tuple[float, Row]], tick: float) -> tuple[float, Row] | None:
        within = []
        before = None
        while buffer and buffer[0][0] < tick - SNAP:
            before = buffer.popleft()
            if before[0] >= tick - self._period + SNAP:
                within.append(before[1])
        found = None
        if buffer:
            time, row = buffer[0]
            if time <= tick + SNAP:
                found = time, row
                within.append(row)
            elif before and time - before[0] <= LONGEST_GAP:
                found = tick, _between(before[1], row, (tick - before[0]) / (time - before[0]))
        if before:
            buffer.appendleft(before)
        if found and len(within) > 1:
            mean = [sum(column) / len(within) for column in zip(*within, strict=True)]
            return found[0], found[1][QUATERNION] + mean[_VECTORS]
        return found

    def _keypoints_at(self, tick: float) -> Array:
        positions = _NO_KEYPOINTS
        while self._keypoints and self._keypoints[0].time <= tick + SNAP:
            seen = self._keypoints.popleft()
            positions = seen.positions if tick - seen.time <= 2 * LONGEST_GAP else positions
        return positions


def _between(a: Row, b: Row, share: float) -> Row:
    if a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] < 0:
        b = [-value for value in b[QUATERNION]] + b[_VECTORS]
    return [x + share * (y - x) for x, y in zip(a, b, strict=True)]


def ticks_near(time: Array, rate: float) -> Array:
    """The ticks that count from `time[0]`, leaving out those that lie deep in a silence."""
    breaks = np.flatnonzero(np.diff(time) > 1)
    firsts = np.ceil((time[[0, *(breaks + 1)]] - SNAP - time[0]) * rate)
    lasts = np.floor((time[[*breaks, -1]] + SNAP - time[0]) * rate)
    return time[0] + np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]) * (
        1 / rate
    )


def align_track(time: Array, rows: Array, ticks: Array, rate: float) -> tuple[Array, Array, Array]:
    """One sensor's times (T,), rows (T, 10) and validity (T,) at the ticks. Overwrites `rows`."""
    rows[:, QUATERNION] = make_continuous(rows[:, QUATERNION])
    later = np.searchsorted(time, ticks - SNAP)
    after, before = np.minimum(later, len(time) - 1), np.maximum(later - 1, 0)
    snapped = np.abs(time[after] - ticks) <= SNAP
    span = time[after] - time[before]
    valid = snapped | ((span > 0) & (span <= LONGEST_GAP))
    share = ((ticks - time[before]) / np.where(span > 0, span, 1))[:, None]
    result = np.where(snapped[:, None], rows[after], rows[before] + share * (rows[after] - rows[before]))
    first, stop = np.searchsorted(time, ticks - 1 / rate + SNAP), later + snapped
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
        index = np.searchsorted(ticks, seen.time - SNAP)
        if index < len(ticks) and ticks[index] - seen.time <= 2 * LONGEST_GAP:
            aligned[index] = seen.positions
    return aligned
