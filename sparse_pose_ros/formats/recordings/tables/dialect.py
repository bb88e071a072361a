"""How any table is read, in steps that a vendor's dialect can replace."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import unpacked_name
from sparse_pose_ros.formats.recordings.devices import Device
from sparse_pose_ros.formats.recordings.tables.headings import meaning_of, quantity_in
from sparse_pose_ros.formats.recordings.tables.layout import ORIENTATIONS, Part
from sparse_pose_ros.formats.recordings.tables.orientations import set_orientations
from sparse_pose_ros.formats.recordings.tables.streams import Clock, Stream
from sparse_pose_ros.formats.recordings.tables.times import EPOCH_SECONDS, clock_columns, set_times
from sparse_pose_ros.formats.recordings.tracks import (
    SIGNALS,
    Rows,
    in_time_order,
    on_one_clock,
    resampled,
    specific_force,
)
from sparse_pose_ros.formats.sensor_names import sensor_within
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import ColumnSettings, Setup

_FORMS = (*ORIENTATIONS, "euler_radians")
_ACCELERATIONS = ("acceleration", "linear_acceleration", "free_acceleration")


def tracks_of(
    path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup, conventions: ColumnSettings
) -> dict[str, Track]:
    """Sorted, checked, and with orientation and acceleration as REP-145 has them, where the headings tell."""
    sensors = {sensor: _joined(path, sensor, each) for sensor, each in streams.items()}
    for sensor, rows in sensors.items():
        if setup.sensor(sensor).ignore_orientation and "angular_velocity" in rows:
            sensors[sensor] = rows = {key: values for key, values in rows.items() if key not in _FORMS[1:]}
        if "acceleration" not in rows and "linear_acceleration" in rows:
            rows["acceleration"] = rows.pop("linear_acceleration") + rows.pop("gravity", 0)
    set_orientations(path, list(sensors.values()), conventions)
    for rows in sensors.values():
        if "acceleration" not in rows and {"orientation", "free_acceleration"} <= rows.keys():
            rows["acceleration"] = specific_force(rows["orientation"], rows.pop("free_acceleration"))
    return {sensor: Track(rows["time"], *map(rows.get, SIGNALS)) for sensor, rows in sensors.items()}


def _joined(path: Path, sensor: str, streams: Sequence[Stream]) -> Rows:
    """Each stream may have its own rate. All are brought to the times of the orientation, if there is one.

    Of a signal that several have, the first counts.
    """
    parts = [in_time_order(each.table.path, sensor, each.rows) for each in streams if len(each.rows["line"])]
    if not parts:
        raise InputError(f"{path} has a header but no samples of {sensor}.")
    leaders = [rows for wanted in (_FORMS, _ACCELERATIONS) for rows in parts if rows.keys() & wanted]
    base = (leaders or parts)[0]
    for rows in parts:
        for key, values in rows.items():
            if key not in base and key not in _FORMS and values.ndim == 2:
                base[key] = resampled(rows["time"], values, base["time"])
    return base


class Dialect:
    """A table that says everything in its headings, as home-made loggers write."""

    name = "plain"
    precedence = 0
    """Of a folder's tables only those with the highest are read: the others were probably made from them."""
    notes_spare_columns = True
    folder_per_sensor = False
    """Whether a sensor has a folder with a file for each kind of message, which may overlap."""
    advice = "Log all sensors on one clock."
    """For files whose clocks seem unrelated."""

    def recognises(self, table: Table) -> bool:
        """Whether the table is in this dialect."""
        return True

    def companions(self, table: Table) -> list[Path]:
        """Other files that belong to a table that was given by itself."""
        return []

    def respelled(self, table: Table) -> Table:
        """The table with headings that say all that is known. Repeated ones take the words above them."""
        for line in table.preamble[:-3:-1]:
            understood = [heading for heading in table.columns if meaning_of(heading)]
            if len(set(understood)) <= len(understood) / 2 + 1 < len(understood):
                table = headed_by(table, table.cells(line))
        return table

    def device(self, part: Part, root: Path) -> Device:
        """The sensor that a whole file is of. Files that differ only in a word such as `gyro` are of one."""
        path = unpacked_name(part.table.path)
        folder = path.resolve().parent.name
        quantity, rest = quantity_in(path.stem)
        if (self.folder_per_sensor or not rest) and not sensor_within(path.stem):
            bare = re.sub(r"\s*\([^()]*\)$", "", folder)  # As in `Left Lower Leg 64F61CB3 (UDP)`.
            name, _, serial = bare.rpartition(" ")
            return Device(folder, tuple(filter(None, (serial, name.rstrip(" -")))), (bare, folder))
        stem = rest.replace(" ", "_") if quantity else path.stem.casefold()
        names = stem, stem + path.suffix.casefold()
        if root in (path.parent, part.table.path):
            return Device(names[1], (), names)
        return Device(f"{folder}/{names[1]}", (), (*names, folder))

    def clock(self, part: Part, owners: Sequence[str]) -> Clock:
        """The columns to read for the time of a part's rows."""
        return clock_columns(part.table, part.owner, owners, part.clock)

    def set_times(self, table: Table, clock: Clock, streams: Sequence[Stream], setup: Setup) -> None:
        """Give a `time` to streams that were read with the same clock."""
        set_times(table, clock, [stream.rows for stream in streams], setup.columns)

    def conventions(self, setup: Setup) -> ColumnSettings:
        """What is known of its Euler angles and matrices."""
        return setup.columns

    def recording(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> Recording:
        """All that the sensors' streams hold."""
        return Recording(self.tracks(path, streams, setup))

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        """Each sensor's track."""
        return tracks_of(path, streams, setup, self.conventions(setup))

    def synchronise(self, path: Path, tracks: dict[str, Track]) -> None:
        """Put the tracks of separate files on one clock, unless they tell the date."""
        if any(track.time[0] < EPOCH_SECONDS[0] for track in tracks.values()):
            on_one_clock(path, tracks, self.advice)


def headed_by(table: Table, cells: Sequence[str]) -> Table:
    """The table with a cell before each heading. An empty cell repeats the one to its left."""
    columns, above = [], ""
    for heading, cell in zip(table.columns, chain(cells, repeat("")), strict=False):
        above = cell or above
        columns.append(f"{above} {heading}".strip())
    return replace(table, columns=tuple(columns))
