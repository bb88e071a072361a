"""MVNX, the XML export of Xsens MVN. Only the trackers' own data is read, not MVN's solved body."""

import logging
import re
from pathlib import Path
from xml.parsers import expat

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Columns
from sparse_pose_ros.formats.common.text import MAX_LINE, problem, shown, text_blocks
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.tracks import specific_force, track_from
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup

MAX_SENSORS = 64
MAX_DEPTH = 32
_MAX_MARKUP = 2**22
"""Characters without a tag's end."""
_SIGNALS = {
    "sensororientation": ("orientation", 4),
    "sensorfreeacceleration": ("free", 3),
    "sensoracceleration": ("acceleration", 3),
    "sensorangularvelocity": ("angular_velocity", 3),
    "sensormagneticfield": ("magnetic_field", 3),
}
"""Since 2018, MVN exports free acceleration in the world's axes instead of acceleration and gyro."""
_log = logging.getLogger(__name__)


def is_xml(path: Path) -> bool:
    """Whether a text file opens with markup."""
    return re.match(r"\s*<(\?xml|!|(\w+:)?mvnx)", next(text_blocks(path), ""), re.IGNORECASE) is not None


def read_mvnx(path: Path, setup: Setup) -> Recording:
    """The trackers' tracks, read as a stream."""
    document = _Document(path, setup)
    document.parse()
    tracks = {}
    for sensor, columns in document.columns.items():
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


class _Document:
    """Expat's handlers. Expat is used directly since it gives line numbers and keeps no tree."""

    def __init__(self, path: Path, setup: Setup) -> None:
        self._path, self._setup = path, setup
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._refuse_entity
        self._open: list[str] = []
        self._devices: list[Device] = []
        self._indices: list[int] = []
        self._rate = 0.0
        self._time: float | None = None
        self._text = ""
        self._frame: dict[str, Array] = {}
        self._signals: dict[str, int] = {}
        self.columns: dict[str, Columns] = {}

    def parse(self) -> None:
        fed, last_tag = 0, 0
        try:
            for block in text_blocks(self._path):
                self._parser.Parse(block if fed else block.lstrip(), False)
                fed += len(block)
                last_tag = fed if ">" in block else last_tag
                if fed - last_tag > _MAX_MARKUP:
                    raise self._error(
                        f"a tag or a text is longer than the limit of {_MAX_MARKUP} characters."
                    )
        except expat.ExpatError as error:
            cause = f"this is not well-formed XML: {expat.errors.messages[error.code]}."
            raise problem(self._path, error.lineno, cause) from error
        if self._open:
            _log.warning("%s is cut off. Its whole frames were read.", self._path)

    def _error(self, cause: str) -> InputError:
        return problem(self._path, self._parser.CurrentLineNumber, cause)

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._error(f"it declares the XML entity {shown(name)}. MVNX has none, and none are expanded.")

    def _number(self, name: str, text: str) -> float:
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise self._error(f"{name} is {shown(text)}, which is not a number.") from None

    def _start(self, tag: str, given: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        attributes = {key.lower(): value.strip() for key, value in given.items()}
        if not self._open and name != "mvnx":
            raise self._error(f"this is XML but not MVNX: it opens with {shown(tag)}.")
        self._open.append(name)
        self._text = ""
        if len(self._open) > MAX_DEPTH or len(self._devices) > MAX_SENSORS:
            raise self._error(f"it is past the limits of {MAX_DEPTH} levels and {MAX_SENSORS} sensors.")
        if name == "subject":
            if self._devices:
                raise self._error("a second subject begins. Export one actor per file.")
            self._rate = self._number("frameRate", attributes.get("framerate") or "0")
        elif name == "sensor":
            label = attributes.get("label", "")
            self._devices.append(Device(label, (), (label,)))
        elif name == "frame" and attributes.get("type", "normal").lower() == "normal":
            self._frame, self._time = {}, self._frame_time(attributes)

    def _frame_time(self, attributes: dict[str, str]) -> float:
        """`time` is rounded to milliseconds; the frame's index is exact, as long as they agree."""
        time = self._number("the frame's time", attributes.get("time", "")) / 1000
        exact = self._number("the frame's index", attributes.get("index") or "nan") / (self._rate or np.nan)
        return exact if abs(exact - time) <= 1e-3 else time

    def _characters(self, text: str) -> None:
        if self._open[-1] in _SIGNALS:
            self._text += text
            if len(self._text) > MAX_LINE:
                raise self._error(f"an element is longer than the limit of {MAX_LINE} characters.")

    def _end(self, tag: str) -> None:
        name = self._open.pop()
        if self._time is None:
            return
        if name in _SIGNALS and (words := self._text.split()):
            signal, width = _SIGNALS[name]
            if len(words) != width * len(self._devices):
                raise self._error(f"{tag} has {len(words)} numbers for {len(self._devices)} sensors.")
            try:
                values = np.array(words, dtype=float)
            except ValueError:
                values = np.array([self._number(tag, word) for word in words])
            self._frame[signal] = values.reshape(-1, width)
        elif name == "frame":
            if self._frame:
                self._keep(self._time)
            self._time = None

    def _keep(self, time: float) -> None:
        if not self.columns:
            chosen = assign(self._path, self._devices, self._setup, strict=False)
            self._indices = [self._devices.index(device) for device in chosen.values()]
            self._signals = {signal: values.shape[1] for signal, values in self._frame.items()}
            groups = {"time": ["time"]} | {
                signal: [signal] * width for signal, width in self._signals.items()
            }
            self.columns = {sensor: Columns(groups) for sensor in chosen}
        count = len(self._devices)
        parts = [
            self._frame.get(signal, np.full((count, width), np.nan))
            for signal, width in self._signals.items()
        ]
        rows, line = (
            np.hstack([np.full((count, 1), time), *parts]),
            np.array([self._parser.CurrentLineNumber]),
        )
        for columns, index in zip(self.columns.values(), self._indices, strict=True):
            columns.extend(line, rows[index : index + 1])
