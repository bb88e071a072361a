"""When a table's rows were taken: from times in any unit, dates, a counter, or the rate alone."""

import logging
import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from functools import lru_cache
from itertools import permutations

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table, is_number
from sparse_pose_ros.formats.common.text import shown
from sparse_pose_ros.formats.recordings.tables.headings import TIME_UNITS, factor_of, question
from sparse_pose_ros.formats.recordings.tables.layout import Column, columns_of, unknown_columns
from sparse_pose_ros.formats.recordings.tracks import ENOUGH_TO_JUDGE, MAX_RATE, MIN_RATE, Rows
from sparse_pose_ros.sensing.settings import ColumnSettings
from sparse_pose_ros.sensing.sites import SITES

EPOCH_SECONDS = (9e8, 4e9)
"""The years 1998 to 2096."""
_LIKELY_RATES = {"s": (MIN_RATE, MAX_RATE), "ms": (4.5, 900), "us": (4.5, 2200), "ns": (4.5, MAX_RATE)}
"""No step fits two units. A step of one is left out, as it may be a counter's."""
_DAY = 86400
_DATE = re.compile(
    r"(?:(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?)[T _]+|(?P<local_day>\d\d?[-/.]\d\d?[-/.]\d{2,4})[T ,]+)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?(?:[.,:]\d+)?)"
    r" ?(?:Z|UTC|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_RATE_NOTES = r"(?:sample|sampling|update|frame|data|output)[ _]?(?:rate|frequency)|rate|frequency|fs"
_log = logging.getLogger(__name__)


def seconds_of_date(text: str) -> float:
    """Seconds since 1970 from ISO 8601, taken as UTC unless it names a zone.

    Without a date, or with one whose day and month could be swapped, they are counted from midnight.
    """
    if not (match := _DATE.fullmatch(text.strip())):
        raise InputError(f"the time is {shown(text)}, which is not like 2024-05-01T10:00:00.033.")
    whole, _, fraction = re.sub("[,:]", ".", match["second"]).partition(".")
    fraction = fraction.zfill(3) if ":" in match["second"] else fraction  # 10:00:00:33 counts milliseconds.
    seconds = 3600 * int(match["hour"]) + 60 * int(match["minute"]) + float(f"{whole}.{fraction}")
    zone = 3600 * int(match["zone_hour"] or 0) + 60 * int(match["zone_minute"] or 0)
    return (
        (_midnight(match["day"]) if match["day"] else 0) + seconds + (zone if match["sign"] == "-" else -zone)
    )


@lru_cache(maxsize=16)
def _midnight(day: str) -> float:
    try:
        return (
            datetime.strptime(re.sub("[/.]", "-", day), "%Y-%m-%d").replace(tzinfo=timezone.utc).timestamp()
        )
    except ValueError:
        raise InputError(f"there is no day {day}.") from None


def clock_columns(table: Table, owner: str, owners: Sequence[str], only: str) -> dict[str, Column]:
    """An owner's `date`, `time` (perhaps with `nanoseconds`) or `counter`, going by the first rows.

    `owners` are all that have signals in the table; the clocks of the others are not taken. `only` may name
    the heading to take.
    """
    clocks = [
        column
        for column in columns_of(table)
        if column.meaning.quantity in ("time", "counter")
        and column.meaning.owner not in set(owners) - {owner, ""}
        and only in ("", column.heading)
    ]
    clocks.sort(key=lambda column: _rank(column, owner))
    cells = {column: table.first_cells(column.heading) for column in clocks}
    for whole, part in permutations(clocks, 2):
        if _are_halves_of_a_stamp(whole, part, cells):
            return {"time": whole, "nanoseconds": part}
    usable = [column for column in clocks if _is_dates(cells[column]) or any(map(is_number, cells[column]))]
    # A clock that was never set, or that shows whole seconds, gives way to one that tells the rows apart.
    finest = max((len(set(cells[column])) for column in usable), default=0)
    fine = [column for column in usable if len(set(cells[column])) * len(SITES) >= finest]
    if not clocks:
        return {}
    column = (fine or clocks)[0]
    return {"date" if _is_dates(cells[column]) else column.meaning.quantity: column}


def _rank(column: Column, owner: str) -> tuple[bool, int, bool]:
    meaning = column.meaning
    whose = 0 if meaning.owner == owner else 1 if not meaning.owner else 2
    return meaning.quantity == "counter", whose, meaning.component in ("t", "elapsed", "date")


def _are_halves_of_a_stamp(whole: Column, part: Column, cells: dict[Column, list[str]]) -> bool:
    """Whether they are whole seconds and the nanoseconds beyond them, as in ROS."""
    units = [factor_of("time", column.meaning.unit) for column in (whole, part)]
    if units != [1, 1e-9] or whole.meaning.owner != part.meaning.owner:
        return False
    has_fractions = any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells[whole] if is_number(cell))
    return not has_fractions and not any(re.match(r"\d{10}", cell) for cell in cells[part])


def _is_dates(cells: list[str]) -> bool:
    return sum(_DATE.fullmatch(cell) is not None for cell in cells) > len(cells) / 2


