"""Which of a table's columns belong together, and whose they are."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import shown, unpacked_name
from sparse_pose_ros.formats.recordings.tables.headings import (
    LABELS,
    Meaning,
    factor_of,
    is_unit,
    meaning_of,
    needs_unit,
    prefix_of,
    quantity_in,
    question,
)
from sparse_pose_ros.formats.sensor_names import sensor_within

IGNORE = "ignore"
ORIENTATIONS = ("quaternion", "numbered_quaternion", "matrix", "euler")
"""The forms of an orientation, the best first. A numbered one runs from 1 to 4; either end may be its w."""

_NUMBERED = "1234"
_COMPONENTS: dict[str, Sequence[Sequence[str]]] = {
    "quaternion": ("wxyz", "0123", "0xyz", "1xyz", _NUMBERED),
    "matrix": (
        *([row + column for row in axes for column in axes] for axes in ("012", "123", "xyz")),
        "012345678",
        "123456789",
    ),
}
"""The ways to name all components of a quantity that is no vector."""
_VECTOR = ("xyz", "012", "123")
_DERIVED = re.compile(r"\b(bias|offset|err(or)?|std|sd|sigma|var(iance)?|cov(ariance)?|noise)\b")
_INERTIAL = {"acceleration", "angular_velocity"}
_REPEATED = re.compile(r", again \d+$")
_SHORT_NAMES = {"quaternion": "q", "acceleration": "a", "angular_velocity": "g", "magnetic_field": "m"}


class Column(NamedTuple):
    """One column, and what it holds."""

    heading: str
    meaning: Meaning


Quantities = dict[str, list[Column]]


@dataclass
class Part:
    """The signals that a table has of one sensor; or of all, if a column of labels says whose each row is."""

    table: Table
    owner: str
    signals: Quantities = field(default_factory=dict)
    """By quantity, with components in their usual order."""
    doubts: list[InputError] = field(default_factory=list)
    """What to raise if the part is used. Columns of other things may be as odd as they like."""
    prefix: str = ""
    """The words with which its headings open."""
    clock: str = ""
    """The heading of its times, if they are not in the table's first such column."""

    def factors(self, quantity: str) -> list[float]:
        """What takes each of a signal's columns to SI. A minus before a heading reverses its sign."""
        return [
            (factor_of(quantity, meaning.unit) or 1.0) * (-1 if heading.startswith("-") else 1)
            for heading, meaning in self.signals[quantity]
        ]


def renamed(table: Table, rename: dict[str, str]) -> Table:
    """The table with the headings that the set-up gives it, and with a number for each repeated one of times."""
    renamed = {old.strip().casefold(): new for old, new in rename.items()}
    for new in renamed.values():
        if new.lower() != IGNORE and meaning_of(new) is None:
            raise InputError(
                f"The set-up renames a column to {shown(new)}, which is not understood. {_LEGEND}"
            )
    columns: list[str] = []
    for number, old in enumerate(table.columns, start=1):
        new = renamed.get(str(number)) or renamed.get(old.casefold(), old)
        repeated = (meaning_of(new) or Meaning("")).quantity == "time" and new in columns
        columns.append(f"{new}, again {number}" if repeated else new)
    return replace(table, columns=tuple(columns))


def columns_of(table: Table) -> list[Column]:
    """The columns that are understood. A row of units serves the headings that name none themselves."""
    units = table.cells(table.header[-1]) if len(table.header) > 1 else []
    units = [unit.strip("()[] -") for unit in units] if any(map(is_unit, units)) else []
    return [
        Column(heading, meaning._replace(unit=meaning.unit or "".join(units[index : index + 1])))
        for index, heading in enumerate(table.columns)
        if (meaning := meaning_of(_REPEATED.sub("", heading)))
    ]


def label_columns(table: Table) -> list[str]:
    """The headings of the columns that may say whose each row is, the likeliest first."""
    found = [column for column in columns_of(table) if column.meaning.quantity == "label"]
    return [column.heading for column in sorted(found, key=lambda each: LABELS.index(each.meaning.component))]


def parts_of(table: Table) -> list[Part]:
    """A part for each owner that has all components of a signal, or most; or one for each of its clocks."""
    owners: dict[str, Quantities] = defaultdict(lambda: defaultdict(list))
    for column in columns_of(table):
        if column.meaning.quantity not in ("time", "counter", "label", "unused"):
            owners[column.meaning.owner][column.meaning.quantity].append(column)
    parts = []
    for owner, quantities in _by_sensor(owners).items():
        if bare := quantities.pop("axis", None):
            has_w = any(column.meaning.component == "w" for column in bare)
            quantity = "quaternion" if has_w else quantity_in(unpacked_name(table.path).stem)[0]
            if quantity not in (None, "unused"):
                quantities.setdefault(str(quantity), bare)
        part = _part(table, owner, quantities)
        if part.signals or part.doubts:
            parts += _by_clock(part)
    return parts


