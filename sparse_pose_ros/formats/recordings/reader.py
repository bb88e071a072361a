"""Any recording, recognised by its content."""

import logging
from pathlib import Path

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import first_bytes, unpacked_name, unreadable
from sparse_pose_ros.formats.common.workbook import is_workbook
from sparse_pose_ros.formats.recordings.mvnx import is_xml, read_mvnx
from sparse_pose_ros.formats.recordings.tables.reader import read_tables
from sparse_pose_ros.formats.recordings.trc import is_trc, read_trc
from sparse_pose_ros.sensing.placeholders import without_placeholders
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup

_BAG_MARKS = {b"\x89MCAP": "mcap", b"SQLite format 3": "sqlite", b"#ROSBAG V": "ros1"}
_WHOLE_RECORDINGS = (".mcap", ".db3", ".bag", ".mvnx")
_TABLES = (".csv", ".txt")
_log = logging.getLogger(__name__)


@np.errstate(all="ignore")  # Converting readings that are NaN or zero is no cause for a warning.
def read_recording(path: Path, setup: Setup | None = None) -> Recording:
    """The tracks in a file or a folder, by sensor name, with what the format defines converted to REP-145.

    `setup` says which device is which sensor, and what a table's columns mean. Its sensors' units and frames
    are not applied. A signal that is a placeholder throughout is left out; single readings that are NaN or
    zero pass through.
    """
    setup = setup or Setup()
    try:
        recording = _read(_recording_in(path), setup)
    except OSError as error:
        raise unreadable(path, error) from error
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Split it into shorter recordings.") from None
    for sensor, track in recording.tracks.items():
        recording.tracks[sensor] = kept = without_placeholders(track, setup.sensor(sensor))
        for signal in ("orientation", "acceleration"):
            if getattr(kept, signal) is not getattr(track, signal):
                _log.warning("%s: the %s of %s is a placeholder, and is not used.", path, signal, sensor)
    return recording


def _read(path: Path, setup: Setup) -> Recording:
    if kind := _bag_kind(path):
        from sparse_pose_ros.formats.recordings.bag import read_bag  # Only bags pay for importing rosbags.

        return read_bag(path, kind, setup)
    if not path.is_dir() and not is_workbook(path):
        if is_xml(path):
            return read_mvnx(path, setup)
        if is_trc(path):
            return read_trc(path)
    return read_tables(path, setup)


def _bag_kind(path: Path) -> str | None:
    if path.is_dir():
        metadata = path / "metadata.yaml"
        return (
            "folder"
            if metadata.is_file() and b"rosbag2_bagfile_information" in first_bytes(metadata)
            else None
        )
    start = first_bytes(path)
    return next((kind for mark, kind in _BAG_MARKS.items() if start.startswith(mark)), None)


def _recording_in(path: Path) -> Path:
    """A bag's folder for its metadata.yaml; the one bag or MVNX file of a folder that has no tables."""
    if path.name == "metadata.yaml" and _bag_kind(path.parent):
        return path.parent
    if not path.is_dir() or _bag_kind(path):
        return path
    files = [file for file in path.iterdir() if not file.name.startswith(".")]
    whole = sorted(file for file in files if unpacked_name(file).suffix.lower() in _WHOLE_RECORDINGS)
    if not whole or any(unpacked_name(file).suffix.lower() in _TABLES or file.is_dir() for file in files):
        return path
    if len(whole) > 1:
        raise InputError(
            f"{path} holds several recordings. Give one of them, such as {whole[0]}; or, if they are the "
            "parts of one bag, restore its metadata.yaml with `ros2 bag reindex`."
        )
    return whole[0]
