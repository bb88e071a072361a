"""The .sto files of OpenSim's OpenSense."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import LineBlock
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect

_VECTORS = {"linearAccelerations": "acc", "angularVelocities": "gyro", "magneticNorthHeadings": "mag"}
"""By the ends of the names that OpenSense gives its files."""


class OpenSense(Dialect):
    """A file per quantity. Tabs separate the sensors, and commas the components."""

    name = "OpenSense"
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        return _data_type(table) in ("quaternion", "vec3")

    def companions(self, table: Table) -> list[Path]:
        start, found, end = table.path.name.rpartition("orientations")
        others = (table.path.with_name(start + name + end) for name in _VECTORS)
        return [path for path in others if found and path.is_file()]

    def respelled(self, table: Table) -> Table:
        if _data_type(table) == "quaternion":
            components = ["qw", "qx", "qy", "qz"]
        else:
            kinds = [kind for name, kind in _VECTORS.items() if name.lower() in table.path.name.lower()]
            components = [f"{kind} {axis}" for kind in kinds[:1] for axis in "xyz"]
        columns = ("time (s)", *(f"{sensor} {each}" for sensor in table.columns[1:] for each in components))

        def flat(line: str) -> str:
            return line.replace('"', "").replace(table.separator, ",")

        def source() -> Iterator[LineBlock]:
            return ((first, list(map(flat, lines)), ended) for first, lines, ended in table.source())

        first_lines = tuple(map(flat, table.first_lines))
        return replace(table, source=source, first_lines=first_lines, separator=",", columns=columns)


def _data_type(table: Table) -> str:
    return (table.note("DataType") or "").lower()
