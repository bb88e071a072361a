"""The columns that the exports of Xsens MT Manager and of Xsens DOT have in common."""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.orientations import quaternions_from, turned
from sparse_pose_ros.formats.recordings.tracks import specific_force

COUNTER, FINE_TIME = "packetcounter", "sampletimefine"
_ENU_FROM = {
    "enu": np.eye(3),
    "nwu": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "ned": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}


def _named(prefix: str, endings: str) -> tuple[str, ...]:
    return tuple(prefix + ending for ending in endings)


_FORMS = {
    "orientation": (
        _named("quat_q", "0123"),
        _named("quat_", "wxyz"),
        tuple(f"mat[{row}][{column}]" for row in "123" for column in "123"),
        ("roll", "pitch", "yaw"),
        _named("euler_", "xyz"),
    ),
    "acceleration": (_named("acc_", "xyz"),),
    "free": tuple(_named("freeacc_", axes) for axes in ("xyz", "enu", "nwu", "ned")),
    "angular_velocity": (_named("gyr_", "xyz"),),
    "magnetic_field": (_named("mag_", "xyz"),),
}
_KNOWN = {COUNTER, FINE_TIME, *(name for forms in _FORMS.values() for form in forms for name in form)}


def is_header(names: Sequence[str]) -> bool:
    """Whether a line names the columns of either export."""
    return COUNTER in names or FINE_TIME in names or len(_KNOWN.intersection(names)) > 3


def read_rows(table: Table) -> dict[str, Array]:
    """The file's counters, line numbers and signals; in an ENU world, with gravity, the gyro as it is."""
    groups: dict[str, Sequence[str]] = {name: (name,) for name in (COUNTER, FINE_TIME) if table.has(name)}
    if not groups:
        raise InputError(f"{table.path} has no time: export it with PacketCounter or SampleTimeFine.")
    for key, forms in _FORMS.items():
        whole = [form for form in forms if set(form) <= set(table.columns)]
        if chosen := whole or [form for form in forms if table.has(*form)]:
            groups[key] = chosen[0]
    rows = table.read(groups)
    if not len(rows["line"]):
        raise InputError(f"{table.path} has a header but no samples.")
    rows = {key: values for key, values in rows.items() if not np.isnan(values).all()}
    world = (table.note("Coordinate system") or "enu").lower()
    if world not in _ENU_FROM:
        raise InputError(f"{table.path}: {unknown_name('coordinate system', world, _ENU_FROM)}")
    free = rows.pop("free", None)
    if "orientation" in rows:
        rows["orientation"] = turned(_ENU_FROM[world], quaternions_from(rows["orientation"]))
        if free is not None and "acceleration" not in rows:
            rows["acceleration"] = specific_force(rows["orientation"], free @ _ENU_FROM[world].T)
    elif "acceleration" not in rows:
        raise InputError(f"{table.path} has neither orientation nor acceleration. Export it with both.")
    return rows
