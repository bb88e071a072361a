"""The project's own recording: a CSV with one row per sample."""

import os
import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.table import Columns, Table
from sparse_pose_ros.formats.common.text import problem
from sparse_pose_ros.formats.recordings.tracks import track_from
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sensing.samples import Keypoints, Recording, Sample, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

_SIGNALS = {
    "orientation": ("qw", "qx", "qy", "qz"),
    "acceleration": ("ax", "ay", "az"),
    "angular_velocity": ("gx", "gy", "gz"),
    "magnetic_field": ("mx", "my", "mz"),
}
COLUMNS = ("time", "sensor", *(name for names in _SIGNALS.values() for name in names))
_POSITION = ("px", "py", "pz")
_KEYPOINTS = tuple(f"keypoint/{joint}" for joint in JOINTS)
_LABELS = (*_KEYPOINTS, *SITES)
_SYNC_PERIOD = 0.5
_SECONDS_AT_A_TIME = 10.0


def is_header(names: Sequence[str]) -> bool:
    """Loose enough that a header with misspelt columns is still found, and they can be named."""
    return len({*names} & {*COLUMNS}) >= max(len(list(filter(None, names))) / 2, 2)


def read_project_csv(table: Table, setup: Setup) -> Recording:
    """The tracks and keypoints in a file."""
    for name in table.columns:
        if name and name not in COLUMNS + _POSITION:
            raise problem(
                table.path, table.header_line, str(unknown_name("column", name, COLUMNS + _POSITION))
            )
    for name in ("time", "sensor"):
        if not table.has(name):
            raise problem(table.path, table.header_line, f"the column '{name}' is missing.")
    groups = {"time": ("time",), **{key: names for key, names in _SIGNALS.items() if table.has(*names)}}
    position = _POSITION if table.has(*_POSITION) else ()
    ids = {settings.id.casefold(): name for name, settings in setup.sensors.items() if settings.id}

    @lru_cache(maxsize=256)
    def code(label: str) -> float:
        text = label.strip().casefold()
        name = ids.get(text) or canonical_sensor(text) or text
        if name not in _LABELS:
            raise unknown_name("sensor", label[:40], _KEYPOINTS if text.startswith("keypoint") else SITES)
        if name in _KEYPOINTS and not position:
            raise InputError(f"a keypoint needs the columns {', '.join(_POSITION)}.")
        return _LABELS.index(name)

    sensors: dict[str, Columns] = {}
    points = Columns({"joint": ("sensor",), "time": ("time",), "position": _POSITION})
    for lines, values in table.blocks(["sensor", *Columns(groups).names, *position], {"sensor": code}):
        if (rows := values[:, 0] < len(_KEYPOINTS)).any():
            points.extend(lines[rows], values[rows][:, [0, 1, -3, -2, -1]])
        for label in np.unique(values[~rows, 0]):
            rows = values[:, 0] == label
            sensors.setdefault(_LABELS[int(label)], Columns(groups)).extend(lines[rows], values[rows, 1:])
    tracks = {
        name: track_from(table.path, name, table.taken(sensors[name])) for name in SITES if name in sensors
    }
    return Recording(tracks, _keypoints(table.path, points.take()))


def _keypoints(path: Path, rows: dict[str, Array]) -> list[Keypoints]:
    if not (timed := np.isfinite(rows["time"])).all():
        raise problem(path, int(rows["line"][~timed][0]), "the row has no time.")
    times, instant = np.unique(rows["time"], return_inverse=True)
    positions = np.full((len(times), len(JOINTS), 3), np.nan)
    positions[instant, rows["joint"].astype(int)] = rows.get("position", np.nan)
    return [Keypoints(float(time), each) for time, each in zip(times, positions, strict=True)]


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
        (time, f"{time!r},{_KEYPOINTS[joint]}{',' * (len(COLUMNS) - 2)}{cells[joint]}\n") for joint in seen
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
