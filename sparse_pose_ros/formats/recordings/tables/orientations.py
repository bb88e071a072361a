"""Matrices, Euler angles and numbered quaternions to (w, x, y, z), in the convention that gravity confirms."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    inverse,
    matrix_from_quaternion,
    quaternion_from_matrix,
    rotate,
)
from sparse_pose_ros.formats.recordings.tables.headings import question
from sparse_pose_ros.formats.recordings.tracks import Rows
from sparse_pose_ros.sensing.settings import ColumnSettings

_EULER_ORDERS = ("zyx", "zxy", "yxz", "yzx", "xyz", "xzy")
_LARGEST_RADIANS = 7
_SECONDS_JUDGED = 100
_WINDOW = 50
"""Samples that stand for a second. Over that long, a body's own acceleration all but cancels."""
_CONFIRMED, _AS_GOOD, _SAME = np.radians([15.0, 0.3, 3.0])
_ROWS_AT_A_TIME = 2**16
_log = logging.getLogger(__name__)


class _Convention(NamedTuple):
    """One way to read a form's numbers."""

    to_matrix: Callable[[Array], Array]
    """(N, K) to world_from_sensor (N, 3, 3)."""
    settings: list[str]
    """The lines of the `columns` section that choose it."""
    usual: bool = False
    """Whether it is so common that it is taken wherever gravity allows it."""


def set_orientations(path: Path, sensors: Sequence[Rows], given: ColumnSettings) -> None:
    """Give each sensor's rows an `orientation` in place of whichever form they have. All share a convention."""
    for rows in sensors:
        if "quaternion" in rows:
            rows["orientation"] = rows.pop("quaternion")
    # Euler angles whose headings state a unit are in radians by now.
    for form in ("numbered_quaternion", "matrix", "euler", "euler_radians"):
        if having := [rows for rows in sensors if form in rows]:
            to_matrix = _confirmed(path, form, having, _conventions(form, having, given)).to_matrix
            for rows in having:
                pieces = np.array_split(rows.pop(form), len(rows["line"]) // _ROWS_AT_A_TIME + 1)
                rows["orientation"] = np.concatenate(
                    [quaternion_from_matrix(to_matrix(each)) for each in pieces]
                )


def _conventions(form: str, sensors: Sequence[Rows], given: ColumnSettings) -> list[_Convention]:
    """Those that the set-up leaves open, the likeliest first."""
    if form == "numbered_quaternion":
        return [_numbered("wxyz"), _numbered("xyzw")]
    if form == "matrix":
        return [
            _matrix(order) for order in ([given.matrix_order] if given.matrix_order else ["rows", "columns"])
        ]
    units: list[str] = ["rad", "deg"]
    if form == "euler_radians":
        units = ["rad"]
    elif given.angle_unit:
        units = [given.angle_unit]
    elif any((np.abs(rows[form]) > _LARGEST_RADIANS).mean() > 0.01 for rows in sensors):
        units = ["deg"]
    orders = [given.euler_order] if given.euler_order else _EULER_ORDERS
    return [_euler(order, unit, ask_unit=form == "euler") for order in orders for unit in units]


def _numbered(order: str) -> _Convention:
    names = ", ".join(f"q{number}: q{component}" for number, component in enumerate(order, start=1))
    wxyz = [order.index(component) for component in "wxyz"]
    settings = [f"rename: {{{names}}}  # With the file's own headings."]
    return _Convention(lambda values: matrix_from_quaternion(values[:, wxyz]), settings)


def _matrix(order: str) -> _Convention:
    return _Convention(partial(_from_matrix, order), [f"matrix_order: {order}  # rows or columns"])


def _euler(order: str, unit: str, ask_unit: bool) -> _Convention:
    settings = [f"euler_order: {order}  # The axes in the order of turning; zyx is yaw, pitch, roll."]
    if ask_unit:
        settings.append(f"angle_unit: {unit}  # deg or rad")
    return _Convention(
        partial(_from_euler, order, np.pi / 180 if unit == "deg" else 1.0), settings, order == "zyx"
    )


def _from_matrix(order: str, values: Array) -> Array:
    matrix = np.where(values.any(axis=1, keepdims=True), values, np.nan).reshape(-1, 3, 3)  # Zeros are none.
    return matrix if order == "rows" else inverse(matrix)


def _from_euler(order: str, factor: float, values: Array) -> Array:
    first, second, third = (about_axis(axis, values[:, axis] * factor) for axis in map("xyz".index, order))
    return first @ second @ third


def _confirmed(path: Path, form: str, sensors: Sequence[Rows], conventions: list[_Convention]) -> _Convention:
    """The convention under which the accelerometers point up, unless another that differs does so too."""
    if len(conventions) == 1:
        return conventions[0]
    windows = [_windows(rows) for rows in sensors]
    values = [rows[form][at.ravel()] for rows, at in zip(sensors, windows, strict=True)]
    turns = [list(map(convention.to_matrix, values)) for convention in conventions]
    tilts = np.array([_mean_tilt(sensors, windows, each) for each in turns])
    least = tilts.min()
    best, *rivals = np.flatnonzero(np.isnan(tilts) | (tilts <= 1.1 * least + _AS_GOOD))
    apart = [angle_between(np.concatenate(turns[best]), np.concatenate(turns[rival])) for rival in rivals]
    name = {"numbered_quaternion": "quaternions", "matrix": "matrices"}.get(form, "Euler angles")
    doubt, chosen = f"{path}: its {name} may follow several conventions, and", conventions[best]
    if least > _CONFIRMED:
        raise question(f"{doubt} gravity agrees with none.", *conventions[0].settings)
    if all((angles > _SAME).mean() <= 0.02 for angles in apart):
        return chosen
    if np.isnan(least):
        raise question(f"{doubt} there is no acceleration to tell by.", *chosen.settings)
    if not chosen.usual:
        raise question(f"{doubt} gravity agrees with several.", *chosen.settings)
    _log.warning(
        "%s", question(f"{doubt} gravity agrees with several. The usual one is taken.", *chosen.settings)
    )
    return chosen


def _windows(rows: Rows) -> Array:
    """(W, K) indices of rows: stretches of about a second, from all over the recording."""
    count = len(rows["line"])
    rate = 1 / np.median(np.diff(rows["time"])) if "time" in rows and count > 1 else _WINDOW
    every = np.arange(0, count, max(int(min(rate, count) / _WINDOW), 1))
    size = min(_WINDOW, len(every))
    windows = every[: len(every) // size * size].reshape(-1, size)
    return windows[:: len(windows) // _SECONDS_JUDGED + 1]


def _mean_tilt(sensors: Sequence[Rows], windows: Sequence[Array], turns: Sequence[Array]) -> float:
    """Of each window's mean acceleration from the world's z axis, up or down; NaN if there is none."""
    tilts = [np.empty(0)]
    for rows, at, world_from_sensor in zip(sensors, windows, turns, strict=True):
        if "acceleration" in rows:
            in_world = rotate(world_from_sensor, rows["acceleration"][at.ravel()]).reshape(*at.shape, 3)
            x, y, z = np.nansum(in_world, axis=1).T
            tilts.append(np.arctan2(np.hypot(x, y), np.abs(z))[z != 0])
    return float(pooled.mean()) if len(pooled := np.concatenate(tilts)) else np.nan
