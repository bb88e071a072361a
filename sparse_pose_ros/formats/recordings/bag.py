"""ROS 2 bags (mcap and sqlite) and ROS 1 bags of sensor_msgs/Imu topics. No ROS is needed."""

import logging
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.bag_messages import (
    IMU,
    MAGNETIC_FIELD,
    POSE,
    POSE_ARRAY,
    TopicReader,
    opened,
)
from sparse_pose_ros.formats.recordings.devices import Device, assign, one_match
from sparse_pose_ros.formats.recordings.tracks import resampled, track_from
from sparse_pose_ros.formats.sensor_names import magnetometer_beside
from sparse_pose_ros.sensing.samples import Keypoints, Recording, tracked_joint
from sparse_pose_ros.sensing.settings import Setup

_SAME_CLOCK = 0.1
"""Seconds by which two topics' delays, from stamp to receipt, may differ on one clock."""
_JUMP = 1.0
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
        elif abs(offset := delays[topic] - common) > _SAME_CLOCK:
            _log.warning("%s: %s has a clock of its own, and was moved by %+.3f s.", path, topic, offset)
            rows["time"] = stamp + offset


def _fault(stamp: Array, received: Array) -> str | None:
    """What makes a topic's stamps unusable, if anything."""
    if (stamp[1:] == 0).any() or not stamp.any():
        return "are zero"
    steps, waits = np.diff(stamp), np.diff(received)
    if (steps == 0).sum() > 0.3 * len(steps):
        return "hardly change"
    return "jump" if ((steps < -_JUMP) | (steps - waits > 10 * _JUMP)).any() else None