def stated_rate(table: Table) -> float | None:
    """From a line above the header such as `// Sample rate: 50.0Hz`."""
    if (text := table.note(_RATE_NOTES)) is None:
        return None
    match = re.fullmatch(r'(\d+(?:[.,]\d+)?)[\s,;"]*(Hz|fps)?', text, re.IGNORECASE)
    rate = float(match[1].replace(",", ".")) if match else 0.0
    if not MIN_RATE <= rate <= MAX_RATE:
        cause = f"{table.path}: the rate {shown(text)} is not from {MIN_RATE:g} to {MAX_RATE:g} Hz."
        raise question(cause, "rate: 60  # Samples a second.")
    return rate


def set_times(table: Table, clock: dict[str, Column], streams: Sequence[Rows], given: ColumnSettings) -> None:
    """Give a `time` in seconds to rows that were read with the same columns of a table."""
    if "date" in clock:
        dates = filter(None, map(_DATE.fullmatch, table.first_cells(clock["date"].heading)))
        if day := next(dates)["local_day"]:
            _log.warning(
                "%s: a date such as %s is not ISO 8601, so only the time of day is used.", table.path, day
            )
        for rows in streams:
            rows["time"] = _unwrapped(rows.pop("date"), (_DAY,))
    elif "time" in clock:
        longest = max((rows["time"] for rows in streams), key=len)
        per_second = _ticks_per_second(table, clock["time"], longest, given)
        for rows in streams:
            rows["time"] = _unwrapped(rows["time"], (2**32,)) / per_second + rows.pop("nanoseconds", 0) / 1e9
    else:
        if not (rate := given.rate or stated_rate(table)):
            raise _no_rate(table, clock.get("counter"))
        for rows in streams:
            counts = _unwrapped(rows.pop("counter"), (2**8, 2**16, 2**32)) if clock else rows["row"]
            rows["time"] = counts / rate
        if clock:
            _check_counter(
                table,
                clock["counter"].heading,
                _step(max((rows["time"] for rows in streams), key=len)) * rate,
            )


def _check_counter(table: Table, heading: str, step: float) -> None:
    if step > 1.5:
        cause = f"'{heading}' rises by {step:.3g} a sample, so it may count something else."
        raise question(table.error(cause), f"rename: {{{table.columns.index(heading) + 1}: ignore}}")


def _no_rate(table: Table, counter: Column | None) -> InputError:
    rate = "rate: 60  # Samples a second."
    if counter:
        return question(
            table.error(f"'{counter.heading}' counts samples, at a rate that is not stated."), rate
        )
    cause = "the column 'time' is missing, and no rate is stated."
    return unknown_columns(table, cause, rate)


def _ticks_per_second(table: Table, column: Column, ticks: Array, given: ColumnSettings) -> float:
    if given.time_unit:
        return round(1 / TIME_UNITS[given.time_unit])
    if factor := factor_of("time", column.meaning.unit):
        return round(1 / factor)
    known = ticks[np.isfinite(ticks)]
    step, size = _step(ticks), np.median(known[:1000]) if len(known) else math.nan
    for factor in TIME_UNITS.values():
        if (
            EPOCH_SECONDS[0] < size * factor < EPOCH_SECONDS[1]
            and 1 / MAX_RATE <= step * factor <= 1 / MIN_RATE
        ):
            return round(1 / factor)
    if len(ticks) < ENOUGH_TO_JUDGE or not step >= 1 / MAX_RATE:
        return 1  # If that is wrong, the checks of the track say how.
    for unit, (lowest, highest) in _LIKELY_RATES.items():
        if lowest <= (rate := 1 / (step * TIME_UNITS[unit])) <= highest and not column.meaning.unit:
            if unit != "s":
                _log.warning(
                    "%s: '%s' is taken to be in %s, which gives %.4g Hz.",
                    table.path,
                    column.heading,
                    unit,
                    rate,
                )
            return round(1 / TIME_UNITS[unit])
    if math.isclose(step, 1, rel_tol=0.1) and (stated := given.rate or stated_rate(table)):
        return stated
    cause = f"'{column.heading}' rises by {step:.4g} a sample, which does not tell its unit."
    raise question(
        table.error(cause), "time_unit: ms  # Or s, us, ns. If it counts samples, give `rate` instead."
    )


def _step(ticks: Array) -> float:
    """The usual time between instants. It is taken over several, since samples may arrive in bursts."""
    ordered = np.unique(ticks[np.isfinite(ticks)])
    span = min(max(len(ordered) // 4, 1), 16)
    return float(np.median(ordered[span:] - ordered[:-span])) / span if len(ordered) > 1 else math.nan


def _unwrapped(ticks: Array, periods: Sequence[int]) -> Array:
    """A clock that starts over at the first of `periods` that it never reaches, made to run on."""
    known = np.flatnonzero(np.isfinite(ticks))
    period = next((each for each in periods if len(known) and ticks[known].max() < each), math.inf)
    if (wraps := np.diff(ticks[known]) < -0.9 * period).any():
        ticks[known[1:]] += period * np.cumsum(wraps)
    return ticks
