"""The wire format of SlimeVR's UDP protocol. All is big-endian; a short datagram raises struct.error."""

import math
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sources.interface import Button
from sparse_pose_ros.sources.network.udp import Dropped

HEADER = struct.Struct(">iq")
"""The packet's type and its number, which rises or is zero."""


class Type(IntEnum):
    """The packets from a tracker that matter here."""

    OLD_ROTATION = 1
    HANDSHAKE = 3
    ACCELERATION = 4
    ERROR = 14
    SENSOR_INFO = 15
    OLD_SECOND_ROTATION = 16
    ROTATION = 17
    USER_ACTION = 21
    FEATURE_FLAGS = 22
    ROTATION_AND_ACCELERATION = 23
    BUNDLE = 100
    COMPACT_BUNDLE = 101


# Heartbeat, ping, battery, temperature and the like: they only show that the tracker is alive.
_SIGNS_OF_LIFE = frozenset({0, 2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 18, 19, 20, 24, 26, 27, 200})
_BUTTONS = {2: Button.CALIBRATE, 3: Button.RESET_HEADING, 4: Button.CALIBRATE}
_NORMAL_ROTATION = 1
_MAGNETOMETER_ON = 0b11  # The flags for "enabled" and "supported".

HANDSHAKE_REPLY = b"\x03Hey OVR =D 5".ljust(64, b"\0")
HEARTBEAT = HEADER.pack(1, 0)
FEATURES_REPLY = HEADER.pack(Type.FEATURE_FLAGS, 0) + b"\x03"
"""Allows both kinds of bundle, so that a rotation and its acceleration come in one datagram."""


class Handshake(NamedTuple):
    mac: str | None
    protocol: int
    firmware: bytes
    hardware: bytes
    """The kinds of board, IMU and processor."""


class Reading(NamedTuple):
    sensor: int
    orientation: Array | None
    """(4,) world_from_sensor as (w, x, y, z), z up."""
    acceleration: Array | None
    """(3,) as sent; see slimevr_axes.py."""


class SensorState(NamedTuple):
    sensor: int
    working: bool
    reply: bytes | None
    uses_magnetometer: bool | None = None
    """None if the packet does not say."""


class Question(NamedTuple):
    reply: bytes


class Unknown(NamedTuple):
    type: int


Message = Reading | SensorState | Question | Unknown | Button


def parse_handshake(payload: bytes) -> Handshake:
    """Phone apps and old firmware send no MAC address, or one of zeros."""
    protocol, length = struct.unpack_from(">24xiB", payload)
    mac = payload[29 + length : 35 + length]
    address = mac.hex(":").upper() if len(mac) == 6 and any(mac) else None
    return Handshake(address, protocol, payload[29 : 29 + length], payload[:12])


def parse(kind: int, payload: bytes) -> list[Message]:
    """All that a datagram other than a handshake says."""
    packets = _unbundle(kind, payload) if kind in (Type.BUNDLE, Type.COMPACT_BUNDLE) else [(kind, payload)]
    return [message for packet in packets if (message := _message(*packet)) is not None]


def _unbundle(kind: int, payload: bytes) -> Iterator[tuple[int, bytes]]:
    length_format, type_format = (">H", ">i") if kind == Type.BUNDLE else (">B", ">B")
    end = 0
    while end < len(payload):
        (length,) = struct.unpack_from(length_format, payload, end)
        start = end + struct.calcsize(length_format)
        end = start + length
        if end > len(payload):
            raise Dropped("short")
        if packet := payload[start:end]:
            yield struct.unpack_from(type_format, packet)[0], packet[struct.calcsize(type_format) :]


def _message(kind: int, payload: bytes) -> Message | None:
    match kind:
        case Type.ROTATION:
            sensor, meaning, *xyzw = struct.unpack_from(">BB4f", payload)
            return Reading(sensor, _orientation(*xyzw), None) if meaning == _NORMAL_ROTATION else None
        case Type.ACCELERATION:
            acceleration = np.array(struct.unpack_from(">3f", payload))
            if not np.isfinite(acceleration).all():
                raise Dropped("malformed")
            return Reading(payload[12] if len(payload) > 12 else 0, None, acceleration)
        case Type.ROTATION_AND_ACCELERATION:
            sensor, *counts = struct.unpack_from(">B7h", payload)
            return Reading(sensor, _orientation(*np.divide(counts[:4], 32768)), np.divide(counts[4:], 128))
        case Type.OLD_ROTATION | Type.OLD_SECOND_ROTATION:
            sensor = int(kind == Type.OLD_SECOND_ROTATION)
            return Reading(sensor, _orientation(*struct.unpack_from(">4f", payload)), None)
        case Type.SENSOR_INFO:
            sensor, state = struct.unpack_from(">BB", payload)
            flags = int.from_bytes(payload[3:5], "big")  # They follow the kind of IMU, in newer firmware.
            reply = struct.pack(">iBB", kind, sensor, state)
            return SensorState(sensor, state == 1, reply, flags & _MAGNETOMETER_ON == _MAGNETOMETER_ON)
        case Type.ERROR:
            return SensorState(struct.unpack_from(">Bx", payload)[0], False, None)
        case Type.USER_ACTION:
            return _BUTTONS.get(struct.unpack_from(">B", payload)[0])
        case Type.FEATURE_FLAGS:
            return Question(FEATURES_REPLY)
    return None if kind in _SIGNS_OF_LIFE else Unknown(kind)


def _orientation(x: float, y: float, z: float, w: float) -> Array:
    length = math.hypot(x, y, z, w)
    if not 0.9 < length < 1.1:
        raise Dropped("malformed")
    return np.array([w, x, y, z]) / length
