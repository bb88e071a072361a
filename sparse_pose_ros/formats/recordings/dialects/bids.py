"""Motion data in the layout of BIDS, the Brain Imaging Data Structure."""

import json
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.cells import cells_of, is_filler
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import read_text, unpacked_name
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE

_TYPES = {"accel": "acc", "acc": "acc", "gyro": "gyro", "angvel": "gyro", "magn": "mag", "ornt": "euler"}
_REQUIRED = ("component", "type", "tracked_point", "units")
_MAX_CHARACTERS = 2**20


class Bids(Dialect):
    """`…_channels.tsv` has a row for each column of `…_motion.tsv`, and `…_motion.json` has the rate."""

    name = "BIDS"
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        named = unpacked_name(table.path).name.endswith("_motion.tsv")
        return named and (not table.header or _beside(table, "channels.tsv").is_file())

    def respelled(self, table: Table) -> Table:
        channels = _channels(path := _beside(table, "channels.tsv"))
        if len(channels) != len(table.columns):
            raise table.error(f"it has {len(table.columns)} columns, and {path.name} lists {len(channels)}.")
        rates = [
            _rate_in(_beside(table, "motion.json")),
            *(each.get("sampling_frequency") for each in channels),
        ]
        notes = tuple(f"rate: {rate}" for rate in rates if rate not in (None, "", "n/a"))
        return replace(table, columns=tuple(map(_heading, channels)), notes=notes[:1])


def _beside(table: Table, ending: str) -> Path:
    return table.path.with_name(unpacked_name(table.path).name.removesuffix("motion.tsv") + ending)


def _channels(path: Path) -> list[dict[str, str]]:
    rows = [
        cells_of(line, "\t") for line in read_text(path, _MAX_CHARACTERS).splitlines() if not is_filler(line)
    ]
    channels = [dict(zip(map(str.lower, rows[0]), row, strict=False)) for row in rows[1:]]
    if missing := [key for key in _REQUIRED if not all(key in channel for channel in channels)]:
        raise InputError(f"{path} needs {', '.join(missing)} for every channel, with tabs between.")
    return channels


def _heading(channel: dict[str, str]) -> str:
    component, kind, point, unit = (channel[key] for key in _REQUIRED)
    if kind.lower() == "latency":
        return f"{point} time (s)"
    if kind.lower() not in _TYPES:
        return IGNORE
    signal = component if component.startswith("quat") else f"{_TYPES[kind.lower()]} {component}"
    return f"{point} {signal}" + ("" if unit in ("", "n/a") else f" ({unit})")


def _rate_in(path: Path) -> object:
    if not path.is_file():
        return None
    try:
        facts = dict(json.loads(read_text(path, _MAX_CHARACTERS)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON object: {error}.") from error
    effective = facts.get("SamplingFrequencyEffective")
    return effective if isinstance(effective, int | float) else facts.get("SamplingFrequency")
