"""An MVNX as a recording: the trackers' own data, and where MVN itself put their bones."""

import logging
import re
from itertools import chain
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.columns import Columns
from sparse_pose_ros.formats.common.text import text_blocks
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.mvnx_document import MvnxDocument
from sparse_pose_ros.formats.recordings.mvnx_segments import bone_of, read_mvnx_segments, suit_recording
from sparse_pose_ros.formats.recordings.tracks import specific_force, track_from
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

_SIGNALS = {
    "sensororientation": "orientation",
    "sensorfreeacceleration": "free",
    "sensoracceleration": "acceleration",
    "sensorangularvelocity": "angular_velocity",
    "sensormagneticfield": "magnetic_field",
}
"""Since 2018, MVN exports free acceleration in the world's axes instead of acceleration and gyro."""
_WIDTHS = {element: 4 if signal == "orientation" else 3 for element, signal in _SIGNALS.items()}
_log = logging.getLogger(__name__)


def is_xml(path: Path) -> bool:
    """Whether a text file opens with markup."""
    return re.match(r"\s*<(\?xml|!|(\w+:)?mvnx)", next(text_blocks(path), ""), re.IGNORECASE) is not None


def read_mvnx(path: Path, setup: Setup) -> Recording:
    """The trackers' tracks, read as a stream. In a file without any, the bones stand in for them."""
    tracks, document = {}, MvnxDocument(path, "sensor", _WIDTHS)
    for sensor, columns in _columns(path, document, setup).items():
        rows = columns.take()
        free = rows.pop("free", None)
        if "acceleration" not in rows and "orientation" in rows and free is not None:
            rows["acceleration"] = specific_force(rows["orientation"], free)
        if "acceleration" in rows or "orientation" in rows:
            tracks[sensor] = track_from(path, sensor, rows)
    if document.cut_off:
        _log.warning("%s is cut off. Its whole frames were read.", path)
    bones = _bones(path)
    if not (tracks or bones):
        raise InputError(
            f"{path} has no frames of sensor data. Export it with Sensor Orientation and "
            "Sensor Free Acceleration."
        )
    return suit_recording(path, tracks, bones, setup)


def _bones(path: Path) -> dict[str, Track]:
    """By the sensor that each would carry; none if the file has no solved body that can be read."""
    try:
        segments = read_mvnx_segments(path)
    except InputError:
        return {}
    sensed = {canonical_sensor(label) for label in segments.sensed}
    indices = {canonical_sensor(label): index for index, label in enumerate(segments.labels)}
    rows = {"time": segments.time, "line": np.arange(1.0, len(segments.time) + 1)}
    return {
        name: track_from(
            path, name, rows | {"orientation": bone_of(segments.orientation[:, indices[name]])}, "frame"
        )
        for name in SITES
        if name in indices and name in sensed
    }


def _columns(path: Path, document: MvnxDocument, setup: Setup) -> dict[str, Columns]:
    """Each sensor's rows, with the signals that the first frame has."""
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
