"""Poses as an mcap bag with the live topics, written through rosbags. No ROS is needed."""

from pathlib import Path

from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.messages import TOPICS, PoseMessages, message_types, nanoseconds

_LATCHED = ("/robot_description", "/tf_static")
_LAST_STAMP = 2**31 - 1


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled, as one file that `ros2 bag play` takes."""
    if not 0 <= poses.time.min() <= poses.time.max() < _LAST_STAMP:
        raise InputError(
            f"Cannot write {path}: ROS stamps run from 0 to {_LAST_STAMP} s, and these times do not."
        )
    store = message_types()
    with atomic_path(path) as scratch:
        folder = scratch.with_name("bag")
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            connections = {
                topic: writer.add_connection(topic, kind, typestore=store, offered_qos_profiles=[_qos(topic)])
                for topic, kind in TOPICS.items()
            }
            for topic, time, data in PoseMessages(store).of(poses):
                writer.write(connections[topic], nanoseconds(time), data)
        next(folder.glob("*.mcap")).replace(scratch)


def _qos(topic: str) -> Qos:
    durability = QosDurability.TRANSIENT_LOCAL if topic in _LATCHED else QosDurability.VOLATILE
    unset = QosTime(0, 0)
    return Qos(
        QosHistory.KEEP_LAST,
        10,
        QosReliability.RELIABLE,
        durability,
        unset,
        unset,
        QosLiveliness.AUTOMATIC,
        unset,
        False,
    )
