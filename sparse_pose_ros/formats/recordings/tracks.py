"""From one sensor's rows, in the order of the file, to a Track; and the limits on what a recording holds."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.cells import forgive_few
from sparse_pose_ros.formats.common.text import problem
from sparse_pose_ros.sensing.samples import GRAVITY, Track


class Columns:
    """Groups of columns that grow in place, so that reading needs no second copy of the data."""

    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.groups = groups
        self.names = [name for names in groups.values() for name in names]
        self._widths = {key: len(names) for key, names in groups.items()}
        self._bytes = {key: bytearray() for key in (*groups, "line")}

    def extend(self, lines: Array, values: Array) -> None:
        """Add rows (N, len(names)) with their line numbers."""
        self._bytes["line"] += lines.astype(float).tobytes()
        start = 0
        for key, width in self._widths.items():
            self._bytes[key] += values[:, start : start + width].tobytes()
            start += width

    def take(self) -> dict[str, Array]:
        """Hand over the arrays: (N,) for a single column, else (N, width). Empty groups are left out."""
        arrays = {}
        while self._bytes:
            key, data = self._bytes.popitem()
            width = self._widths.get(key, 1)
            values = np.frombuffer(data).reshape((-1,) if width == 1 else (-1, width))
            if width == 1 or not np.isnan(values).all():
                arrays[key] = values
        return arrays


_TOGETHER_S = 0.25
"""Seconds within which one button press starts, or stops, all sensors."""
_STRAGGLING_S = 2.0
"""Seconds by which a sensor on the same clock may both start and stop later than another."""
_log = logging.getLogger(__name__)


def unwrapped(path: Path, name: str, counts: Array, lines: Array, period: float) -> Array:
    """A counter that wraps at `period`, made to run on. Neighbouring rows differ by under half of it."""
    known = ~np.isnan(counts)
    if (odd := known & ~(np.isfinite(counts) & (counts == np.round(counts)))).any():
        cause = (
            f"{name} is {counts[odd][0]:g}, not a whole number. Save the file without thousands separators."
        )
        raise problem(path, int(lines[odd][0]), cause)
    if np.ptp(counts[known]) < period:
        counts[known] = np.unwrap(counts[known], period=period)
    return counts


def undo_wraps_between(tracks: dict[str, Track], period: float) -> None:
    """Shift by whole periods, in seconds, the tracks whose counters wrapped before their first sample."""
    first = next(iter(tracks.values())).time[0]
    for track in tracks.values():
        track.time = track.time - np.round((track.time[0] - first) / period) * period


def on_one_clock(path: Path, tracks: dict[str, Track], advice: str) -> None:
    """Leave tracks that share a clock, align those that only started and stopped together, refuse others."""
    (first, reference), *others = tracks.items()
    for sensor, track in others:
        start, end = track.time[[0, -1]] - reference.time[[0, -1]]
        if abs(start - end) <= _TOGETHER_S < min(abs(start), abs(end)):
            _log.warning(
                "%s: the clock of %s is %.2f s from that of %s. As both ran equally long, they were aligned "
                "by their first samples, which may be off by a few. %s",
                *(path, sensor, start, first, advice),
            )
            track.time = track.time - start
        elif start * end > 0 and min(abs(start), abs(end)) > _STRAGGLING_S:
            raise InputError(
                f"{path}: {sensor} and {first} have unrelated clocks, or are from different recordings: "
                f"{sensor} starts {start:+.1f} s and ends {end:+.1f} s from {first}. {advice}"
            )


def from_zero(tracks: dict[str, Track]) -> None:
    """Shift the tracks so that the earliest sample is at time zero."""
    zero = min(track.time[0] for track in tracks.values())
    for track in tracks.values():
        track.time = track.time - zero


SIGNALS = ("orientation", "acceleration", "angular_velocity", "magnetic_field")
MAX_HOURS = 48
MIN_RATE, MAX_RATE = 2.0, 10_000.0
"""Samples a second."""
ENOUGH_TO_JUDGE = 10
"""Samples from which a rate is judged."""

Rows = dict[str, Array]
"""One sensor's numbers by name: (N,) for a `time` or a `line`, and (N, K) for a signal."""

_STRETCH = 25
"""Rows in rising time that are taken for a stretch of recording rather than for chance."""


class _Places(NamedTuple):
    """Where in a file each row came from."""

    path: Path
    unit: str
    numbers: Array

    def name(self, row: int | np.integer) -> str:
        return f"{self.unit} {self.numbers[row]:.0f}"

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.name(row)}: {cause}")


def track_from(path: Path, sensor: str, rows: Rows, unit: str = "line") -> Track:
    """The track of rows that have any of SIGNALS; see `in_time_order`."""
    rows = in_time_order(path, sensor, rows, unit)
    return Track(rows["time"], *map(rows.get, SIGNALS))


def in_time_order(path: Path, sensor: str, rows: Rows, unit: str = "line") -> Rows:
    """Sort and check, in place, rows that have a `time` in seconds and a `line` each.

    Repeated rows are dropped, as are a few whose time is missing or absurd. Rows that give different signals
    for one instant are joined. `unit` is what messages call a row.
    """
    if not len(rows["time"]):
        raise InputError(f"{path} has no samples of {sensor}.")
    if not np.ptp(rows["time"]) <= MAX_HOURS * 3600:
        _drop_strays(_Places(path, unit, rows["line"]), sensor, rows)
    if (np.diff(rows["time"]) <= 0).any():
        signals = {name: values for name, values in rows.items() if values.ndim == 2}
        keep_only(rows, _in_order(_Places(path, unit, rows["line"]), sensor, rows["time"], signals))
    _check_clock(_Places(path, unit, rows["line"]), sensor, rows["time"])
    return rows


