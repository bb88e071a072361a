"""Delimited text: finding the header, and reading the numbers under it in bounded memory."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.cells import RowParser, cells_of, is_filler
from sparse_pose_ros.formats.common.text import LineBlock, problem

MAX_LINES_ABOVE_HEADER = 200
_FIRST_LINES = 200
"""Below the header, kept for a look at what the columns hold."""
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?(,.*)?|nan", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A file, or a sheet of one, whose header has been found."""

    path: Path
    source: Callable[[], Iterator[LineBlock]]
    """Gives all its lines."""
    preamble: tuple[str, ...]
    """The lines above the header."""
    header: tuple[str, ...]
    """The line of headings and any below it, such as one of units; none if the rows begin at once."""
    first_lines: tuple[str, ...]
    """Below the header."""
    separator: str
    columns: tuple[str, ...]
    """The headings. Without a header they are the columns' numbers, counted from one."""
    notes: tuple[str, ...] = ()
    """Lines from elsewhere that say something about it."""

    def error(self, cause: str) -> InputError:
        """The error for something wrong with the header."""
        return problem(self.path, len(self.preamble) + 1, cause)

    def has(self, *headings: str) -> bool:
        """Whether it has all these headings, which are given in lower case."""
        return set(headings) <= {name.lower() for name in self.columns}

    def note(self, key: str) -> str | None:
        """The value of a line above the header such as `// Update Rate: 60.0Hz` or `DeviceTag:,left`."""
        for line in self.preamble + self.notes:
            if match := re.match(rf'[\s/#%",;]*(?:{key})\s*[:=](.*)', line, re.IGNORECASE):
                return match[1].strip(' \t",;|') or None
        return None

    def cells(self, line: str) -> list[str]:
        """The cells of one of its lines."""
        return cells_of(line, self.separator, len(self.columns))

    def first_cells(self, column: str) -> list[str]:
        """The column's cells in the first rows, but for empty ones."""
        index = self.columns.index(column)
        rows = (self.cells(line) for line in self.first_lines if line not in self.header)
        return [row[index] for row in rows if len(row) >= len(self.columns) and row[index]]

    def blocks(
        self, names: Sequence[str], codes: Mapping[str, Callable[[str], float]]
    ) -> Iterator[tuple[Array, Array]]:
        """Line numbers (N,) and the named columns (N, len(names)), a bounded number of rows at a time.

        An empty cell is NaN, and so is all of a bad row, if there are only a few. `codes` has a function for
        each column of text, which turns it into a number.
        """
        parser = RowParser(
            self.path, self.separator, self.columns, names, codes, headers=self.header, forgiving=True
        )
        return parser.blocks(len(self.preamble) + len(self.header), self.source())


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark, or several with commas between them."""
    return _NUMBER.fullmatch(cell) is not None


def find_table(
    path: Path, source: Callable[[], Iterator[LineBlock]], is_header: Callable[[Sequence[str]], bool]
) -> Table | None:
    """The table under the first line that `is_header` accepts; failing that, the first rows of numbers.

    A line that fits the rows below it is preferred, so that a remark on the columns is not taken for them.
    """
    every_line = (line for _, block, _ in source() for line in block)
    lines = list(islice(every_line, MAX_LINES_ABOVE_HEADER + _FIRST_LINES))

    def table(at: int, separator: str, columns: Sequence[str], header_lines: int) -> Table:
        below = at + header_lines
        first = [line for line in lines[below : below + _FIRST_LINES] if not is_filler(line)]
        preamble, header = tuple(lines[:at]), tuple(lines[at:below])
        return Table(path, source, preamble, header, tuple(first), separator, tuple(columns))

    def headed(at: int, separator: str) -> Table:
        columns = _headings(lines[at], separator)
        units = at + 1 < len(lines) and _is_units(lines[at + 1], separator, len(columns))
        return table(at, separator, columns, 2 if units else 1)

    places = [(at, each) for at in range(min(len(lines), MAX_LINES_ABOVE_HEADER + 1)) for each in _SEPARATORS]
    unfit = None
    for at, separator in places:
        if len(headings := _headings(lines[at], separator)) > 1 and is_header(headings):
            if _fits_its_rows(found := headed(at, separator)):
                return found
            unfit = unfit or (found if separator != " " or not found.first_lines else None)
    if unfit:
        return unfit
    for at, separator in places:
        if _is_row(cells := _headings(lines[at], separator)) and not is_filler(lines[at]):
            for above in range(max(at - 2, 0), at):
                if _fits_its_rows(found := headed(above, separator)):
                    return found
            numbers = [str(index + 1) for index in range(len(cells))]
            return table(at, separator, numbers, 0)
    return None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _headings(line: str, separator: str) -> list[str]:
    cells = cells_of(line.lstrip("#"), separator)
    return list(filter(None, cells)) if separator == " " else _trimmed(cells)


def _is_row(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return sum(map(is_number, filled)) >= max(len(filled) / 2, 4)


def _is_units(line: str, separator: str, width: int) -> bool:
    """Whether the line below the headings has a few words, and no number, in as many cells."""
    cells = cells_of(line, separator, width)
    words = [cell for cell in cells if cell]
    return (
        len(words) > 0 and len(cells) > width / 2 and not any(map(is_number, words)) and not is_filler(line)
    )


def _fits_its_rows(table: Table) -> bool:
    for line in table.first_lines[:5]:
        cells = table.cells(line)
        if len(_trimmed(cells)) <= len(table.columns) <= len(cells) and sum(map(is_number, cells)) > 1:
            return True
    return False
