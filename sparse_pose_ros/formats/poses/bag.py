"""Poses as an mcap bag with the live topics, written through rosbags. No ROS is needed."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from sparse_pose_ros.body.pose import CONTINUITY_LIMIT, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.bag_types import Serialiser, message_library, message_types
from sparse_pose_ros.formats.poses.markers import SCENE_TOPIC, body_shapes, marker_of
from sparse_pose_ros.formats.poses.messages import (
    EXTENDED,
    POSITION_COVARIANCE,
    MessageLibrary,
    PoseMessages,
    StateMessages,
)

_LATCHED = ("/robot_description", "/tf_static")
_LAST_STAMP = 2**31 - 1
_REDRAW_S = 1.0
"""How often the mannequin's markers are repeated, for a viewer that starts late. TF moves them."""


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled, as one file that `ros2 bag play` takes."""
    write_bag(path, poses.time, lambda library: _messages(library, poses))


def write_bag(
    path: Path, times: Array, messages: Callable[[MessageLibrary], Iterable[tuple[str, int, Any]]]
) -> None:
    """Store what `messages` yields for the instants `times`: each topic, time in nanoseconds, and message."""
    if not 0 <= times.min() <= times.max() < _LAST_STAMP:
        raise InputError(
            f"Cannot write {path}: ROS stamps run from 0 to {_LAST_STAMP} s, and these times do not."
        )
    store = message_types()
    with atomic_path(path) as scratch:
        folder = scratch.with_name("bag")
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            connections, serialise = {}, Serialiser(store)
            for topic, nanoseconds, message in messages(message_library(store)):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=store, offered_qos_profiles=[_qos(topic)]
                    )
                writer.write(connections[topic], nanoseconds, serialise(message))
        next(folder.glob("*.mcap")).replace(scratch)


def _messages(library: MessageLibrary, poses: Poses) -> Iterator[tuple[str, int, Any]]:
    """What the estimator and body_publisher nodes would publish, and the scene's body."""
    assert poses.joints is not None
    body, state = PoseMessages(library), StateMessages(library, poses.joints)
    stamp = library.new("builtin_interfaces/msg/Time")
    mannequin = library.new("visualization_msgs/msg/MarkerArray")
    mannequin.markers = [
        marker_of(library, each, "body", i) for i, each in enumerate(body_shapes(poses.joints))
    ]
    epoch, last_time, drawn_at = 0, -float("inf"), -float("inf")
    for index in range(len(poses)):
        pose = poses[index]
        if not 0 < pose.time - last_time <= CONTINUITY_LIMIT:
            epoch += 1
        last_time = pose.time
        nanoseconds = int(pose.time) * 10**9 + round(pose.time % 1 * 1e9)
        stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)
        body.update(pose, stamp, epoch)
        state.update(pose, stamp, epoch)
        if index == 0:
            yield "/robot_description", nanoseconds, state.description()
            yield "/tf_static", nanoseconds, state.static_transforms()
        if pose.extra_joints:
            yield "/body_pose" + EXTENDED, nanoseconds, body.extended
        if pose.position_covariance is not None:
            yield (
                f"/{POSITION_COVARIANCE}",
                nanoseconds,
                body.position_covariance(pose.position_covariance, stamp),
            )
        yield "/body_pose", nanoseconds, body.plain
        yield "/joint_states", nanoseconds, state.joint_state
        yield "/joint_states_with_covariance", nanoseconds, state.joint_state_with_covariance()
        yield "/tf", nanoseconds, state.transforms()
        if not 0 <= pose.time - drawn_at < _REDRAW_S:
            drawn_at = pose.time
            yield f"/{SCENE_TOPIC}", nanoseconds, mannequin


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