def keep_only(rows: Rows, index: Array) -> None:
    """Replace one array at a time by a selection of its rows, which needs little spare memory."""
    for name, values in rows.items():
        rows[name] = values[index]


def _drop_strays(places: _Places, sensor: str, rows: Rows) -> None:
    time = rows["time"]
    known = time[np.isfinite(time)]
    stray = ~(np.abs(time - (np.median(known) if len(known) else 0)) <= MAX_HOURS * 3600)
    if stray.any():
        row = stray.argmax()
        cause = f"{sensor} spans more than the limit of {MAX_HOURS} hours, with the time {time[row]:.15g} s."
        first = places.error(row, "the row has no time." if np.isnan(time[row]) else cause)
        forgive_few(first, int(stray.sum()), len(time))
        keep_only(rows, ~stray)


def _in_order(places: _Places, sensor: str, time: Array, signals: dict[str, Array]) -> Array:
    """The index of the first row of each instant, whose empty cells are filled from that instant's others."""
    order = np.argsort(time, kind="stable")
    is_first = np.diff(time[order], prepend=-np.inf) > 0
    kept = order[is_first]
    repeats, firsts = order[~is_first], kept[np.cumsum(is_first)[~is_first] - 1]
    conflicts = np.zeros(len(repeats), dtype=bool)
    for values in signals.values():
        fills = np.isnan(values[firsts]).all(axis=1) & ~np.isnan(values[repeats]).all(axis=1)
        values[firsts[fills]] = values[repeats[fills]]
        conflicts |= (np.abs(values[firsts] - values[repeats]) > 0).any(axis=1)
    distinct = is_first.copy()
    distinct[~is_first] = conflicts
    _check_one_take(places, sensor, time, order[distinct])
    if conflicts.any():
        row, first = repeats[conflicts][0], firsts[conflicts][0]
        cause = (
            f"{sensor} has other readings for the same time, {time[row]:.15g} s, in {places.name(first)}; "
            f"{conflicts.sum()} of its {len(time)} rows are like that."
        )
        if conflicts.sum() >= 0.4 * len(time):
            raise places.error(row, f"{cause} Were the stamps never set, or rounded by a spreadsheet?")
        _log.warning("%s The first of each is used.", places.error(row, cause))
    return kept


def _check_one_take(places: _Places, sensor: str, time: Array, order: Array) -> None:
    """Sorting must not shuffle two stretches of recording into each other, as after a clock's restart."""
    stretch = np.cumsum(np.diff(time, prepend=time[0]) < 0)
    in_time = stretch[order]
    in_time = in_time[np.bincount(stretch)[in_time] >= _STRETCH]
    switches = np.bincount(in_time[1:][np.diff(in_time) > 0], minlength=1)
    if switches.max() >= _STRETCH - 1:
        row = np.searchsorted(stretch, switches.argmax())
        raise places.error(
            row,
            f"the time of {sensor} goes back from {time[row - 1]:.15g} to {time[row]:.15g} s and covers the "
            "same stretch again. If these are two recordings or two sensors, separate them.",
        )


def _check_clock(places: _Places, sensor: str, time: Array) -> None:
    steps = np.diff(time)
    span = time[-1] - time[0]
    if len(time) >= ENOUGH_TO_JUDGE:
        if (step := np.median(steps)) > 1 / MIN_RATE:
            raise InputError(
                f"{places.path}: the samples of {sensor} are {step:.4g} s apart, under the limit of "
                f"{MIN_RATE:g} Hz. Is the time in the unit that it claims?"
            )
        if (rate := len(steps) / span) > MAX_RATE:
            raise InputError(
                f"{places.path}: {sensor} has {rate:.3g} samples a second, over the limit of {MAX_RATE:g}. "
                "Is the time in days or minutes? It must be in s, ms, µs or ns."
            )
    if span > MAX_HOURS * 3600:
        at = steps.argmax()
        raise places.error(
            at if at < len(steps) / 2 else at + 1,
            f"{sensor} spans more than the limit of {MAX_HOURS} hours; its longest step is from "
            f"{time[at]:.15g} to {time[at + 1]:.15g} s.",
        )


def specific_force(orientation: Array, free_acceleration: Array) -> Array:
    """(N, 3) what an accelerometer reads, from (N, 4) and acceleration without gravity in a z-up world."""
    world_from_sensor = matrix_from_quaternion(orientation)
    return rotate(inverse(world_from_sensor), free_acceleration + np.array([0, 0, GRAVITY]))


def resampled(time: Array, values: Array, at: Array, reach: float = 0.25) -> Array:
    """`values` (N, K) interpolated to the times `at`; NaN where no sample is within `reach` seconds."""
    if np.array_equal(time, at):
        return values
    result = np.stack([np.interp(at, time, column) for column in values.T], axis=1)
    result[np.searchsorted(time, at - reach) == np.searchsorted(time, at + reach)] = np.nan
    return result
