"""Logs of the x-IMU3: a folder per sensor, with a CSV file per kind of message."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.counters import on_one_clock, unwrapped
from sparse_pose_ros.formats.recordings.orientations import quaternions_from
from sparse_pose_ros.formats.recordings.tracks import SIGNALS, resampled, specific_force, track_from
from sparse_pose_ros.sensing.samples import GRAVITY, Track

_TIME = "timestamp (us)"
_FORMS = (
    ("orientation", ("w", "x", "y", "z")),
    ("orientation", tuple(row + column for row in "xyz" for column in "xyz")),
    ("orientation", ("roll (deg)", "pitch (deg)", "yaw (deg)")),
    ("acceleration", tuple(f"accelerometer {axis} (g)" for axis in "xyz")),
    ("angular_velocity", tuple(f"gyroscope {axis} (deg/s)" for axis in "xyz")),
    ("magnetic_field", tuple(f"{axis} (a.u.)" for axis in "xyz")),
)
_EARTH_ACCELERATION = tuple(f"{axis} (g)" for axis in "xyz")
_VERBOSE = re.compile(r"^quaternion | element| axis")
"""Releases differ in their headings: `W`, `W Element`, `Quaternion W`."""
_ADVICE = "Synchronise the sensors over their network before logging."


def is_header(names: Sequence[str]) -> bool:
    """Whether a line names the columns of any of its files."""
    return _TIME in names


def read_ximu3(path: Path, devices: dict[str, list[Table]]) -> dict[str, Track]:
    """The tracks of one recording, from the files in each sensor's folder."""
    tracks = {sensor: _joined(sensor, tables) for sensor, tables in devices.items()}
    on_one_clock(path, tracks, _ADVICE)
    return tracks


def _joined(sensor: str, tables: list[Table]) -> Track:
    """Each message has its own rate. All are brought to the times of the orientation, if there is one."""
    sources: dict[str, Track] = {}
    for table in sorted(tables, key=lambda table: "earth" in table.path.name.lower()):
        if stream := _stream(sensor, table):
            sources = {name: stream for name in SIGNALS if getattr(stream, name) is not None} | sources
    base = sources.get("orientation") or sources.get("acceleration")
    if base is None:
        raise InputError(f"{tables[0].path.parent} has neither orientation nor inertial messages.")
    for name, stream in sources.items():
        if stream is not base:
            setattr(base, name, resampled(stream.time, getattr(stream, name), base.time))
    return base


def _stream(sensor: str, table: Table) -> Track | None:
    table = replace(table, columns=tuple(_VERBOSE.sub("", name) for name in table.columns))
    groups = {signal: names for signal, names in _FORMS if table.has(*names)}
    if not groups:
        return None
    if "earth" in table.path.name.lower() and table.has(*_EARTH_ACCELERATION):
        groups["free"] = _EARTH_ACCELERATION
    rows = table.read({"time": (_TIME,), **groups})
    if not len(rows["time"]):
        return None
    rows["time"] = unwrapped(table.path, _TIME, rows["time"], rows["line"], 2.0**64) / 1e6
    for name, factor in (("acceleration", GRAVITY), ("free", GRAVITY), ("angular_velocity", np.pi / 180)):
        if name in rows:
            rows[name] *= factor
    if "orientation" in rows:
        rows["orientation"] = quaternions_from(rows["orientation"])
        if "free" in rows:
            rows["acceleration"] = specific_force(rows["orientation"], rows["free"])
    return track_from(table.path, sensor, rows)
