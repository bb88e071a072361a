"""The exports of Xsens MT Manager and of Xsens (Movella) DOT: a file per sensor."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, quaternion_from_matrix
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import unpacked_name
from sparse_pose_ros.formats.recordings.devices import Device
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.headings import Meaning, question
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE, Column, Part
from sparse_pose_ros.formats.recordings.tables.orientations import set_orientations
from sparse_pose_ros.formats.recordings.tables.streams import Clock, Stream
from sparse_pose_ros.formats.recordings.tables.times import stated_rate
from sparse_pose_ros.formats.recordings.tracks import (
    Rows,
    from_zero,
    on_one_clock,
    specific_force,
    track_from,
    undo_wraps_between,
    unwrapped,
)
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import ColumnSettings, Setup
from sparse_pose_ros.sensing.synthesis import small_turn

COUNTER, FINE_TIME = "packetcounter", "sampletimefine"
_SIGNAL = re.compile(r"(quat|euler|acc|freeacc|gyr|mag)_\w\d?|mat\[\d\]\[\d\]|roll|pitch|yaw")
_ENU_FROM = {
    "enu": np.eye(3),
    "nwu": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "ned": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}
_CONVENTIONS = ColumnSettings(angle_unit="deg", euler_order="zyx", matrix_order="rows")


class Xsens(Dialect):
    """A subclass makes the tracks from all files' counters at once."""

    precedence = 1
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        counted = table.has(COUNTER) or table.has(FINE_TIME)
        return counted and any(_SIGNAL.fullmatch(heading.lower()) for heading in table.columns)

    def respelled(self, table: Table) -> Table:
        spellings = {COUNTER: COUNTER, FINE_TIME: FINE_TIME} | (
            {} if table.has(COUNTER) else {"counter": COUNTER}
        )
        for world in _ENU_FROM:
            if table.has(*(names := [f"freeacc_{axis}" for axis in world])) and not table.has("freeacc_x"):
                spellings |= zip(names, ("freeacc_x", "freeacc_y", "freeacc_z"), strict=True)
        lower = (heading.lower() for heading in table.columns)
        columns = (spellings.get(each, each if _SIGNAL.fullmatch(each) else IGNORE) for each in lower)
        return replace(table, columns=tuple(columns))

    def device(self, part: Part, root: Path) -> Device:
        path = unpacked_name(part.table.path)
        ids = tuple(filter(None, map(part.table.note, ("DeviceId", "DeviceTag"))))
        start = re.sub(r"_\d{8}_\d{6}(_\d+)?$", "", path.stem)  # A DOT's tag or address, then the date.
        return Device(part.table.path.name, ids, (start, path.stem, path.name))

    def clock(self, part: Part, owners: Sequence[str]) -> Clock:
        return {
            name: Column(name, Meaning("counter")) for name in (COUNTER, FINE_TIME) if part.table.has(name)
        }

    def set_times(self, table: Table, clock: Clock, streams: Sequence[Stream], setup: Setup) -> None:
        """Left to `tracks`."""

    def synchronise(self, path: Path, tracks: dict[str, Track]) -> None:
        from_zero(tracks)


def rows_in_enu(streams: Mapping[str, Sequence[Stream]]) -> dict[str, Rows]:
    """Each file's counters, line numbers and signals; in an ENU world, with gravity, the gyro as it is."""
    return {sensor: _rows_in_enu(stream) for sensor, (stream,) in streams.items()}


def _rows_in_enu(stream: Stream) -> Rows:
    table = stream.table
    if not len(stream.rows["line"]):
        raise InputError(f"{table.path} has a header but no samples.")
    rows = stream.rows
    for counter in rows.keys() & {COUNTER, FINE_TIME}:
        if np.isnan(rows[counter]).all():
            del rows[counter]
    world = (table.note("Coordinate system") or "enu").lower()
    if world not in _ENU_FROM:
        raise InputError(f"{table.path}: {unknown_name('coordinate system', world, _ENU_FROM)}")
    # Exports that count a matrix's rows from zero are too old for their order to be documented.
    conventions = replace(_CONVENTIONS, matrix_order=None) if table.has("mat[0][0]") else _CONVENTIONS
    set_orientations(table.path, [rows], conventions)
    free = rows.pop("free_acceleration", None)
    if "orientation" in rows:
        rows["orientation"] = _turned(_ENU_FROM[world], rows["orientation"])
        if free is not None and "acceleration" not in rows:
            rows["acceleration"] = specific_force(rows["orientation"], free @ _ENU_FROM[world].T)
    elif "acceleration" not in rows:
        raise InputError(f"{table.path} has neither orientation nor acceleration. Export it with both.")
    return rows


