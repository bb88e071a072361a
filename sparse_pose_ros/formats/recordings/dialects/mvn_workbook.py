"""The .xlsx export of Xsens MVN. Only the trackers' own sheets are read, not those of the solved body."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import Setup

_SHEETS = {
    "sensor orientation - quat": "quat",
    "sensor free acceleration": "free acceleration",
    "sensor acceleration": "acceleration",
    "sensor angular velocity": "gyroscope",
    "sensor magnetic field": "magnetometer",
}
_OTHER_SHEETS = ("segment ", "sensor orientation", "joint angles", "ergonomic joint", "center of mass")


class MvnWorkbook(Dialect):
    """A sheet per quantity, with headings such as `Right Forearm q0`. A segment without a tracker has zeros."""

    name = "Xsens MVN"
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        return table.has("frame") and table.path.name.lower().startswith((*_SHEETS, *_OTHER_SHEETS))

    def respelled(self, table: Table) -> Table:
        quantity = _SHEETS.get(table.path.name.lower().removesuffix(".csv"))
        words = (heading.rpartition(" ") for heading in table.columns)
        columns = (f"{segment} {quantity} {last}" if segment else last for segment, _, last in words)
        return replace(table, columns=tuple(columns) if quantity else (IGNORE,) * len(table.columns))

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        worn = {
            sensor: sheets
            for sensor, sheets in streams.items()
            if any("quaternion" in sheet.rows and sheet.rows["quaternion"].any() for sheet in sheets)
        }
        if not worn:
            raise InputError(f"{path} has no trackers' orientations. Export it with Sensor Orientation.")
        return super().tracks(path, worn, setup)
