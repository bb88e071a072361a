"""Tables with a row per sample, in which a column of labels says whose each row is."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.cells import forgive_few
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import problem
from sparse_pose_ros.formats.recordings.tables.layout import Part, label_columns
from sparse_pose_ros.formats.recordings.tables.streams import Clock, Stream, read_labelled
from sparse_pose_ros.formats.sensor_names import canonical_sensor, sensor_within
from sparse_pose_ros.sensing.samples import Keypoints
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

KEYPOINT_LABELS = tuple(f"keypoint/{joint}" for joint in JOINTS)
_MAX_LABELS = 256
_log = logging.getLogger(__name__)


def label_column(table: Table, parts: Sequence[Part], setup: Setup) -> str | None:
    """The column that says whose each row is, going by the first rows; None if the headings or the name say it."""
    if any(canonical_sensor(part.owner) for part in parts):
        return None
    candidates = {column: table.first_cells(column) for column in label_columns(table)}
    if sensor_within(table.path.name):  # The name then outranks all but `sensor`, and labels that take turns.
        candidates = {
            column: cells
            for column, cells in candidates.items()
            if _take_turns(cells) or (column.lower() == "sensor" and _name_sensors(cells, setup))
        }
    likely = [column for column, cells in candidates.items() if _name_sensors(cells, setup)]
    likely += [
        column for column, cells in candidates.items() if column.lower() == "sensor" or _take_turns(cells)
    ]
    return next(iter(likely), None)


def _name_sensors(cells: list[str], setup: Setup) -> bool:
    return sum(bool(_name(cell, setup) or sensor_within(cell)) for cell in cells) > len(cells) / 2


def _take_turns(cells: list[str]) -> bool:
    """Whether a few labels keep coming back, unlike the rows' numbers or the phases of an experiment."""
    runs = sum(1 for _ in groupby(cells))
    return len(set(cells)) <= len(cells) / 3 and runs > 2 * len(set(cells))


def read_by_label(part: Part, clock: Clock, column: str, setup: Setup) -> dict[str, Stream]:
    """The streams by sensor name, or by one of KEYPOINT_LABELS."""
    labels: list[str] = []

    @lru_cache(maxsize=_MAX_LABELS)
    def code(cell: str) -> float:
        label = _name(cell, setup) or cell.strip()[:80]
        if label in KEYPOINT_LABELS and "position" not in part.signals:
            raise InputError("a keypoint needs the columns px, py, pz.")
        if label.lower() in ("", "nan") or (label not in labels and len(labels) == _MAX_LABELS):
            raise unknown_name("sensor", label, SITES)
        if label not in labels:
            labels.append(label)
        return labels.index(label)

    streams = {labels[index]: stream for index, stream in read_labelled(part, clock, column, code).items()}
    total = sum(len(stream.rows["line"]) for stream in streams.values())
    strangers = {
        label: streams.pop(label) for label in list(streams) if label not in (*SITES, *KEYPOINT_LABELS)
    }
    within = {label: sensor_within(label) for label in strangers}
    for label, sensor in within.items():
        if sensor and sensor not in streams and list(within.values()).count(sensor) == 1:
            streams[sensor] = strangers.pop(label)
    if strangers:
        _pass_over(part.table, strangers, total, chosen=bool(streams and setup.sensors))
    return streams


def _name(cell: str, setup: Setup) -> str | None:
    text = cell.strip().casefold()
    for sensor, settings in setup.sensors.items():
        if text in (name.casefold() for name in (settings.id, settings.topic) if name):
            return sensor
    return text if text in KEYPOINT_LABELS else canonical_sensor(text)


def _pass_over(table: Table, strangers: dict[str, Stream], total: int, chosen: bool) -> None:
    """Unknown labels may be garbled rows, or spare sensors if the set-up has `chosen` its own."""
    label, stream = max(strangers.items(), key=lambda item: len(item[1].rows["line"]))
    if chosen:
        _log.warning(
            "%s: the set-up has no place for %s, so their rows are passed over.",
            table.path,
            ", ".join(list(strangers)[:20]),
        )
        return
    unknown = unknown_name(
        "sensor", label, KEYPOINT_LABELS if label.lower().startswith("keypoint") else SITES
    )
    advice = f"A set-up YAML can say where it was, as in sensors: {{pelvis: {{id: '{label}'}}}}."
    first = problem(table.path, int(stream.rows["line"][0]), f"{unknown} {advice}")
    forgive_few(first, sum(len(each.rows["line"]) for each in strangers.values()), total)


def keypoints_of(streams: dict[str, Stream]) -> list[Keypoints]:
    """The instants of the streams that have KEYPOINT_LABELS. A joint without a row was not seen."""
    joints = {KEYPOINT_LABELS.index(label): stream for label, stream in streams.items() if label not in SITES}
    for stream in joints.values():
        if not (timed := np.isfinite(stream.rows["time"])).all():
            raise problem(stream.table.path, int(stream.rows["line"][~timed][0]), "the row has no time.")
    times = np.unique(np.concatenate([np.empty(0), *(stream.rows["time"] for stream in joints.values())]))
    positions = np.full((len(times), len(JOINTS), 3), np.nan)
    for joint, stream in joints.items():
        positions[np.searchsorted(times, stream.rows["time"]), joint] = stream.rows.get("position", np.nan)
    return [Keypoints(float(time), each) for time, each in zip(times, positions, strict=True)]
