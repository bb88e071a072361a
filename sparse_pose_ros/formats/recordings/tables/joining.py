"""From each sensor's streams, which have their times, to its track."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.tables.layout import ORIENTATIONS
from sparse_pose_ros.formats.recordings.tables.orientations import set_orientations
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.formats.recordings.tracks import SIGNALS, Rows, in_time_order, resampled, specific_force
from sparse_pose_ros.sensing.columns import ColumnSettings
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import Setup

_FORMS = (*ORIENTATIONS, "euler_radians")
_ACCELERATIONS = ("acceleration", "linear_acceleration", "free_acceleration")


def tracks_of(
    path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup, conventions: ColumnSettings
) -> dict[str, Track]:
    """Sorted, checked, and with orientation and acceleration as REP-145 has them, where the headings tell."""
    sensors = {sensor: _joined(path, sensor, each) for sensor, each in streams.items()}
    for sensor, rows in sensors.items():
        if setup.sensor(sensor).ignore_orientation and "angular_velocity" in rows:
            sensors[sensor] = rows = {key: values for key, values in rows.items() if key not in _FORMS[1:]}
        if "acceleration" not in rows and "linear_acceleration" in rows:
            rows["acceleration"] = rows.pop("linear_acceleration") + rows.pop("gravity", 0)
    set_orientations(path, list(sensors.values()), conventions)
    for rows in sensors.values():
        if "acceleration" not in rows and {"orientation", "free_acceleration"} <= rows.keys():
            rows["acceleration"] = specific_force(rows["orientation"], rows.pop("free_acceleration"))
    return {sensor: Track(rows["time"], *map(rows.get, SIGNALS)) for sensor, rows in sensors.items()}


def _joined(path: Path, sensor: str, streams: Sequence[Stream]) -> Rows:
    """Each stream may have its own rate. All are brought to the times of the orientation, if there is one.

    Of a signal that several have, the first counts.
    """
    parts = [in_time_order(each.table.path, sensor, each.rows) for each in streams if len(each.rows["line"])]
    if not parts:
        raise InputError(f"{path} has a header but no samples of {sensor}.")
    leaders = [rows for wanted in (_FORMS, _ACCELERATIONS) for rows in parts if rows.keys() & wanted]
    base = (leaders or parts)[0]
    for rows in parts:
        for key, values in rows.items():
            if key not in base and key not in _FORMS and values.ndim == 2:
                base[key] = resampled(rows["time"], values, base["time"])
    return base
