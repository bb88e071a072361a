"""Matrices, Euler angles and numbered quaternions to (w, x, y, z), in the convention that gravity confirms."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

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
from sparse_pose_ros.formats.recordings.tables.questions import question
from sparse_pose_ros.formats.recordings.tracks import Rows
from sparse_pose_ros.sensing.columns import ColumnSettings

_EULER_ORDERS = ("zyx", "zxy", "yxz", "yzx", "xyz", "xzy")
_SECONDS_JUDGED = 100
_WINDOW = 50
"""Samples that stand for a second. Over that long, a body's own acceleration all but cancels."""
_CONFIRMED, _AS_GOOD, _SAME = np.radians([15.0, 0.3, 3.0])
_ROWS_AT_A_TIME = 2**16
_log = logging.getLogger(__name__)

Conventions = dict[tuple[str, ...], Callable[[Array], Array]]
"""Ways to turn a form's numbers into (N, 3, 3), the likeliest first, by the settings that choose each."""


def set_orientations(path: Path, sensors: Sequence[Rows], given: ColumnSettings) -> None:
    """Give each sensor's rows an `orientation` in place of whichever form they have. All share a convention."""
    for rows in sensors:
        if "quaternion" in rows:
            rows["orientation"] = rows.pop("quaternion")
    for form in ("numbered_quaternion", "matrix", "euler", "euler_radians"):
        if having := [rows for rows in sensors if form in rows]:
            to_matrix = _confirmed(path, form, having, _conventions(form, having, given))
            for rows in having:
                pieces = np.array_split(rows.pop(form), len(rows["line"]) // _ROWS_AT_A_TIME + 1)
                rows["orientation"] = np.concatenate(
                    [quaternion_from_matrix(to_matrix(each)) for each in pieces]
                )


def _conventions(form: str, sensors: Sequence[Rows], given: ColumnSettings) -> Conventions:
    if form == "numbered_quaternion":
        return {
            (
                "rename: {q1: qw, q2: qx, q3: qy, q4: qz}  # With the file's headings.",
            ): matrix_from_quaternion,
            ("rename: {q1: qx, q2: qy, q3: qz, q4: qw}",): lambda values: matrix_from_quaternion(
                values[:, [3, 0, 1, 2]]
            ),
        }
    if form == "matrix":
        orders = [given.matrix_order] if given.matrix_order else ["rows", "columns"]
        return {
            (f"matrix_order: {order}  # rows or columns",): partial(_from_matrix, order) for order in orders
        }
    if form == "euler_radians":
        units = {"": 1.0}
    else:
        units = {"angle_unit: rad  # deg or rad": 1.0, "angle_unit: deg  # deg or rad": np.pi / 180}
        if given.angle_unit or any(
            np.nanpercentile(np.abs(rows[form]).max(axis=1), 98) > 7 for rows in sensors
        ):
            units = {
                line: factor for line, factor in units.items() if f": {given.angle_unit or 'deg'}" in line
            }
    return {
        (
            f"euler_order: {order}  # The axes in the order of turning; zyx is yaw, pitch, roll.",
            line,
        ): partial(_from_euler, order, factor)
        for order in ([given.euler_order] if given.euler_order else _EULER_ORDERS)
        for line, factor in units.items()
    }


def _from_matrix(order: str, values: Array) -> Array:
    matrix = np.where(values.any(axis=1, keepdims=True), values, np.nan).reshape(-1, 3, 3)  # Zeros are none.
    return matrix if order == "rows" else inverse(matrix)


def _from_euler(order: str, factor: float, values: Array) -> Array:
    first, second, third = (about_axis(axis, values[:, axis] * factor) for axis in map("xyz".index, order))
    return first @ second @ third


def _confirmed(
    path: Path, form: str, sensors: Sequence[Rows], conventions: Conventions
) -> Callable[[Array], Array]:
    """The convention under which the accelerometers point up, unless another that differs does so too."""
    if len(conventions) == 1:
        return next(iter(conventions.values()))
    windows = [_windows(rows) for rows in sensors]
    turns = {
        key: [to_matrix(rows[form][at.ravel()]) for rows, at in zip(sensors, windows, strict=True)]
        for key, to_matrix in conventions.items()
    }
    tilts = {key: _mean_tilt(sensors, windows, turns[key]) for key in conventions}
    least = min(tilts.values())
    best, *rivals = [key for key in conventions if not tilts[key] > 1.1 * least + _AS_GOOD]
    apart = [angle_between(np.concatenate(turns[best]), np.concatenate(turns[key])) for key in rivals]
    if least > _CONFIRMED:
        reason, best = "gravity agrees with none", next(iter(conventions))
    elif any((angles > _SAME).mean() > 0.02 for angles in apart):
        reason = "there is no acceleration to tell by" if np.isnan(least) else "gravity agrees with several"
    else:
        return conventions[best]
    name = {"numbered_quaternion": "quaternions", "matrix": "matrices"}.get(form, "Euler angles")
    cause = f"{path}: its {name} may follow several conventions, and {reason}."
    if least <= _CONFIRMED and best[0].startswith("euler_order: zyx"):
        _log.warning("%s", question(f"{cause} The usual one is taken.", *filter(None, best)))
        return conventions[best]
    raise question(cause, *filter(None, best))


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
