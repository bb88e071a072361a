"""The `mvn` source: the sensor data that Xsens MVN's network streamer sends as datagrams of type 23."""

import math
import struct
import time
from collections import deque
from collections.abc import Iterable
from typing import Annotated

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion, rotate
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import GRAVITY, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.interface import Event
from sparse_pose_ros.sources.network.udp import LOOPBACK, Address, Dropped, Port, UdpSource
from sparse_pose_ros.validation import between

SEGMENTS = {
    "pelvis": 1, "sternum": 5, "head": 7,
    "right_shoulder": 8, "right_upper_arm": 9, "right_forearm": 10, "right_hand": 11,
    "left_shoulder": 12, "left_upper_arm": 13, "left_forearm": 14, "left_hand": 15,
    "right_thigh": 16, "right_shank": 17, "right_foot": 18,
    "left_thigh": 20, "left_shank": 21, "left_foot": 22,
}  # fmt: skip
"""MVN's id of the segment that each sensor is worn on."""

# Signature, type, sample counter, datagram counter, items, milliseconds and character. The seven bytes
# after those have no meaning before MVN 2019.
_HEADER = struct.Struct(">4s2sIBBIB7x")
_TRACKER_KINEMATICS = b"23"
# Segment, quaternion, free acceleration, then in the long form acceleration and angular rate, then the
# magnetic field.
_SHORT_ITEM, _LONG_ITEM = 44, 68
_MAX_SEGMENT = 255
_RECENT = 1.0
_MAX_DELAY = 0.5


class Mvn(UdpSource):
    """Delivers the trackers that the suit has, by their segments. An `id` gives a sensor another segment's."""

    def __init__(
        self,
        setup: Setup,
        host: str = LOOPBACK,
        port: Port = 9763,
        character: Annotated[int, between(0, 255)] = 0,
    ) -> None:
        self._character = character
        self._configured = _names_by_segment(setup)
        self._names = self._with_defaults(SEGMENTS)
        self._expected = set(setup.sensors)
        self._seen_at: dict[int, float] = {}
        self._other_character: int | None = None
        self._sender: Address | None = None
        self._counters = (-1, -1)
        self._accepted_at = -math.inf
        self._sender_clock = _SenderClock()
        super().__init__(host, port)

    def request(self, needs: Needs) -> None:
        self._names = self._with_defaults((*SIX_SENSORS, *needs.usable))
        self._expected = {*self._configured.values(), *needs.required}

    def receive(self, datagram: bytes, sender: Address, arrival: float) -> list[Event]:
        signature, kind, counter, part, count, milliseconds, character = _HEADER.unpack_from(datagram)
        if signature != b"MXTP":
            raise Dropped("malformed")
        if kind != _TRACKER_KINEMATICS:
            raise Dropped("unknown type")
        segments, values = _items(datagram[_HEADER.size :], count)
        if character != self._character:
            self._other_character = character
            raise Dropped("another character")
        same_instant = counter == self._counters[0]
        self._accept(sender, (counter, part & 0x7F), arrival)
        stamp = self._sender_clock.last if same_instant else self._sender_clock.stamp(milliseconds, arrival)

        # One tracker's bad values do not cost the others' readings.
        usable = np.isfinite(values).all(axis=1) & (segments > 0) & (segments <= _MAX_SEGMENT)
        usable[usable] = np.abs(np.linalg.norm(values[usable, :4], axis=1) - 1) < 0.1
        if not usable.all():
            self.dropped["malformed"] += 1
        rows = dict(zip(segments[usable].tolist(), values[usable], strict=True))
        self._seen_at |= dict.fromkeys(rows, arrival)
        return [
            _sample(name, stamp, rows[segment]) for segment, name in self._names.items() if segment in rows
        ]

    def status(self) -> dict[str, str]:
        status = super().status()
        now = time.monotonic()
        streamed = {segment for segment, at in list(self._seen_at.items()) if now - at < _RECENT}
        if unmapped := sorted(streamed - set(self._names)):
            status["unused segments"] = ", ".join(map(str, unmapped))
        missing = [
            f"{name} (segment {id})"
            for id, name in self._names.items()
            if name in self._expected and id not in streamed
        ]
        if not streamed:
            hint = (
                "In MVN's network streamer, tick 'Motion Tracker Kinematics'."
                if self._other_character is None
                else f"Character {self._other_character} is streamed: set `character` under `source`."
            )
            status.setdefault("warning", f"No new tracker data of character {self._character}. {hint}")
        elif missing:
            unused = status.get("unused segments", "none")
            status["warning"] = f"MVN streams no tracker for {', '.join(missing)}. Unused segments: {unused}."
        return status

    def _accept(self, sender: Address, counters: tuple[int, int], arrival: float) -> None:
        """Keep to one sender and to rising counters. After a pause either may change: MVN has restarted."""
        running = arrival - self._accepted_at < _MAX_DELAY
        if running and sender != self._sender:
            raise Dropped("another sender")
        if counters == self._counters or (running and counters < self._counters):
            raise Dropped("repeated or out of order")
        self._sender, self._counters, self._accepted_at = sender, counters, arrival

    def _with_defaults(self, sensors: Iterable[str]) -> dict[int, str]:
        others = (name for name in sensors if name in SEGMENTS and name not in self._configured.values())
        return {SEGMENTS[name]: name for name in others} | self._configured