def _by_sensor(owners: dict[str, Quantities]) -> dict[str, Quantities]:
    """Join the owners that are one sensor, as in `imu1_accel_wide_range_x` and `imu1_gyro_x`.

    They name the same place, or else open with the same words and have the same numbers. They must complete
    each other, and no two may be whole sensors. Of a signal that several have, the shortest name's counts.
    """
    alike: dict[object, list[str]] = defaultdict(list)
    for owner, quantities in owners.items():
        prefix = _prefix(quantities)
        key = sensor_within(owner) or (prefix, *sorted(set(re.findall(r"\b\d+\b", owner))))
        alike[key if prefix and not _DERIVED.search(owner) else ("alone", owner)].append(owner)
    joined = {}
    for names in alike.values():
        names.sort(key=len)
        together = dict(each for name in names[::-1] for each in owners[name].items())
        whole = [name for name in names if len(owners[name].keys() & {*_INERTIAL, "quaternion"}) > 1]
        if len(whole) < 2 and all(len(owners[name]) < len(together) for name in names):
            joined[names[0]] = together
        else:
            joined |= {name: owners[name] for name in names}
    return joined


def _prefix(quantities: Quantities) -> str:
    return next(filter(None, (prefix_of(columns[0].heading) for columns in quantities.values())), "")


def _by_clock(part: Part) -> list[Part]:
    """Where a table repeats its column of times, each signal goes by the nearest one to its left."""
    parts: dict[str, Part] = {}
    for quantity, columns in part.signals.items():
        before = part.table.columns[: part.table.columns.index(columns[0].heading)]
        clock = next((heading for heading in before[::-1] if _REPEATED.search(heading)), "")
        parts.setdefault(clock, replace(part, signals={}, clock=clock)).signals[quantity] = columns
    return list(parts.values()) or [part]


def _part(table: Table, owner: str, quantities: Quantities) -> Part:
    part, incomplete = Part(table, owner, prefix=_prefix(quantities)), {}
    for quantity, columns in quantities.items():
        given = {column.meaning.component: column for column in columns}
        ways = _COMPONENTS.get(quantity, _VECTOR)
        components = max(ways, key=lambda way: sum(each in given for each in way) / len(way))
        if missing := [each for each in components if each not in given]:
            if len(missing) < len(components) / 2:
                incomplete[quantity] = _incomplete(table, quantity, missing[0], columns)
        else:
            form = "numbered_quaternion" if components == _NUMBERED else quantity
            part.signals[form] = [given[each] for each in components]
    forms = [form for form in ORIENTATIONS if form in part.signals]
    for form in forms[1:]:
        del part.signals[form]
    can_orient = bool(forms) or part.signals.keys() >= _INERTIAL
    spare = ORIENTATIONS if forms else ("euler",) if can_orient else ()
    part.doubts = [error for quantity, error in incomplete.items() if quantity not in spare]
    for quantity, columns in part.signals.items():
        part.doubts += _doubts(table, quantity, columns, quantities.get(quantity, columns))
    return part


def _incomplete(table: Table, quantity: str, component: str, columns: list[Column]) -> InputError:
    name = _SHORT_NAMES.get(quantity, quantity.replace("_", " ") + " ") + component
    beside = ", ".join(column.heading for column in columns)
    return unknown_columns(table, f"the column '{name}' is missing beside {beside}.")


def _doubts(table: Table, quantity: str, used: list[Column], alike: list[Column]) -> list[InputError]:
    doubts = []
    for heading, meaning in used:
        if sum(other.meaning.component == meaning.component for other in alike) > 1:
            number = len(table.columns) - table.columns[::-1].index(heading)
            cause = f"the column '{heading}' is there twice, by this name or another."
            doubts.append(question(table.error(cause), "rename:", f"  {number}: {IGNORE}"))
    odd = [each for each in used if each.meaning.unit and not factor_of(quantity, each.meaning.unit)]
    if odd and needs_unit(quantity):
        unit = {"angular_velocity": "rad/s", "euler": "deg"}.get(quantity, "m/s2")
        names = (f"{meaning.owner} {quantity} {meaning.component} ({unit})".strip() for _, meaning in odd)
        lines = (f"  {_key(table, each.heading)}: {name}" for each, name in zip(odd, names, strict=True))
        cause = f"the unit {shown(odd[0].meaning.unit)} of '{odd[0].heading}' is not known."
        doubts.append(question(table.error(cause), "rename:  # With the true unit.", *lines))
    return doubts


_LEGEND = (
    "Understood are time, counter, sensor, qw qx qy qz, roll pitch yaw, ax ay az, gx gy gz and mx my mz, "
    "also as in 'pelvis ax (g)' or '-yaw'."
)


def unknown_columns(table: Table, cause: str, *settings: str) -> InputError:
    """The error for a table that lacks something, which its columns that are not understood may hold."""
    unknown = [
        heading
        for heading in table.columns
        if heading and (meaning_of(heading) or Meaning("axis")).quantity == "axis" and heading != IGNORE
    ]
    if not unknown:
        return question(table.error(cause), *settings) if settings else table.error(cause)
    lines = [
        f"  {_key(table, each)}: {IGNORE}  # {''.join(table.first_cells(each)[:1])[:30]}"
        for each in unknown[:60]
    ]
    return question(
        table.error(f"{cause} {_LEGEND}"),
        *settings,
        f"rename:  # Replace '{IGNORE}' by what the column holds.",
        *lines,
    )


def _key(table: Table, heading: str) -> str:
    """How the set-up can name a column: by its heading if the file has that, or else by its number."""
    in_file = bool(table.header) and heading in table.cells(table.header[0]) and heading.isascii()
    return json.dumps(heading) if in_file else str(table.columns.index(heading) + 1)
