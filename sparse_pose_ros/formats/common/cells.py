"""Lines of delimited text to numbers: quickly while they are tidy, and cell by cell where they are not."""

import csv
import logging
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import LineBlock, line_blocks, problem, shown

_ABSENT = {"", "na", "n/a", "#n/a", "null", "none"}
_FILLER = re.compile(
    r'[\s,;|"]*$|\s*"?(//|#(?![A-Z][A-Z/0]+[!?,;\t]))'
)  # But #VALUE! is a spreadsheet's error.
_DECIMALS = re.compile(r"[.,](\d*)")
_FEW = 0.02
_log = logging.getLogger(__name__)


def is_filler(line: str) -> bool:
    """Whether a line is an empty row or a comment."""
    return _FILLER.match(line) is not None


def cells_of(line: str, separator: str, width: int = 0) -> list[str]:
    """The line's cells, unquoted and trimmed. A run of spaces is one separator if that makes `width` cells."""
    if separator == " " and len(line.split()) == width:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def as_text(name: str) -> str:
    """A name for a CSV cell, with an apostrophe before it if a spreadsheet would take it for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def forgive_few(first: InputError, bad: int, total: int) -> None:
    """Warn that `bad` of `total` rows are left out, or refuse if they are many. `first` names one of them."""
    if bad > max(_FEW * total, 1) or bad == total:
        raise InputError(f"{first} {bad} of {total} rows are bad, too many to leave out.")
    _log.warning("%s Bad rows are treated as gaps: %d of %d.", first, bad, total)


class _TwoDecimalMarks(InputError):
    """Unlike a garbled row, this puts every number of the file in doubt."""


class RowParser:
    """Reads the rows of one file, in order. It holds them to one decimal mark, as 1.234 may mean 1234.

    `codes` has a function for each column of text, which turns it into a number or raises InputError.
    `headers` are lines to pass over, as where files were joined. If `forgiving`, a few bad rows come as NaN.
    """

    def __init__(
        self,
        path: Path,
        separator: str,
        columns: Sequence[str],
        wanted: Sequence[str],
        codes: Mapping[str, Callable[[str], float]],
        *,
        headers: Collection[str] = (),
        forgiving: bool = False,
    ) -> None:
        self._path, self._separator, self._columns = path, separator, list(columns)
        self._wanted = [columns.index(name) for name in wanted]
        self._codes: dict[int | str, Callable[[str], float]]
        self._codes = {columns.index(name): code for name, code in codes.items()}
        self._decimal_mark: str | None = None
        self._headers, self._forgiving = [self._cells(line.lower()) for line in headers], forgiving
        self._first_bad: InputError | None = None
        self._bad = 0

    def blocks(
        self, header_line: int, source: Iterable[LineBlock] | None = None, *, squeeze: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Line numbers and wanted cells of the rows below a line, of `source` or else of the file.

        `squeeze` makes any white space one.
        """
        recent: list[str] = []
        total = 0
        for first, lines, ended in source or line_blocks(self._path):
            skipped = max(header_line + 1 - first, 0)
            lines = [" ".join(line.split()) for line in lines[skipped:]] if squeeze else lines[skipped:]
            if not lines:
                continue
            if not ended and not is_filler(lines[0]) and self._is_cut_off(lines[0], recent):
                _log.warning("%s, line %d: the last line is cut off, and was left out.", self._path, first)
                continue
            recent = (recent + lines[-50:])[-50:]
            numbers, values = self._parse(first + skipped, lines)
            total += len(numbers)
            yield numbers, values
        if self._first_bad:
            forgive_few(self._first_bad, self._bad, total)

    def _parse(self, first: int, lines: list[str]) -> tuple[Array, Array]:
        """The numbers (N,) of those lines that are rows, counted from `first`, and their wanted cells."""
        numbers = np.arange(first, first + len(lines))
        if "" in lines:
            numbers = numbers[[bool(line) for line in lines]]
            lines = list(filter(None, lines))
        try:
            return numbers, self._tidy_rows(lines)
        except ValueError:
            rows = {number: self._row(int(number), line) for number, line in zip(numbers, lines, strict=True)}
            kept = {number: row for number, row in rows.items() if row is not None}
            return np.array(list(kept), dtype=int), np.array(list(kept.values())).reshape(
                -1, len(self._wanted)
            )

    def _is_cut_off(self, line: str, earlier: Sequence[str]) -> bool:
        """Whether a last line without a line ending lacks cells, or digits that all `earlier` lines have."""
        cells = self._cells(line)
        last = len(self._columns) - 1
        if len(cells) <= last or line.count('"') % 2:
            return True
        rows = [self._cells(other) for other in earlier if not is_filler(other)]
        above = [row[last] for row in rows if len(row) > last]
        if last in self._codes:
            return any(other != cells[last] and other.startswith(cells[last]) for other in above)
        if cells[last].lower().endswith(("-", "+", "e")):
            return True
        return len(above) > 1 and _precision(cells[last]) < min(map(_precision, above))

    def _tidy_rows(self, lines: list[str]) -> Array:
        """Raises ValueError unless all lines are plain rows of the header's width."""
        separator, extra = self._separator, 0
        if lines and lines[0].endswith(separator):
            extra = max(lines[0].count(separator) + 1 - len(self._columns), 0)
        if {line.count(separator) for line in lines} != {len(self._columns) - 1 + extra}:
            raise ValueError("uneven rows")
        text = "\n" + "\n".join(lines) + "\n"
        if extra and text.count(separator * extra + "\n") != len(lines):
            raise ValueError("cells beyond the header")
        marks = {mark for mark in ".," if mark != separator and mark in text}
        if len(marks | {self._decimal_mark} - {None}) > 1:
            raise ValueError("both decimal marks")
        filled = text.replace(",", ".") if "," in marks else text
        for empty in (separator * 2, separator * 2, separator + "\n", "\n" + separator):
            filled = filled.replace(empty, "nan".join(empty))
        values = np.loadtxt(
            lines if filled is text else filled[1:-1].split("\n"),
            delimiter=separator,
            usecols=self._wanted,
            converters=self._codes,
            comments=None,
            quotechar='"',
            ndmin=2,
            encoding="utf-8",
        )
        if len(values) != len(lines) or np.isnan(values).all(axis=1).any():
            raise ValueError("empty rows")
        self._decimal_mark = marks.pop() if marks else self._decimal_mark
        return values

    def _cells(self, line: str) -> list[str]:
        return cells_of(line, self._separator, len(self._columns))

    def _row(self, number: int, line: str) -> list[float] | None:
        if is_filler(line) or self._cells(line.lower()) in self._headers:
            return None
        try:
            cells = self._whole_cells(line)
            return [self._value(index, cells[index]) for index in self._wanted]
        except InputError as error:
            if not self._forgiving or isinstance(error, _TwoDecimalMarks):
                raise problem(self._path, number, str(error)) from None
            self._first_bad = self._first_bad or problem(self._path, number, str(error))
            self._bad += 1
            return [math.nan] * len(self._wanted)

    def _whole_cells(self, line: str) -> list[str]:
        cells, width = self._cells(line), len(self._columns)
        if len(cells) < width or any(cells[width:]):
            cause = f"it has {len(cells)} cells where the header has {width}: {shown(line)}."
            if len(cells) > width and self._separator == ",":
                cause += " With decimal commas, separate the cells by semicolons."
            raise InputError(cause)
        return cells

    def _value(self, index: int, cell: str) -> float:
        if index in self._codes:
            return self._codes[index](cell)
        try:
            value = float(cell.replace(",", ".").replace("_", "?"))
        except ValueError:
            if cell.lower() in _ABSENT:
                return math.nan
            raise InputError(
                f"{self._columns[index]} is {shown(cell)}, which is not a plain number."
            ) from None
        mark = "," if "," in cell else "." if "." in cell else self._decimal_mark
        if self._decimal_mark not in (None, mark):
            raise _TwoDecimalMarks(
                f"{self._columns[index]} is {shown(cell)}, but earlier numbers have '{self._decimal_mark}' "
                "in them. Save the file with one decimal mark and no thousands separators."
            )
        self._decimal_mark = mark
        return value


def _precision(cell: str) -> int:
    """Digits after the decimal mark; -1 for an empty cell."""
    match = _DECIMALS.search(cell)
    return len(match[1]) if match else 0 if cell else -1
