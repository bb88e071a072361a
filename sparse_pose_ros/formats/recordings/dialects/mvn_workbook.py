"""The .xlsx export of Xsens MVN. Read are the trackers' own sheets, and the orientations of the solved body."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.mvnx import bone_of, suit_recording
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup

_SEGMENTS = "segment orientation - quat"
_SHEETS = {
    _SEGMENTS: "quat",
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
    folder_per_sensor = True  # Its sheets overlap as such a folder's files do.

    def recognises(self, table: Table) -> bool:
        return table.has("frame") and table.path.name.lower().startswith((*_SHEETS, *_OTHER_SHEETS))

    def respelled(self, table: Table) -> Table:
        quantity = _SHEETS.get(table.path.name.lower().removesuffix(".csv"))
        words = (heading.rpartition(" ") for heading in table.columns)
        columns = (f"{segment} {quantity} {last}" if segment else last for segment, _, last in words)
        return replace(table, columns=tuple(columns) if quantity else (IGNORE,) * len(table.columns))

    def recording(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> Recording:
        def oriented(of_segments: bool) -> dict[str, Track]:
            chosen = {
                sensor: [
                    each
                    for each in sheets
                    if each.table.path.name.lower().startswith(_SEGMENTS) == of_segments
                ]
                for sensor, sheets in streams.items()
            }
            return self.tracks(
                path, {sensor: sheets for sensor, sheets in chosen.items() if _oriented(sheets)}, setup
            )

        tracks, segments = oriented(False), oriented(True)
        if not (tracks or segments):
            raise InputError(f"{path} has no trackers' orientations. Export it with Sensor Orientation.")
        bones = {
            name: Track(each.time, bone_of(each.orientation))
            for name, each in segments.items()
            if each.orientation is not None
        }
        return suit_recording(path, tracks, bones, setup)


def _oriented(sheets: Sequence[Stream]) -> bool:
    return any("quaternion" in sheet.rows and sheet.rows["quaternion"].any() for sheet in sheets)
