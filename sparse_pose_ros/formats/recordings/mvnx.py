"""The trackers' own data in an MVNX. For MVN's solved body, see mvnx_segments.py."""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Columns
from sparse_pose_ros.formats.common.text import text_blocks
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.mvnx_document import MvnxDocument
from sparse_pose_ros.formats.recordings.tracks import specific_force, track_from
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup

_SIGNALS = {
    "sensororientation": "orientation",
    "sensorfreeacceleration": "free",
    "sensoracceleration": "acceleration",
    "sensorangularvelocity": "angular_velocity",
    "sensormagneticfield": "magnetic_field",
}
"""Since 2018, MVN exports free acceleration in the world's axes instead of acceleration and gyro."""
_WIDTHS = {element: 4 if signal == "orientation" else 3 for element, signal in _SIGNALS.items()}


def is_xml(path: Path) -> bool:
    """Whether a text file opens with markup."""
    return re.match(r"\s*<(\?xml|!|(\w+:)?mvnx)", next(text_blocks(path), ""), re.IGNORECASE) is not None


def read_mvnx(path: Path, setup: Setup) -> Recording:
    """The trackers' tracks, read as a stream."""
    tracks = {}
    for sensor, columns in _columns(path, setup).items():
        rows = columns.take()
        free = rows.pop("free", None)
        if "acceleration" not in rows and "orientation" in rows and free is not None:
            rows["acceleration"] = specific_force(rows["orientation"], free)
        if "acceleration" in rows or "orientation" in rows:
            tracks[sensor] = track_from(path, sensor, rows)
    if not tracks:
        raise InputError(
            f"{path} has no frames of sensor data. Export it with Sensor Orientation and "
            "Sensor Free Acceleration."
        )
    return Recording(tracks)


def _columns(path: Path, setup: Setup) -> dict[str, Columns]:
    """Each sensor's rows, with the signals that the first frame has."""
    document = MvnxDocument(path, "sensor", _WIDTHS)
    frames = (frame for frame in document.frames() if frame.type == "normal")
    if (first := next(frames, None)) is None:
        return {}
    devices = [Device(label, (), (label,)) for label in document.labels]
    indices = {name: devices.index(each) for name, each in assign(path, devices, setup, strict=False).items()}
    groups = {"time": ["time"]} | {_SIGNALS[name]: [name] * _WIDTHS[name] for name in first.elements}
    absent = {name: np.full_like(values, np.nan) for name, values in first.elements.items()}
    columns = {sensor: Columns(groups) for sensor in indices}
    for frame in chain([first], frames):
        parts = [frame.elements.get(name, missing) for name, missing in absent.items()]
        rows, line = np.hstack([np.full((len(devices), 1), frame.time), *parts]), np.array([frame.line])
        for sensor, index in indices.items():
            columns[sensor].extend(line, rows[index : index + 1])
    return columns
