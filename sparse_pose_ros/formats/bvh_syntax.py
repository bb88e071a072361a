"""BVH as it is written: a tree of joints in the file's own axes and units, and their motion."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.cells import RowParser, is_filler
from sparse_pose_ros.formats.common.text import line_blocks, problem, shown

MAX_JOINTS = 1000
_CHANNELS = [axis + kind for kind in ("position", "rotation") for axis in "xyz"]
_log = logging.getLogger(__name__)


@dataclass
class Joint:
    """A joint, or an End Site, which has no name."""

    name: str
    parent: int
    offset: Array = field(default_factory=lambda: np.zeros(3))
    channels: dict[str, int] = field(default_factory=dict)
    """Each channel's column, in the order of the file."""


@dataclass(frozen=True)
class Bvh:
    """Parents come before their children."""

    joints: list[Joint]
    frames: Array
    """(T, channels)"""
    rate: float

    def posed(self, frames: Array) -> tuple[Array, Array]:
        """Global rotations (T, J, 3, 3) and positions (T, J, 3) for rows like those of `self.frames`."""
        rotations = np.empty((len(frames), len(self.joints), 3, 3), dtype=np.float32)
        positions = np.empty((len(frames), len(self.joints), 3))
        for index, joint in enumerate(self.joints):
            turn, shift = np.eye(3), np.tile(joint.offset, (len(frames), 1))
            for channel, column in joint.channels.items():
                axis = "xyz".index(channel[0])
                if channel.endswith("rotation"):
                    turn = turn @ about_axis(axis, np.radians(frames[:, column]))
                elif joint.parent < 0 or abs(self.frames[0, column] - shift[0, axis]) < abs(
                    self.frames[0, column]
                ):
                    shift[:, axis] = frames[:, column]  # Most writers mean it to replace the offset.
                else:
                    shift[:, axis] += frames[:, column]
            if joint.parent >= 0:
                above = rotations[:, joint.parent]
                turn, shift = above @ turn, positions[:, joint.parent] + rotate(above, shift)
            rotations[:, index], positions[:, index] = turn, shift
        return rotations, positions

    def rest(self) -> Array:
        """(J, 3) positions with every channel at zero."""
        positions = np.array([joint.offset for joint in self.joints])
        for index, joint in enumerate(self.joints[1:], start=1):
            positions[index] += positions[joint.parent]
        return positions

    def lineage(self, index: int) -> list[int]:
        """The joints from the root down to this one."""
        chain = [index]
        while self.joints[chain[-1]].parent >= 0:
            chain.append(self.joints[chain[-1]].parent)
        return chain[::-1]


def read_bvh(path: Path) -> Bvh:
    """The file's skeleton and frames."""
    words = _Words(path)
    joints = _hierarchy(words)
    words.expect("motion", "frames")
    count = words.number()
    words.expect("frame", "time")
    period = words.number()
    if not 1e-4 <= period <= 1:
        raise words.error(f"the frame time is {period:g}. It must be in seconds, from 0.0001 to 1.")
    frames = _frames(path, words.line, sum(len(joint.channels) for joint in joints))
    if len(frames) != count:
        _log.warning("%s announces %d frames and holds %d.", path, count, len(frames))
    if len(frames) < 2:
        raise InputError(f"{path} holds no motion: it has fewer than two frames.")
    rate = 1 / period  # Written to a few digits, as 0.03333.
    return Bvh(joints, frames, float(round(rate)) if abs(rate - round(rate)) < 5e-4 * rate else rate)


class _Words:
    """The words above the frames, from the first ROOT on."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.line = 0
        self._words = self._all()

    def _all(self) -> Iterator[str]:
        started = False
        for first, lines, _ in line_blocks(self._path):
            for self.line, line in enumerate(lines, start=first):
                started = started or re.match(r"\s*(hierarchy\s+)?root\b", line, re.IGNORECASE) is not None
                if started and not is_filler(line):
                    yield from re.findall(r"[{}]|[^\s{}:]+", re.sub(r"(?i)^\s*hierarchy", "", line))
                elif not started and self.line > 200:
                    break
            if not started:
                break
        if not started:
            raise InputError(f"{self._path} is neither an .npz nor a BVH file, which has a line 'ROOT name'.")
        raise self.error("the file ends before its frames.")

    def next(self) -> str:
        return next(self._words)

    def expect(self, *wanted: str) -> None:
        for each in wanted:
            if (word := self.next()).lower() != each:
                raise self.error(f"expected '{each.upper()}' but found {shown(word)}.")

    def number(self) -> float:
        word = self.next()
        try:
            if math.isfinite(value := float(word.replace(",", "."))):
                return value
        except ValueError:
            pass
        raise self.error(f"expected a number but found {shown(word)}.")

    def error(self, cause: str) -> InputError:
        return problem(self._path, self.line, cause)


def _hierarchy(words: _Words) -> list[Joint]:
    joints: list[Joint] = []
    current, columns = -1, 0
    while current >= 0 or not joints:
        word = words.next().lower()
        if word in ("root", "joint", "end"):
            name = list(islice(iter(words.next, "{"), 9))
            if len(name) > 8 or "}" in name or len(joints) == MAX_JOINTS:
                raise words.error(f"a '{{' is missing, or there are more than {MAX_JOINTS} joints.")
            joints.append(Joint("" if word == "end" else " ".join(name) or "unnamed", current))
            current = len(joints) - 1
        elif word == "}":
            current = joints[current].parent
        elif word == "offset":
            joints[current].offset = np.array([words.number() for _ in range(3)])
        elif word == "channels":
            for _ in range(int(words.number())):
                channel = words.next().lower()
                if channel not in _CHANNELS or channel in joints[current].channels:
                    raise words.error(f"the channel {shown(channel)} is unknown, or given twice.")
                joints[current].channels[channel] = columns
                columns += 1
        else:
            raise words.error(
                f"expected JOINT, OFFSET, CHANNELS, End Site or a brace but found {shown(word)}."
            )
    return joints


def _frames(path: Path, last_header_line: int, width: int) -> Array:
    names = [f"channel {index + 1}" for index in range(width)]
    parser = RowParser(path, " ", names, names, {})
    parts = [np.empty((0, width), dtype=np.float32)]
    for numbers, values in parser.blocks(last_header_line, squeeze=True):
        if not (finite := (np.abs(values) < 1e12).all(axis=1)).all():
            raise problem(path, numbers[finite.argmin()], "a channel is not a finite number.")
        parts.append(values.astype(np.float32))
    return np.concatenate(parts)
