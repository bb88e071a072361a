"""MVNX, the XML export of Xsens MVN: the trackers' own data, and the body that MVN solved for."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import MAX_LINE, problem, shown, text_blocks
from sparse_pose_ros.formats.poses.parts import in_parts
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.tracks import Columns, specific_force, track_from
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sensing.frame import FEWEST_SENSORS
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

MAX_PARTS = 128
"""Sensors, or segments."""
MAX_DEPTH = 32
_MAX_MARKUP = 2**22
"""Characters without a tag's end."""


class MvnxFrame(NamedTuple):
    """One `<frame>`."""

    type: str
    """`normal` for a measurement; `identity`, `tpose` and the like for the poses that open the file."""
    time: float
    """Seconds; NaN unless the frame is normal."""
    line: int
    elements: dict[str, Array]
    """By the element's name in lower case, a row for each sensor or segment."""


class MvnxDocument:
    """Reads some elements of each frame. Expat is used directly: it gives line numbers and keeps no tree.

    `part` is `sensor` or `segment`, and `widths` has each wanted element's numbers per part.
    """

    def __init__(self, path: Path, part: str, widths: Mapping[str, int]) -> None:
        self.labels: list[str] = []
        """Of the parts, in the file's order. They are known before the first frame."""
        self.sensors: list[str] = []
        """The labels of the segments that had a tracker, if the file lists them."""
        self.configuration = ""
        """Of the suit, such as `LowerBody`."""
        self.cut_off = False
        """Known after the last frame."""
        self._path, self._part, self._widths = path, part, widths
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._refuse_entity
        self._open: list[str] = []
        self._rate = 0.0
        self._text = ""
        self._frame: MvnxFrame | None = None
        self._finished: list[MvnxFrame] = []

    def frames(self) -> Iterator[MvnxFrame]:
        """The frames that have any of the wanted elements."""
        fed, last_tag = 0, 0
        for block in text_blocks(self._path):
            try:
                self._parser.Parse(block if fed else block.lstrip(), False)
            except expat.ExpatError as error:
                cause = f"this is not well-formed XML: {expat.errors.messages[error.code]}."
                raise problem(self._path, error.lineno, cause) from error
            fed += len(block)
            last_tag = fed if ">" in block else last_tag
            if fed - last_tag > _MAX_MARKUP:
                raise self._error(f"a tag or a text is longer than the limit of {_MAX_MARKUP} characters.")
            yield from self._finished
            self._finished = []
        self.cut_off = bool(self._open)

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
        if name == "sensor":
            self.sensors.append(attributes.get("label", ""))
        if len(self._open) > MAX_DEPTH or max(len(self.labels), len(self.sensors)) > MAX_PARTS:
            raise self._error(f"it is past the limits of {MAX_DEPTH} levels and {MAX_PARTS} {self._part}s.")
        if name == "subject":
            if self.labels:
                raise self._error("a second subject begins. Export one actor per file.")
            self._rate = self._number("frameRate", attributes.get("framerate") or "0")
            self.configuration = attributes.get("configuration", "")
        elif name == self._part:
            self.labels.append(attributes.get("label", ""))
        elif name == "frame":
            kind = attributes.get("type", "normal").lower()
            time = self._frame_time(attributes) if kind == "normal" else np.nan
            self._frame = MvnxFrame(kind, time, self._parser.CurrentLineNumber, {})

    def _frame_time(self, attributes: dict[str, str]) -> float:
        """`time` is rounded to milliseconds; the frame's index is exact, as long as they agree."""
        time = self._number("the frame's time", attributes.get("time", "")) / 1000
        exact = self._number("the frame's index", attributes.get("index") or "nan") / (self._rate or np.nan)
        return exact if abs(exact - time) <= 1e-3 else time

    def _characters(self, text: str) -> None:
        if self._open[-1] in self._widths:
            self._text += text
            if len(self._text) > MAX_LINE:
                raise self._error(f"an element is longer than the limit of {MAX_LINE} characters.")

    def _end(self, tag: str) -> None:
        name = self._open.pop()
        if self._frame is None:
            return
        if name in self._widths and (words := self._text.split()):
            if len(words) != self._widths[name] * len(self.labels):
                raise self._error(f"{tag} has {len(words)} numbers for {len(self.labels)} {self._part}s.")
            try:
                values = np.array(words, dtype=float)
            except ValueError:
                values = np.array([self._number(tag, word) for word in words])
            self._frame.elements[name] = values.reshape(len(self.labels), -1)
        elif name == "frame":
            if self._frame.elements:
                self._finished.append(self._frame)
            self._frame = None


_log = logging.getLogger(__name__)


