"""Opening ROS 1 and ROS 2 bags through rosbags, and taking the numbers out of their IMU messages."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.columns import Columns

IMU, MAGNETIC_FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
POSE_ARRAY, POSE = "geometry_msgs/msg/PoseArray", "geometry_msgs/msg/PoseStamped"
_READERS: dict[str, Any] = {
    "folder": rosbag2.Reader,
    "mcap": McapReader,
    "sqlite": Sqlite3Reader,
    "ros1": rosbag1.Reader,
}
_FIELDS: dict[str, dict[str, tuple[int, ...]]] = {
    IMU: {"orientation": (3, 0, 1, 2), "angular_velocity": (13, 14, 15), "acceleration": (25, 26, 27)},
    MAGNETIC_FIELD: {"magnetic_field": (0, 1, 2)},
    POSE_ARRAY: {"positions": tuple(7 * joint + axis for joint in range(len(JOINTS)) for axis in range(3))},
    POSE: {"pose": tuple(range(7))},
}
"""After its header, and a PoseArray's length, each message is nothing but float64. These are of use."""
_DOUBLES = {IMU: 37, MAGNETIC_FIELD: 12, POSE_ARRAY: 7 * len(JOINTS), POSE: 7}
_MESSAGES_AT_A_TIME = 4096


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """A reader with `connections` and `messages`. Whatever damage it meets becomes an InputError."""
    try:
        reader = _READERS[kind](path)
        reader.open()
        try:
            yield reader
        finally:
            reader.close()
    except InputError:
        raise
    except Exception as error:  # Storage, compression and SQLite each raise their own.
        repair = {"ros1": "rosbag reindex", "mcap": "mcap recover"}.get(kind, "ros2 bag reindex")
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read the bag {path}: {cause}. If it was cut off, try `{repair}`."
        ) from error


class TopicReader:
    """Collects one topic. Unpacking in batches is several times faster than making an object per message."""

    def __init__(self, message_type: str, ros1: bool) -> None:
        self._fields, self._ros1 = _FIELDS[message_type], ros1
        self._size, self._is_array = 8 * _DOUBLES[message_type], message_type == POSE_ARRAY
        groups = {name: [name] * len(indices) for name, indices in self._fields.items()}
        self._columns = Columns({"stamp": ["stamp"], "received": ["received"], **groups})
        self._times: list[tuple[float, float]] = []
        self._payloads: list[bytes] = []
        self._count = 0

    def add(self, received: int, data: bytes) -> None:
        """Take one serialised message, which the bag received at so many nanoseconds."""
        if not self._ros1 and data[1] != 1:
            raise ValueError("its messages are not little-endian CDR")
        seconds, nanoseconds, length = struct.unpack_from("<III" if self._ros1 else "<iII", data, 4)
        length = (length if self._ros1 else (length + 3) // 4 * 4) + 4 * self._is_array
        start = 16 + length if self._ros1 else 4 + (12 + length + 7) // 8 * 8
        if not 0 <= len(data) - start - self._size < 8:
            raise ValueError(
                f"keypoints take {len(JOINTS)} poses" if self._is_array else "a message is damaged"
            )
        self._times.append((seconds + nanoseconds / 1e9, received / 1e9))
        self._payloads.append(data[start : start + self._size])
        if len(self._times) == _MESSAGES_AT_A_TIME:
            self._unpack()

    def take(self) -> dict[str, Array]:
        """`stamp`, `received`, the message's number as `line`, and the signals that are not marked absent."""
        self._unpack()
        return self._columns.take()

    def _unpack(self) -> None:
        numbers = np.frombuffer(b"".join(self._payloads), dtype="<f8").reshape(-1, self._size // 8)
        parts = [np.reshape(self._times, (-1, 2))]
        for indices in self._fields.values():
            if self._is_array:  # A joint that was not seen has an all-zero orientation.
                absent = np.repeat(~numbers.reshape(-1, len(JOINTS), 7)[..., 3:].any(axis=2), 3, axis=1)
            else:  # A field's covariance follows it, if anything does.
                absent = (numbers[:, max(indices) + 1 :][:, :1] == -1).any(axis=1, keepdims=True)
            parts.append(np.where(absent, np.nan, numbers[:, indices]))
        self._columns.extend(self._count + 1 + np.arange(len(numbers)), np.hstack(parts))
        self._count += len(numbers)
        self._times, self._payloads = [], []
