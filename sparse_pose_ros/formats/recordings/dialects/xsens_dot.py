"""CSV exports of Xsens (Movella) DOT: one file per sensor."""

import logging
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.counters import on_one_clock, undo_wraps_between, unwrapped
from sparse_pose_ros.formats.recordings.dialects.xsens import FINE_TIME, Xsens, rows_in_enu
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.formats.recordings.tracks import Rows, track_from
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import Setup

_PERIOD, _RATE = 2**32, 1e6
_SAME_CLOCK = 1.0
"""Seconds by which clocks may disagree with the start times in the headers, and still count as one."""
_ADVICE = "Synchronise the sensors in the DOT app before recording."
_log = logging.getLogger(__name__)


class XsensDot(Xsens):
    """It has MT Manager's headings, but other units."""

    name = "Xsens DOT"

    def recognises(self, table: Table) -> bool:
        marked = table.note("DeviceTag|AppVersion|SyncStatus|OutputRate") is not None
        return super().recognises(table) and (marked or table.has("quat_w") or table.has("euler_x"))

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        tables = {sensor: each[0].table for sensor, each in streams.items()}
        tracks = {
            sensor: _track(sensor, tables[sensor], rows) for sensor, rows in rows_in_enu(streams).items()
        }
        _align(path, tracks, tables)
        return tracks


def _align(path: Path, tracks: dict[str, Track], tables: dict[str, Table]) -> None:
    undo_wraps_between(tracks, _PERIOD / _RATE)
    synced = {(table.note("SyncStatus") or "").lower() for table in tables.values()}
    starts = np.array([_start_time(table) for table in tables.values()])
    shifts = starts - starts[0] - [track.time[0] for track in tracks.values()]
    unsynced = bool(synced - {"", "synced"}) or (synced != {"synced"} and np.ptp(shifts) > _SAME_CLOCK)
    if unsynced and len(tracks) > 1 and np.isfinite(shifts).all():
        _log.warning("%s: the sensors were aligned by their StartTime lines only. %s", path, _ADVICE)
        for track, shift in zip(tracks.values(), shifts, strict=True):
            track.time = track.time + shift
        if max(track.time[0] for track in tracks.values()) > min(track.time[-1] for track in tracks.values()):
            raise InputError(f"{path}: by their StartTime lines, the files are from different recordings.")
    else:
        on_one_clock(path, tracks, _ADVICE)


def _track(sensor: str, table: Table, rows: Rows) -> Track:
    if FINE_TIME not in rows:
        raise InputError(f"{table.path} has no time: export it with SampleTimeFine.")
    rows["time"] = unwrapped(table.path, FINE_TIME, rows[FINE_TIME], rows["line"], _PERIOD) / _RATE
    if "angular_velocity" in rows:
        rows["angular_velocity"] = np.radians(rows["angular_velocity"])
    first = np.nanargmin(rows["time"])
    if "acceleration" in rows and not rows["acceleration"][first].any():  # The export opens with zeros.
        rows = {key: np.delete(values, first, axis=0) for key, values in rows.items()}
    return track_from(table.path, sensor, rows)


def _start_time(table: Table) -> float:
    """Seconds, from `2021-08-20_20:21:13_835 GMT+8`; NaN if absent. One phone wrote all, in one time zone."""
    match = re.match(r"\d{4}-\d\d-\d\d_\d\d:\d\d:\d\d_\d{3}", table.note("StartTime") or "")
    try:
        start = datetime.strptime(match[0] if match else "", "%Y-%m-%d_%H:%M:%S_%f")
    except ValueError:
        return np.nan
    return start.replace(tzinfo=timezone.utc).timestamp()
