"""Message classes from rosbags, which needs no ROS."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.messages import MessageLibrary

_PACKAGE = Path(__file__).resolve().parents[2]


def message_types() -> Typestore:
    """ROS 2's standard messages and this package's, from the copy in the wheel or else from the checkout."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for folder in (_PACKAGE / "msg_definitions", _PACKAGE.parent / "msg"):
        if files := sorted(folder.glob("*.msg")):
            types = {}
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
    return np.zeros(length) if element[0] == "float64" else []
