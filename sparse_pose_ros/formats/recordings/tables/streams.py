"""Reading a table's numbers, by sensor."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.tables.layout import Column, Part
from sparse_pose_ros.formats.recordings.tables.times import seconds_of_date
from sparse_pose_ros.formats.recordings.tracks import Columns, Rows, keep_only

Clock = dict[str, Column]


@dataclass
class Stream:
    """What one table has of one sensor, in the order of the file."""

    table: Table
    rows: Rows
    """`line`; `row`, which counts them; the clock's columns; and each signal that has values, in SI."""

    @property
    def signals(self) -> set[str]:
        """The quantities that it has."""
        return {name for name, values in self.rows.items() if values.ndim == 2}


def read_parts(parts: Sequence[Part], clocks: Sequence[Clock]) -> list[Stream]:
    """A stream for each of a table's parts, in one pass."""
    table = parts[0].table
    stores = [_store(part, clock) for part, clock in zip(parts, clocks, strict=True)]
    names = list(dict.fromkeys(name for store in stores for name in store.names))
    places = [[names.index(name) for name in store.names] for store in stores]
    for lines, values in table.blocks(names, _date_codes(clocks)):
        for store, place in zip(stores, places, strict=True):
            store.extend(lines, values[:, place])
    return [_stream(part, store, keep_blank=False) for part, store in zip(parts, stores, strict=True)]


def read_labelled(part: Part, clock: Clock, column: str, code: Callable[[str], float]) -> dict[int, Stream]:
    """A stream for each number that `code` makes of the labels in a column."""
    stores: dict[int, Columns] = {}
    names = [column, *_store(part, clock).names]
    for lines, values in part.table.blocks(names, {column: code} | _date_codes([clock])):
        for label in np.unique(values[np.isfinite(values[:, 0]), 0]).astype(int).tolist():
            rows = values[:, 0] == label
            stores.setdefault(label, _store(part, clock)).extend(lines[rows], values[rows, 1:])
    return {label: _stream(part, store, keep_blank=True) for label, store in stores.items()}


def _store(part: Part, clock: Clock) -> Columns:
    for doubt in part.doubts:
        raise doubt
    groups = {key: [column] for key, column in clock.items()} | part.signals
    return Columns({key: [column.heading for column in columns] for key, columns in groups.items()})


def _date_codes(clocks: Iterable[Clock]) -> dict[str, Callable[[str], float]]:
    return {clock["date"].heading: seconds_of_date for clock in clocks if "date" in clock}


def _stream(part: Part, store: Columns, keep_blank: bool) -> Stream:
    rows = store.take()
    if len(store.groups) == len(part.signals):  # There is no clock, so each row's place is all there is.
        rows["row"] = np.arange(len(rows["line"]), dtype=float)
    blank = np.ones(len(rows["line"]), dtype=bool)
    for quantity in part.signals.keys() & rows.keys():
        empty = np.isnan(rows[quantity])
        if (lacking := empty.all(axis=0)).any():  # As after a slip in a spreadsheet.
            heading = part.signals[quantity][int(lacking.argmax())].heading
            raise part.table.error(f"the column '{heading}' has no values, unlike those beside it.")
        blank &= empty.all(axis=1)
        rows[quantity] *= part.factors(quantity)
    if "euler" in rows and all(column.meaning.unit for column in part.signals["euler"]):
        rows["euler_radians"] = rows.pop("euler")
    if blank.any() and not keep_blank:
        keep_only(rows, ~blank)
    return Stream(part.table, rows)
