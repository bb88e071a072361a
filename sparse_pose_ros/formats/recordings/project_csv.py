"""The project's own recording: a CSV with one row per sample."""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.labels import KEYPOINT_LABELS
from sparse_pose_ros.sensing.samples import Keypoints, Recording, Sample, Track

_SIGNALS = {
    "orientation": ("qw", "qx", "qy", "qz"),
    "acceleration": ("ax", "ay", "az"),
    "angular_velocity": ("gx", "gy", "gz"),
    "magnetic_field": ("mx", "my", "mz"),
}
COLUMNS = ("time", "sensor", *(name for names in _SIGNALS.values() for name in names))
_POSITION = ("px", "py", "pz")
_SYNC_PERIOD = 0.5
_SECONDS_AT_A_TIME = 10.0


class ProjectCsv(Dialect):
    """It is read like any table, but has precedence over the others in its folder."""

    name = "the project's CSV"
    precedence = 1

    def recognises(self, table: Table) -> bool:
        return table.has("time", "sensor")


def _cells(values: Array | None, count: int, width: int) -> list[str]:
    """The text of `count` rows of one signal. A reading that is all NaN is left empty."""
    empty = "," * width
    if values is None:
        return [empty] * count
    pattern, absent = ",%.8g" * width, ",nan" * width
    texts = (pattern % tuple(row) for row in np.reshape(values, (count, width)).tolist())
    return [empty if text == absent else text for text in texts]


def _sample_lines(sensor: str, source: Track | Sample, part: slice, ending: str) -> list[tuple[float, str]]:
    times = np.atleast_1d(source.time)[part].tolist()
    signals = []
    for name, columns in _SIGNALS.items():
        values = getattr(source, name)
        signals.append(
            _cells(None if values is None else np.atleast_2d(values)[part], len(times), len(columns))
        )
    return [
        (time, f"{time!r},{sensor}{''.join(cells)}{ending}")
        for time, *cells in zip(times, *signals, strict=True)
    ]


def _keypoint_lines(keypoints: Keypoints) -> list[tuple[float, str]]:
    """A row for each joint that was seen; if none was, an empty one marks the instant."""
    time, cells = float(keypoints.time), _cells(keypoints.positions, len(JOINTS), 3)
    seen = np.flatnonzero(~np.isnan(keypoints.positions).all(axis=1)).tolist() or [0]
    return [
        (time, f"{time!r},{KEYPOINT_LABELS[joint]}{',' * (len(COLUMNS) - 2)}{cells[joint]}\n")
        for joint in seen
    ]


def _lines(recording: Recording) -> Iterator[str]:
    """All rows in rising time, made a few seconds at a time."""
    ending = ",,,\n" if recording.keypoints else "\n"
    clocks = [track.time for track in recording.tracks.values()]
    clocks.append(np.array([keypoints.time for keypoints in recording.keypoints]))
    starts = np.unique(np.concatenate([np.unique(time // _SECONDS_AT_A_TIME) for time in clocks]))
    cuts = [[0, *np.searchsorted(time, starts[1:] * _SECONDS_AT_A_TIME), len(time)] for time in clocks]
    for index in range(len(starts)):
        *parts, seen = (slice(*cut[index : index + 2]) for cut in cuts)
        rows = [row for keypoints in recording.keypoints[seen] for row in _keypoint_lines(keypoints)]
        for (sensor, track), part in zip(recording.tracks.items(), parts, strict=True):
            rows += _sample_lines(sensor, track, part, ending)
        yield from (line for _, line in sorted(rows, key=lambda row: row[0]))


def write_recording(path: Path, recording: Recording) -> None:
    """Store a recording atomically, with times exact and readings to eight significant digits."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS + (_POSITION if recording.keypoints else ())) + "\n")
        file.writelines(_lines(recording))


class Recorder:
    """Appends live samples to a new file.

    Each row goes to the system at once, so a killed process loses nothing. A thread has the system write
    to the disk twice a second, which bounds the loss in a power cut without holding up `write`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("xb")
        except FileExistsError:
            raise InputError(
                f"{path} exists, and a recording is never overwritten. Choose another."
            ) from None
        except OSError as error:
            raise self._failure(error) from error
        self._append(",".join(COLUMNS + _POSITION) + "\n")
        self._closing = threading.Event()
        self._sync_error: InputError | None = None
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()

    def write(self, sample: Sample | Keypoints) -> None:
        """Append one sample. Raises InputError if the disk is full or gone."""
        if self._sync_error:
            raise self._sync_error
        if isinstance(sample, Keypoints):
            rows = _keypoint_lines(sample)
        else:
            rows = _sample_lines(sample.sensor, sample, slice(None), ",,,\n")
        self._append("".join(line for _, line in rows))

    def flush(self) -> None:
        """Wait until all that was written is on the disk."""
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from error

    def close(self) -> None:
        """Flush and close. Closing again does nothing."""
        if self._closing.is_set():
            return
        self._closing.set()
        self._syncer.join()
        try:
            with self._file:
                self.flush()
        except OSError as error:
            raise self._failure(error) from error

    def _append(self, text: str) -> None:
        try:
            self._file.write(text.encode())
            self._file.flush()
        except OSError as error:
            raise self._failure(error) from error

    def _keep_syncing(self) -> None:
        try:
            while not self._closing.wait(_SYNC_PERIOD):
                self.flush()
        except InputError as error:
            self._sync_error = error

    def _failure(self, error: OSError) -> InputError:
        return InputError(f"Cannot record to {self._path}: {error.strerror or error}.")
