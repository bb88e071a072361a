"""CSV exports of Xsens (Movella) DOT: one file per sensor."""

import logging
import re
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.counters import on_one_clock, undo_wraps_between, unwrapped
from sparse_pose_ros.formats.recordings.tracks import track_from
from sparse_pose_ros.formats.recordings.xsens import FINE_TIME, read_rows
from sparse_pose_ros.sensing.samples import Track

_PERIOD, _RATE = 2**32, 1e6
_SAME_CLOCK = 1.0
"""Seconds by which clocks may disagree with the start times in the headers, and still count as one."""
_ADVICE = "Synchronise the sensors in the DOT app before recording."
_log = logging.getLogger(__name__)


def is_dot(table: Table) -> bool:
    """Whether a file with Xsens's columns is a DOT's, whose units differ from MT Manager's."""
    if {"quat_w", "euler_x"} & {*table.columns}:
        return True
    return any(table.note(key) for key in ("DeviceTag", "AppVersion", "SyncStatus", "OutputRate"))


def read_xsens_dot(path: Path, tables: dict[str, Table]) -> dict[str, Track]:
    """The tracks of one recording, from each sensor's file."""
    tracks = {sensor: _track(sensor, table) for sensor, table in tables.items()}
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
    return tracks


def _track(sensor: str, table: Table) -> Track:
    rows = read_rows(table)
    if FINE_TIME not in rows:
        raise InputError(f"{table.path} has no time: export it with SampleTimeFine.")
    rows["time"] = unwrapped(table.path, FINE_TIME, rows[FINE_TIME], rows["line"], _PERIOD) / _RATE
    if "angular_velocity" in rows:
        rows["angular_velocity"] = np.radians(rows["angular_velocity"])
    first = rows["time"].argmin()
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
