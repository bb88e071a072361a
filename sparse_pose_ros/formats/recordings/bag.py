"""ROS 2 bags (mcap and sqlite) and ROS 1 bags of sensor_msgs/Imu topics. No ROS is needed."""

import logging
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
from sparse_pose_ros.formats.recordings.devices import Device, assign, one_match
from sparse_pose_ros.formats.recordings.tracks import Columns, resampled, track_from
from sparse_pose_ros.formats.sensor_names import magnetometer_beside
from sparse_pose_ros.sensing.samples import Keypoints, Recording, tracked_joint
from sparse_pose_ros.sensing.settings import Setup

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


_SAME_CLOCK_S = 0.1
"""Seconds by which two topics' delays, from stamp to receipt, may differ on one clock."""
_CLOCK_JUMP_S = 1.0
"""Seconds by which a stamp must outrun, or fall behind, the bag's clock to count as a jump."""
_log = logging.getLogger(__name__)


def read_bag(path: Path, kind: str, setup: Setup) -> Recording:
    """The tracks of the topics that the set-up names, or whose own names say where the sensor is."""
    with opened(path, kind) as reader:
        types = {connection.topic: connection.msgtype for connection in reader.connections}
        cameras = [
            topic for topic, kind in types.items() if kind == POSE_ARRAY and topic.endswith("/keypoints")
        ]
        if len(cameras) > 1:
            _log.warning("%s has several topics of keypoints, so none is read: %s.", path, ", ".join(cameras))
            cameras = []
        imus = {} if cameras and IMU not in types.values() else _imu_topics(path, types, setup)
        magnetometers = _magnetometer_topics(path, types, imus, setup)
        trackers = _tracker_topics(path, types, setup)
        topics = {
            topic: TopicReader(types[topic], ros1=kind == "ros1")
            for topic in (*imus.values(), *magnetometers.values(), *cameras, *trackers.values())
        }
        wanted = [
            each for each in reader.connections if each.topic in topics and each.msgtype == types[each.topic]
        ]
        for connection, received, data in reader.messages(wanted):
            topics[connection.topic].add(received, data)
    rows = {topic: each.take() for topic, each in topics.items()}
    rows = {topic: each for topic, each in rows.items() if len(each["stamp"])}
    if not rows.keys() & {*imus.values(), *cameras}:
        raise InputError(f"{path} has no messages on {', '.join(topics)}. Did the recorder's QoS match?")
    _set_times(path, rows)
    tracks = {}
    for sensor, topic in imus.items():
        if topic not in rows:
            _log.warning("%s has no messages on %s. Did the recorder's QoS match?", path, topic)
            continue
        if topic.endswith("/data_raw"):
            rows[topic].pop("orientation", None)
        tracks[sensor] = track = track_from(path, topic, rows.pop(topic), "message")
        if "magnetic_field" in rows.get(magnetometers.get(sensor, ""), {}):
            field = track_from(path, magnetometers[sensor], dict(rows[magnetometers[sensor]]), "message")
            assert field.magnetic_field is not None
            track.magnetic_field = resampled(field.time, field.magnetic_field, track.time)
    keypoints = [each for topic in cameras for each in _keypoints(rows.get(topic, {}))]
    for joint, topic in trackers.items():
        if "pose" in rows.get(topic, {}):
            poses, offset = (
                zip(rows[topic]["time"].tolist(), rows[topic]["pose"], strict=True),
                setup.positions[joint].offset,
            )
            keypoints += [tracked_joint(time, joint, pose, offset) for time, pose in poses]
    return Recording(tracks, sorted(keypoints, key=lambda each: each.time))


def _tracker_topics(path: Path, types: dict[str, str], setup: Setup) -> dict[str, str]:
    """By joint. A name without a leading slash may lie in any namespace."""
    chosen = {}
    for joint, tracker in setup.positions.items():
        fitting = [
            t for t in types if types[t] == POSE and (t == tracker.topic or t.endswith(f"/{tracker.topic}"))
        ]
        if fitting:
            chosen[joint] = fitting[0]
        else:
            _log.warning("%s has no PoseStamped topic %s, so %s has no position.", path, tracker.topic, joint)
    return chosen


def _keypoints(rows: dict[str, Array]) -> list[Keypoints]:
    if "positions" not in rows:
        return []
    times, indices = np.unique(rows["time"], return_index=True)
    return [
        Keypoints(float(time), rows["positions"][at].reshape(-1, 3))
        for time, at in zip(times, indices, strict=True)
    ]


def _devices(topics: list[str]) -> list[Device]:
    return [Device(topic, (), (topic, topic.lstrip("/"))) for topic in topics]


def _imu_topics(path: Path, types: dict[str, str], setup: Setup) -> dict[str, str]:
    """Where a driver publishes a topic and its `_raw` twin, the first is taken unless the set-up says."""
    topics = sorted(topic for topic, kind in types.items() if kind == IMU)
    if not topics:
        raise InputError(
            f"{path} has no sensor_msgs/Imu topic. It has: {', '.join(sorted(types)[:20]) or 'none'}."
        )
    given = tuple(settings.topic for settings in setup.sensors.values() if settings.topic)
    topics = [t for t in topics if t.endswith(given) or not (t.endswith("_raw") and t[:-4] in topics)]
    chosen = assign(path, _devices(topics), setup, "topic", strict=False)
    return {sensor: device.label for sensor, device in chosen.items()}


def _magnetometer_topics(
    path: Path, types: dict[str, str], imus: dict[str, str], setup: Setup
) -> dict[str, str]:
    topics = sorted(topic for topic, kind in types.items() if kind == MAGNETIC_FIELD)
    chosen = {}
    for sensor, imu in imus.items():
        given = setup.sensors[sensor].magnetometer_topic if sensor in setup.sensors else None
        if given:
            chosen[sensor] = one_match(path, _devices(topics), "magnetometer_topic", sensor, given).label
        elif (beside := magnetometer_beside(imu)) and beside in topics:
            chosen[sensor] = beside
    return chosen


def _set_times(path: Path, topics: dict[str, dict[str, Array]]) -> None:
    """Give all topics a `time` on the clock of the first one's stamps, going by the bag's where needed."""
    faults = {topic: _fault(rows["stamp"], rows["received"]) for topic, rows in topics.items()}
    delays = {topic: np.percentile(rows["received"] - rows["stamp"], 10) for topic, rows in topics.items()}
    common = next((delays[topic] for topic in topics if not faults[topic]), 0.0)
    for topic, rows in topics.items():
        stamp, received = rows.pop("stamp"), rows.pop("received")
        rows["time"] = stamp
        if faults[topic]:
            _log.warning(
                "%s: the stamps of %s %s, so the times of receipt are used.", path, topic, faults[topic]
            )
            rows["time"] = received - common
        elif abs(offset := delays[topic] - common) > _SAME_CLOCK_S:
            _log.warning("%s: %s has a clock of its own, and was moved by %+.3f s.", path, topic, offset)
            rows["time"] = stamp + offset


def _fault(stamp: Array, received: Array) -> str | None:
    """What makes a topic's stamps unusable, if anything."""
    if (stamp[1:] == 0).any() or not stamp.any():
        return "are zero"
    steps, waits = np.diff(stamp), np.diff(received)
    if (steps == 0).sum() > 0.3 * len(steps):
        return "hardly change"
    return "jump" if ((steps < -_CLOCK_JUMP_S) | (steps - waits > 10 * _CLOCK_JUMP_S)).any() else None
