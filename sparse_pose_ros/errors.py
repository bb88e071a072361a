"""Errors that are the user's to fix, and are shown as a message instead of a traceback."""

import difflib
import importlib
import os
from collections.abc import Iterable
from types import ModuleType

from sparse_pose_ros.extras import install_command


class InputError(ValueError):
    """A file, a setting or a sensor's data is unusable. The message names the cause."""


class OldRosError(InputError, ModuleNotFoundError):
    """The sourced ROS is older than Jazzy, so its rclpy lacks modules that the nodes import."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`: suggests the nearest and lists them all."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Known: {', '.join(names) or 'none'}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or give the command that installs all of its extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({error}). Run: {install_command(extra)}"
        ) from error


def require_jazzy() -> None:
    """Say what to do if a ROS 2 before Jazzy is sourced. Distributions are named in alphabetical order."""
    distro = os.environ.get("ROS_DISTRO")
    if distro and distro < "jazzy":
        raise OldRosError(
            f"The nodes need ROS 2 Jazzy or later, and {distro} is sourced. Use ./run in a shell without ROS, "
            "where it brings its own Jazzy, or sparse_pose_ros.tracking.Tracker in a node of your own "
            "(see docs/installing.md)"
        )


def require_ros(purpose: str) -> None:
    """Say how to get ROS if the built package cannot be imported."""
    require_jazzy()
    try:
        importlib.import_module("rclpy")
        importlib.import_module("sparse_pose_ros.msg")
    except ImportError as error:
        raise InputError(
            f"{purpose} needs ROS 2 and the built package ({error}). Source the workspace or, in a clone of "
            "sparse_pose_ros, put ./run in front of the command."
        ) from error
