"""The sheets of an Excel workbook, as tables."""

import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table, find_table
from sparse_pose_ros.formats.common.text import LineBlock, check_lengths, check_unpacking, first_bytes, plain

MAX_SHEETS = 64
MAX_OTHER_BYTES = 2**26
"""Unpacked, of the parts that are held in memory: all but the sheets."""
MAX_SHEET_BYTES = 2**29
MAX_ROWS = 2**20
"""As in Excel."""
_ROWS_AT_A_TIME = 400
_NOTES = 20


def is_workbook(path: Path) -> bool:
    """Whether a file is an .xlsx, whatever its name."""
    if not first_bytes(path).startswith(b"PK") or not zipfile.is_zipfile(path):
        return False
    with _damage_named(path), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


@contextmanager
def workbook_tables(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Iterator[list[Table]]:
    """A table for each sheet that has one, with the path `take.xlsx/sheet`, or the file's if it is alone.

    The first rows of the other sheets, such as `Frame Rate | 60`, become notes of every table.
    """
    import openpyxl  # Only workbooks pay for importing it.

    with _damage_named(path), zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    if (
        sum(part.file_size for part in parts if not part.filename.startswith("xl/worksheets/"))
        > MAX_OTHER_BYTES
    ):
        raise InputError(f"{path} has more than {MAX_OTHER_BYTES} bytes beside its sheets. Save it as CSV.")
    for part in parts:
        check_unpacking(
            f"{path}: {part.filename}", part.compress_size, part.file_size, MAX_SHEET_BYTES, "Save it as CSV."
        )
    with path.open("rb") as file:
        with _damage_named(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions that it does not know.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            tables, notes = [], []
            for sheet in book.worksheets[:MAX_SHEETS]:
                sheet.reset_dimensions()  # Some programs state them wrongly.
                source = partial(_line_blocks, path, sheet)
                table = find_table(path / sheet.title, source, is_header)
                if table and len(table.columns) > 2:
                    tables.append(table)
                else:
                    first = islice((line for _, lines, _ in source() for line in lines), _NOTES)
                    notes += [line.replace("\t", ":", 1) for line in first]
            alone = len(book.worksheets) == 1
            yield [replace(each, notes=tuple(notes), path=path if alone else each.path) for each in tables]


def _line_blocks(path: Path, sheet: Any) -> Iterator[LineBlock]:
    """The rows as lines with tabs. A row ends at its last value, so short ones are filled up."""
    rows, number, width = sheet.iter_rows(values_only=True), 1, 0
    while True:
        with _damage_named(path):
            block = list(islice(rows, _ROWS_AT_A_TIME))
        if not block:
            return
        width = max(width, *map(len, block))
        if number > MAX_ROWS:
            raise InputError(f"{path}: the sheet {sheet.title} has more than the limit of {MAX_ROWS} rows.")
        lines = ["\t".join(map(_text, row)) + "\t" * (width - max(len(row), 1)) for row in block]
        check_lengths(path, number, lines)
        yield number, lines, True
        number += len(block)


def _text(value: object) -> str:
    return "" if value is None else " ".join(plain(value).split()) if isinstance(value, str) else str(value)


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The archive, the XML and the workbook each raise their own.
        raise InputError(f"Cannot read the workbook {path}: {error}.") from error
