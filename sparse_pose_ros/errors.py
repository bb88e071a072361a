"""Errors that are the user's to fix, and are shown as a message instead of a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A file, a setting or a sensor's data is unusable. The message names the cause."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`: suggests the nearest and lists them all."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Known: {', '.join(names) or 'none'}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({error}). "
            f"In a clone of sparse_pose_ros, run: pip install '.[{extra}]'"
        ) from error


def require_ros(purpose: str) -> None:
    """Say how to get ROS if the built package cannot be imported."""
    try:
        importlib.import_module("rclpy")
        importlib.import_module("sparse_pose_ros.msg")
    except ImportError as error:
        raise InputError(
            f"{purpose} needs ROS 2 and the built package ({error}). Source the workspace or, in a clone of "
            "sparse_pose_ros, put ./run in front of the command."
        ) from error
