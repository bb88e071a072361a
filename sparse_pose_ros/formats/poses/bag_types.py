"""Message classes from rosbags, which needs no ROS, and their bytes."""

import struct
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.messages import MessageLibrary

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