def _turned(turn: Array, quaternions: Array) -> Array:
    """(N, 4) orientations in another world, given that world's rotation (3, 3) from the present one."""
    w, x, y, z = quaternion_from_matrix(turn)
    return quaternions @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])


_COUNTER_PERIOD, _FINE_PERIOD, _FINE_RATE = 2**16, 2**32, 10_000
_DEVICE_RATES = np.array([20, 25, 30, 40, 50, 60, 75, 80, 100, 120, 200, 400])
_TURNING_RAD_PER_S = 0.3
"""rad/s above which a gyro's bias and noise no longer matter."""
_log = logging.getLogger(__name__)


class MtManager(Xsens):
    """Old versions call the counter `Counter`."""

    name = "Xsens MT Manager"
    advice = "Record all sensors through one Awinda station or dongle, and export them from one .mtb file."

    def recognises(self, table: Table) -> bool:
        is_old = table.has("counter") and table.note("Scenario|Firmware Version") is not None
        return super().recognises(self.respelled(table) if is_old else table)

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        tables, rows = {sensor: each[0].table for sensor, each in streams.items()}, rows_in_enu(streams)
        counted, timed = (
            all(name in each and np.nanmax(each[name]) > np.nanmin(each[name]) for each in rows.values())
            for name in (COUNTER, FINE_TIME)
        )
        rates = {sensor: setup.columns.rate or stated_rate(table) or 0.0 for sensor, table in tables.items()}
        if timed and not (counted and all(rates.values())):
            column, period, rates = FINE_TIME, _FINE_PERIOD, dict.fromkeys(tables, _FINE_RATE)
        else:
            column, period = COUNTER, _COUNTER_PERIOD
        for sensor, each in rows.items():
            if column not in each:
                raise InputError(f"{tables[sensor].path} has no time: export it with PacketCounter.")
            each["count"] = unwrapped(tables[sensor].path, column, each[column], each["line"], period)
        common = max(rates.values()) or _measured_rate(path, list(rows.values()))
        tracks = {}
        for sensor, each in rows.items():
            each["time"] = each["count"] / (rates[sensor] or common)
            tracks[sensor] = track_from(tables[sensor].path, sensor, each)
        undo_wraps_between(tracks, period / common)
        on_one_clock(path, tracks, self.advice)
        return tracks


def _measured_rate(path: Path, files: list[Rows]) -> float:
    """Recent exports state no rate. It is the gyro's reading over the turn from one packet to the next."""
    ratios = [np.empty(0)]
    for rows in files:
        if "orientation" in rows and "angular_velocity" in rows:
            speed = np.linalg.norm(rows["angular_velocity"][1:], axis=1)
            at = np.flatnonzero((speed > _TURNING_RAD_PER_S) & (np.diff(rows["count"]) == 1))[:5000]
            before, after = (matrix_from_quaternion(rows["orientation"][at + step]) for step in (0, 1))
            ratio = speed[at] / np.linalg.norm(small_turn(before, after), axis=1)
            ratios.append(ratio[np.isfinite(ratio)])
    if len(pooled := np.concatenate(ratios)) >= 30:
        rate = _DEVICE_RATES[np.abs(_DEVICE_RATES - np.median(pooled)).argmin()]
        if abs(np.median(pooled) / rate - 1) < 0.02:
            _log.warning(
                "%s states no sample rate. Its gyros and orientations show it to be %d Hz.", path, rate
            )
            return float(rate)
    cause = f"{path} states no sample rate, has no SampleTimeFine, and does not show the rate by its motion."
    raise question(cause, "rate: 60  # Or add '// Update Rate: 60Hz' at the top of one sensor's file.")


_PERIOD, _RATE = 2**32, 1e6
_SAME_CLOCK_S = 1.0
"""Seconds by which clocks may disagree with the start times in the headers, and still count as one."""
_ADVICE = "Synchronise the sensors in the DOT app before recording."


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
    unsynced = bool(synced - {"", "synced"}) or (synced != {"synced"} and np.ptp(shifts) > _SAME_CLOCK_S)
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
