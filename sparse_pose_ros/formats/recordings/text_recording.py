"""Recordings in delimited text, as one file or a folder: which format they are, and which file is whose."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import MAX_LINES_ABOVE_HEADER, Table, find_table
from sparse_pose_ros.formats.recordings import project_csv, ximu3, xsens
from sparse_pose_ros.formats.recordings.counters import from_zero
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.mt_manager import read_mt_manager
from sparse_pose_ros.formats.recordings.xsens_dot import is_dot, read_xsens_dot
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup

MAX_FILES = 2000
_OURS, _MT_MANAGER, _DOT, _XIMU3 = "the project's CSV", "Xsens MT Manager", "Xsens DOT", "x-IMU3"
_FORMATS = (
    f"Formats: the project's CSV (with a header such as {','.join(project_csv.COLUMNS[:9])}), "
    "Xsens MT Manager, Xsens DOT, x-IMU3, MVNX and ROS bags."
)


def read_text_recording(path: Path, setup: Setup) -> Recording:
    """The recording in a file, or in those files of a folder that belong to a sensor."""
    tables, unread = _in_folder(path) if path.is_dir() else ([_table(path)], {})
    ours = [table for table in tables if _format(table) == _OURS]
    devices = _devices([table for table in tables if _format(table) != _OURS])
    ids = tuple(settings.id.casefold() for settings in setup.sensors.values() if settings.id)
    if ours and not (devices and ids):
        return _merged(path, ours, setup)
    for file, error in unread.items():
        if file.suffix.lower() in (".csv", ".txt", ".tsv") and file.stem.casefold().endswith(ids):
            raise error
    if not devices:
        raise InputError(f"{path} holds no recording. {_FORMATS}")
    chosen = {sensor: devices[device] for sensor, device in assign(path, list(devices), setup).items()}
    formats = sorted({_format(files[0]) for files in chosen.values()})
    if len(formats) > 1:
        raise InputError(f"{path} mixes {' and '.join(formats)} files, which have no clock in common.")
    if formats == [_XIMU3]:
        return Recording(from_zero(ximu3.read_ximu3(path, chosen)))
    read = read_xsens_dot if formats == [_DOT] else read_mt_manager
    return Recording(from_zero(read(path, {sensor: files[0] for sensor, files in chosen.items()})))


def _is_header(names: Sequence[str]) -> bool:
    return any(module.is_header(names) for module in (project_csv, xsens, ximu3))


def _table(path: Path) -> Table:
    table = find_table(path, _is_header)
    if table is None:
        cause = f"has no known header in its first {MAX_LINES_ABOVE_HEADER} lines"
        raise InputError(f"{path} {cause if path.stat().st_size else 'is empty'}. {_FORMATS}")
    return table


def _format(table: Table) -> str:
    if project_csv.is_header(table.columns):
        return _OURS
    if ximu3.is_header(table.columns):
        return _XIMU3
    return _DOT if is_dot(table) else _MT_MANAGER


def _in_folder(folder: Path) -> tuple[list[Table], dict[Path, InputError]]:
    """The folder's tables, and why its other files are none. Only the x-IMU3 keeps them a level down."""
    tables, unread = [], {}
    for pattern in ("*", "*/*"):
        files = sorted(islice(folder.glob(pattern), MAX_FILES + 1))
        if len(files) > MAX_FILES:
            raise InputError(f"{folder} has more than {MAX_FILES} files. Give the folder of one recording.")
        for file in files:
            if file.is_dir() or file.name.startswith((".", "~$")):
                continue
            try:
                table = _table(file)
            except InputError as error:
                unread[file] = error
                continue
            if file.parent == folder or _format(table) == _XIMU3:
                tables.append(table)
        if tables:
            break
    return tables, unread


def _devices(tables: list[Table]) -> dict[Device, list[Table]]:
    devices: dict[Device, list[Table]] = {}
    for table in tables:
        if _format(table) == _XIMU3:
            folder = table.path.resolve().parent.name  # As in `Left Lower Leg 64F61CB3 (UDP)`.
            bare = re.sub(r"\s*\([^()]*\)$", "", folder)
            name, _, serial = bare.rpartition(" ")
            device = Device(folder, tuple(filter(None, (serial, name))), (bare, folder))
        else:
            ids = tuple(filter(None, map(table.note, ("DeviceId", "DeviceTag"))))
            start = re.sub(
                r"_\d{8}_\d{6}(_\d+)?$", "", table.path.stem
            )  # A DOT's tag or address, then the date.
            device = Device(table.path.name, ids, (start, table.path.stem, table.path.name))
        devices.setdefault(device, []).append(table)
    return devices


def _merged(path: Path, tables: list[Table], setup: Setup) -> Recording:
    merged = Recording({})
    for table in tables:
        part = project_csv.read_project_csv(table, setup)
        if part.tracks.keys() & merged.tracks.keys() or (part.keypoints and merged.keypoints):
            raise InputError(f"{path} holds several recordings. Give one of them, such as {table.path}.")
        merged.tracks |= part.tracks
        merged.keypoints += part.keypoints
    if not (merged.tracks or merged.keypoints):
        raise InputError(f"{path} has a header but no samples.")
    return merged