@dataclass
class Segments:
    """S segments over T frames, in MVN's z-up world.

    Where all orientations are the identity, the wearer stands in a T-pose and faces +x.
    """

    labels: tuple[str, ...]
    """In the file's order: Pelvis, L5, L3, T12, T8, Neck, Head, RightShoulder and so on."""
    time: Array
    """(T,) seconds, on the clock of the file's sensors."""
    orientation: Array
    """(T, S, 4) world_from_segment as (w, x, y, z)."""
    position: Array | None
    """(T, S, 3) metres, of each segment's origin."""
    rest_position: Array | None
    """(S, 3) the same in the file's `identity` frame, or else in its `tpose` frame."""
    sensed: tuple[str, ...]
    """The labels of those that had a tracker, as far as the file tells. MVN fills in the others."""


def bone_of(orientation: Array) -> Array:
    """(T, 4) world_from_bone, for a bone with SMPL's axes, from MVN's world_from_segment (T, 4)."""
    return quaternion_from_matrix(matrix_from_quaternion(orientation) @ ROS_FROM_SMPL)


def suit_recording(path: Path, tracks: dict[str, Track], bones: dict[str, Track], setup: Setup) -> Recording:
    """From any export of MVN. A set-up that gives ids, or lists a whole set, chooses among the suit's sensors."""
    if not tracks:
        _log.warning("%s has no sensor data, so the segments that MVN solved for stand in for sensors.", path)
        tracks = dict(bones)
    if len(setup.sensors) >= FEWEST_SENSORS or any(each.id for each in setup.sensors.values()):
        if others := [name for name in tracks if name not in setup.sensors]:
            _log.warning("%s: the set-up does not list %s, so they are passed over.", path, ", ".join(others))
        tracks = {name: track for name, track in tracks.items() if name in setup.sensors}
    return Recording(tracks, bones={name: bones[name] for name in tracks if name in bones})


def read_mvnx_segments(path: Path) -> Segments:
    """The segments of all measured frames that have orientations."""
    document = MvnxDocument(path, "segment", {"orientation": 4, "position": 3})
    time, orientation, position = [], bytearray(), bytearray()
    rest: dict[str, dict[str, Array]] = {}
    for frame in document.frames():
        if frame.type != "normal":
            rest[frame.type] = frame.elements
        elif "orientation" in frame.elements:
            time.append(frame.time)
            orientation += frame.elements["orientation"].tobytes()
            position += frame.elements.get("position", np.empty(0)).tobytes()
    if not time:
        raise InputError(f"{path} has no frames of MVN's solved body. Export it with Orientation.")
    shape = len(time), len(document.labels)
    positions, orientations = np.frombuffer(position), np.frombuffer(orientation).reshape(*shape, 4)
    if "identity" not in rest and (zero := _t_pose(document.labels, rest)) is not None:
        for part in in_parts(len(time)):
            orientations[part] = quaternion_from_matrix(
                matrix_from_quaternion(orientations[part]) @ inverse(zero)
            )
    return Segments(
        tuple(document.labels),
        np.array(time),
        orientations,
        positions.reshape(*shape, 3) if positions.size == 3 * np.prod(shape) else None,
        rest.get("identity", rest.get("tpose", {})).get("position"),
        tuple(document.sensors or _sensed(document.labels, document.configuration.lower())),
    )


def _t_pose(labels: list[str], rest: dict[str, dict[str, Array]]) -> Array | None:
    """(S, 3, 3) the segments in a T-pose. Before version 4, which has an `identity` frame, zero may be the N-pose.

    The opening frames' names do not tell reliably how the arms are held, but their positions do.
    """
    frame = next((rest[kind] for kind in ("tpose", "npose") if "orientation" in rest.get(kind, {})), None)
    if frame is None:
        return None
    pose, places = (
        matrix_from_quaternion(frame["orientation"]),
        dict(zip(labels, frame.get("position", ()), strict=False)),
    )
    for side, outward in (("Left", 1), ("Right", -1)):
        arm = [side + part for part in ("UpperArm", "ForeArm", "Hand")]
        rows = [labels.index(name) for name in arm if name in labels]
        if arm[0] in places and arm[1] in places:
            x, y, z = places[arm[1]] - places[arm[0]]
            hangs = -z > np.hypot(x, y)
        else:
            hangs = frame is rest.get("npose")
        if hangs:
            pose[rows] = about_axis(0, outward * np.pi / 2) @ pose[rows]
    return pose


def _sensed(labels: list[str], configuration: str) -> list[str]:
    absent: tuple[str, ...] = ("Hand",) if "nohands" in configuration else ()
    if configuration.startswith("lowerbody"):
        absent = ("Head", "Shoulder", "Arm", "Hand", *(() if "plus" in configuration else ("T8",)))
    elif configuration.startswith("upperbody"):
        absent += ("Leg", "Foot")
    return [label for label in labels if not label.endswith(absent)]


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
