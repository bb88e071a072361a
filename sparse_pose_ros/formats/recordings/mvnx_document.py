"""MVNX, the XML export of Xsens MVN, as a stream of frames."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import MAX_LINE, problem, shown, text_blocks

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
