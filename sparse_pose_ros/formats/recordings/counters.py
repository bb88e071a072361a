"""Counters that wrap, and putting the separate files of one recording on one clock."""

import logging
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import problem
from sparse_pose_ros.sensing.samples import Track

_TOGETHER = 0.25
"""Seconds within which one button press starts, or stops, all sensors."""
_STRAGGLING = 2.0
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
        if abs(start - end) <= _TOGETHER < min(abs(start), abs(end)):
            _log.warning(
                "%s: the clock of %s is %.2f s from that of %s. As both ran equally long, they were aligned "
                "by their first samples, which may be off by a few. %s",
                *(path, sensor, start, first, advice),
            )
            track.time = track.time - start
        elif start * end > 0 and min(abs(start), abs(end)) > _STRAGGLING:
            raise InputError(
                f"{path}: {sensor} and {first} have unrelated clocks, or are from different recordings: "
                f"{sensor} starts {start:+.1f} s and ends {end:+.1f} s from {first}. {advice}"
            )


def from_zero(tracks: dict[str, Track]) -> None:
    """Shift the tracks so that the earliest sample is at time zero."""
    zero = min(track.time[0] for track in tracks.values())
    for track in tracks.values():
        track.time = track.time - zero
