"""Logs of x-io's NGIMU and x-IMU3: a folder per sensor, with a CSV file per kind of message."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import unpacked_name
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE
from sparse_pose_ros.formats.recordings.tracks import from_zero, on_one_clock
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import ColumnSettings, Setup

_VERBOSE = re.compile(r"^quaternion | element| axis")
"""Releases differ in their headings: `W`, `W Element`, `Quaternion W`."""
_HEADINGS = {
    **{axis: f"q{axis}" for axis in "wxyz"},
    **{row + column: f"matrix {row}{column}" for row in "xyz" for column in "xyz"},
    **{f"{axis} (a.u.)": f"m{axis}" for axis in "xyz"},
    **{f"{axis} (g)": IGNORE for axis in "xyz"},  # Linear acceleration, or the high-g accelerometer.
}
_IN_EARTH_FILE = {f"{axis} (g)": f"free acceleration {axis} (g)" for axis in "xyz"}
_PLAIN = re.compile(r"(roll|pitch|yaw) \(deg\)|(accelerometer|gyroscope) [xyz] \((g|deg/s)\)")
_log = logging.getLogger(__name__)


class Ximu3(Dialect):
    """Its rotations take the sensor's axes to the world's."""

    name = "x-IMU3"
    precedence = 1
    notes_spare_columns = False
    folder_per_sensor = True
    advice = "Synchronise the sensors over their network before logging."

    def recognises(self, table: Table) -> bool:
        others = [each for each in _short_headings(table) if each not in ("timestamp (us)", "")]
        return table.has("timestamp (us)") and all(
            each in _HEADINGS or _PLAIN.fullmatch(each) for each in others
        )

    def respelled(self, table: Table) -> Table:
        headings = _HEADINGS | _IN_EARTH_FILE if "earth" in table.path.name.lower() else _HEADINGS
        return replace(table, columns=tuple(headings.get(each, each) for each in _short_headings(table)))

    def conventions(self, setup: Setup) -> ColumnSettings:
        return ColumnSettings(euler_order="zyx", matrix_order="rows")

    def synchronise(self, path: Path, tracks: dict[str, Track]) -> None:
        on_one_clock(path, tracks, self.advice)
        from_zero(tracks)


class Ngimu(Ximu3):
    """Its quaternion takes the world's axes to the sensor's. Its Euler angles are the usual ones."""

    name = "NGIMU"

    def recognises(self, table: Table) -> bool:
        if table.columns == ("Time (s)", *"WXYZ") or table.has(
            "time (s)", "gyroscope x (deg/s)", "barometer (hpa)"
        ):
            return True
        known = all(each in _HEADINGS or _PLAIN.fullmatch(each) for each in _short_headings(table)[1:])
        named = unpacked_name(table.path).stem in ("quaternion", "euler", "matrix", "earth", "linear")
        return table.has("time (s)") and known and named

    def respelled(self, table: Table) -> Table:
        if table.has("w") and unpacked_name(table.path).stem != "quaternion":
            _log.warning(
                "%s has an NGIMU's header, so its quaternions are inverted. If it is from another device, set "
                "inverse_orientation: true.",
                table.path,
            )
        columns = super().respelled(table).columns
        return replace(
            table, columns=tuple(f"-{each}" if each in ("qx", "qy", "qz") else each for each in columns)
        )

    def conventions(self, setup: Setup) -> ColumnSettings:
        return replace(setup.columns, euler_order="zyx")


def _short_headings(table: Table) -> list[str]:
    return [_VERBOSE.sub("", heading.lower()) for heading in table.columns]
