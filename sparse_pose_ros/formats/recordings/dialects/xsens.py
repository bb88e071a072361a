"""What the exports of Xsens MT Manager and of Xsens DOT have in common: a file per sensor, and counters."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import unpacked_name
from sparse_pose_ros.formats.recordings.counters import from_zero
from sparse_pose_ros.formats.recordings.devices import Device
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.headings import Meaning
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE, Column, Part
from sparse_pose_ros.formats.recordings.tables.orientations import set_orientations
from sparse_pose_ros.formats.recordings.tables.streams import Clock, Stream
from sparse_pose_ros.formats.recordings.tracks import Rows, specific_force
from sparse_pose_ros.sensing.columns import ColumnSettings
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import Setup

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
