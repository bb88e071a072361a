"""Delimited text: finding the header, and reading the numbers under it in bounded memory."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.formats.common.cells import RowParser, cells_of
from sparse_pose_ros.formats.common.text import line_blocks, problem

MAX_LINES_ABOVE_HEADER = 200
_SEPARATORS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Table:
    """A file whose header has been found."""

    path: Path
    preamble: tuple[str, ...]
    """The lines above the header."""
    separator: str
    columns: tuple[str, ...]
    """In lower case."""

    @property
    def header_line(self) -> int:
        """Counted from one."""
        return len(self.preamble) + 1

    def has(self, *names: str) -> bool:
        """Whether it has a group of columns. Having only some of them is an error."""
        missing = [name for name in names if name not in self.columns]
        if 0 < len(missing) < len(names):
            cause = f"the column '{missing[0]}' is missing; {', '.join(names)} belong together."
            raise problem(self.path, self.header_line, cause)
        return not missing

    def note(self, key: str) -> str | None:
        """The value of a line above the header such as `// Update Rate: 60.0Hz` or `DeviceTag:,left`."""
        for line in self.preamble:
            if match := re.match(rf'[\s/#",;]*{key}\s*:(.*)', line, re.IGNORECASE):
                return match[1].strip(' \t",;|') or None
        return None

    def blocks(
        self, names: Sequence[str], codes: Mapping[str, Callable[[str], float]] | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Line numbers (N,) and the named columns (N, len(names)), a bounded number of rows at a time.

        An empty cell is NaN. `codes` has a function for each column of text, which turns it into a number.
        """
        for name in names:
            if self.columns.count(name) > 1:
                raise problem(self.path, self.header_line, f"the column '{name}' is there twice.")
        parser = RowParser(self.path, self.separator, self.columns, names, codes or {})
        return parser.blocks(self.header_line)

    def read(self, groups: Mapping[str, Sequence[str]]) -> dict[str, Array]:
        """Each group of columns as one array, and the rows' line numbers as `line`."""
        columns = Columns(groups)
        for lines, values in self.blocks(columns.names):
            columns.extend(lines, values)
        return self.taken(columns)

    def taken(self, columns: "Columns") -> dict[str, Array]:
        """The arrays of `columns`, unless one lacks a whole column, as after a slip in a spreadsheet."""
        arrays = columns.take()
        for key, names in columns.groups.items():
            if len(names) > 1 and key in arrays and (empty := np.isnan(arrays[key]).all(axis=0)).any():
                cause = f"the column '{names[int(empty.argmax())]}' has no values, unlike those beside it."
                raise problem(self.path, self.header_line, cause)
        return arrays


class Columns:
    """Groups of columns that grow in place, so that reading needs no second copy of the data."""

    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.groups = groups
        self.names = [name for names in groups.values() for name in names]
        self._widths = {key: len(names) for key, names in groups.items()}
        self._bytes = {key: bytearray() for key in (*groups, "line")}

    def extend(self, lines: Array, values: Array) -> None:
        """Add rows (N, len(names)) with their line numbers."""
        self._bytes["line"] += lines.astype(float).tobytes()
        start = 0
        for key, width in self._widths.items():
            self._bytes[key] += values[:, start : start + width].tobytes()
            start += width

    def take(self) -> dict[str, Array]:
        """Hand over the arrays: (N,) for a single column, else (N, width). Empty groups are left out."""
        arrays = {}
        while self._bytes:
            key, data = self._bytes.popitem()
            width = self._widths.get(key, 1)
            values = np.frombuffer(data).reshape((-1,) if width == 1 else (-1, width))
            if width == 1 or not np.isnan(values).all():
                arrays[key] = values
        return arrays


def find_table(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    """The table under the first line that `is_header` accepts, with whichever separator makes it do so."""
    lines = (line for _, block, _ in line_blocks(path) for line in block)
    above: list[str] = []
    for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1):
        for separator in _SEPARATORS:
            try:
                names = [name.lower() for name in cells_of(line.lstrip("#"), separator)]
            except csv.Error:
                continue
            if separator == " ":
                names = list(filter(None, names))
            while names and not names[-1]:
                names.pop()
            if len(names) > 1 and is_header(names):
                return Table(path, tuple(above), separator, tuple(names))
        above.append(line)
    return None