class _SenderClock:
    """Takes MVN's time code to this machine's clock, by the least delay of the last datagrams."""

    def __init__(self) -> None:
        self.last = -math.inf
        self._milliseconds = -1
        self._offsets: deque[float] = deque(maxlen=120)

    def stamp(self, milliseconds: int, arrival: float) -> float:
        offset = arrival - milliseconds / 1000
        if milliseconds <= self._milliseconds or offset - min(self._offsets, default=offset) > _MAX_DELAY:
            self._offsets.clear()
        self._milliseconds = milliseconds
        self._offsets.append(offset)
        self.last = max(milliseconds / 1000 + min(self._offsets), self.last + 1e-6)
        return self.last


def _items(payload: bytes, count: int) -> tuple[Array, Array]:
    """The segment ids (N,) and the numbers (N, 10 or 16) of a datagram's trackers."""
    if len(payload) < count * _SHORT_ITEM:
        raise Dropped("short")
    if not count or len(payload) not in (count * _SHORT_ITEM, count * _LONG_ITEM):
        raise Dropped("malformed")
    items = np.frombuffer(payload, [("segment", ">i4"), ("values", ">f4", len(payload) // count // 4 - 1)])
    with np.errstate(invalid="ignore"):
        return items["segment"], items["values"].astype(float)


def _sample(name: str, stamp: float, values: Array) -> Sample:
    orientation, free_acceleration, field = values[:4], values[4:7], values[-3:]
    sensor_from_world = inverse(matrix_from_quaternion(orientation))
    acceleration = rotate(sensor_from_world, free_acceleration + np.array([0.0, 0.0, GRAVITY]))
    angular_velocity = values[10:13]  # Empty in the short form. All zeros is no measurement either.
    return Sample(
        name,
        stamp,
        orientation,
        acceleration,
        angular_velocity if angular_velocity.any() else None,
        field if field.any() else None,
    )


def _names_by_segment(setup: Setup) -> dict[int, str]:
    names: dict[int, str] = {}
    for name, settings in setup.sensors.items():
        text = str(settings.id or SEGMENTS.get(name)).strip()
        if not (text.isdecimal() and len(text) <= 3 and 0 < int(text) <= _MAX_SEGMENT):
            raise InputError(
                f"The id of {name}, '{text}', is not an MVN segment's number. It can be left out."
            )
        if names.setdefault(int(text), name) != name:
            raise InputError(f"{names[int(text)]} and {name} are both on segment {text}.")
    return names
