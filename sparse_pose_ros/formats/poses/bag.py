"""Poses as an mcap bag with the live topics, written through rosbags. No ROS is needed."""

import struct
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sparse_pose_ros.body.pose import LONGEST_GAP_S, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.markers import SCENE_TOPIC, body_shapes, marker_of
from sparse_pose_ros.formats.poses.messages import (
    EXTENDED,
    POSITION_COVARIANCE,
    MessageLibrary,
    PoseMessages,
    StateMessages,
)

_PACKAGE = Path(__file__).resolve().parents[2]
_STAMP, _TRANSFORM = struct.Struct("<iI"), struct.Struct("<7d")


def message_types() -> Typestore:
    """ROS 2's standard messages and this package's, from the copy in the wheel or else from the checkout."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for folder in (_PACKAGE / "msg_definitions", _PACKAGE.parent / "msg"):
        if files := sorted(folder.glob("*.msg")):
            types: dict[str, Any] = {}
            for file in files:
                types |= get_types_from_msg(file.read_text("utf-8"), f"sparse_pose_ros/msg/{file.stem}")
            store.register(types)
            return store
    raise InputError(f"This installation lacks the message definitions, {_PACKAGE / 'msg_definitions'}.")


def message_library(store: Typestore) -> MessageLibrary:
    """Builds messages that the `store` can serialise."""
    return MessageLibrary(partial(_empty, store), lambda values: np.asarray(values, dtype=float).ravel())


def _empty(store: Typestore, kind: str) -> Any:
    """rosbags' classes have no defaults, so every field is given its zero."""
    _, fields = store.fielddefs[kind]
    return store.types[kind](**{name: _zero(store, *field) for name, field in fields})


def _zero(store: Typestore, form: Nodetype, details: Any) -> Any:
    if form == Nodetype.NAME:
        return _empty(store, details)
    if form == Nodetype.BASE:
        return "" if details[0] == "string" else 0
    (_, element), length = details
    return np.zeros(length, element[0]) if element[0] in ("float64", "uint8") else []


class Serialiser:
    """Gives the bytes that `store.serialize_cdr` gives, little-endian.

    rosbags would spend half of an export on the many small objects of /tf. So a TFMessage is serialised once
    for each set of links, and after that only its stamps and numbers are written into those bytes.
    """

    def __init__(self, store: Typestore) -> None:
        self._store = store
        self._templates: dict[tuple[tuple[str, str], ...], tuple[bytearray, list[int]]] = {}

    def __call__(self, message: Any) -> bytes:
        if message.__msgtype__ != "tf2_msgs/msg/TFMessage":
            return self._plainly(message)
        transforms = message.transforms
        links = tuple((each.header.frame_id, each.child_frame_id) for each in transforms)
        if links not in self._templates:
            bounds = [
                len(self._plainly(type(message)(transforms[:count]))) for count in range(len(links) + 1)
            ]
            self._templates[links] = bytearray(self._plainly(message)), bounds
        data, bounds = self._templates[links]
        for each, (start, end) in zip(transforms, pairwise(bounds), strict=True):
            stamp, t, q = each.header.stamp, each.transform.translation, each.transform.rotation
            _STAMP.pack_into(data, start, stamp.sec, stamp.nanosec)
            _TRANSFORM.pack_into(data, end - _TRANSFORM.size, t.x, t.y, t.z, q.x, q.y, q.z, q.w)
        return bytes(data)

    def _plainly(self, message: Any) -> bytes:
        return bytes(self._store.serialize_cdr(message, message.__msgtype__, little_endian=True))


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
        if not 0 < pose.time - last_time <= LONGEST_GAP_S:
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
