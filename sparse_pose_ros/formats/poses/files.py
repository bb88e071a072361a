"""Estimated poses to a file, in the format that its suffix names, and back from an .npz."""

import os
from collections.abc import Collection
from importlib import import_module
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.pose import Poses, arrays_of
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.poses.npz import read_poses

__all__ = ["check_poses_path", "read_poses", "write_poses"]

_WRITERS = {".npz": "npz", ".bvh": "bvh", ".csv": "csv", ".mcap": "bag"}
"""Modules with `write(path, poses, rate)`, imported when they are needed."""


def check_poses_path(path: Path, suffixes: Collection[str] = _WRITERS) -> None:
    """Refuse, before any work is done, a path that `write_poses` could not write."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: {unknown_name('suffix', path.suffix, suffixes)}")
    if not os.path.isdir(path.parent):  # noqa: PTH112  Path.is_dir raises where it may not look.
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: no permission to write in {path.parent}.")
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"Cannot write {path}: it is a folder.")


def write_poses(path: Path, poses: Poses, rate: float) -> None:
    """Store, atomically, poses whose optional fields are all filled; `rate` is in frames per second."""
    check_poses_path(path)
    if not len(poses):
        raise InputError(f"Cannot write {path}: there are no poses.")
    for name, values in {"time": poses.time, "joints": poses.joints, **arrays_of(poses)}.items():
        if values is None or not np.isfinite(values).all():
            raise InputError(f"Cannot write {path}: the poses' {name} is not finite.")
    import_module(f"sparse_pose_ros.formats.poses.{_WRITERS[path.suffix.lower()]}").write(path, poses, rate)
