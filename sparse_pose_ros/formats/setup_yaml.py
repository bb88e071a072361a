"""The set-up YAML: which sensor is where, and how each departs from REP-145."""

import math
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.text import problem
from sparse_pose_ros.formats.common.yaml_file import dataclass_from, line_of, read_nodes
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES

FOLDER_SETUP = "sensors.yaml"
_HEIGHTS = (0.5, 2.6)
_SHARES_OF_HEIGHT = {"arm_span": (0.7, 1.3), "leg_length": (0.38, 0.62), "shoulder_width": (0.13, 0.32)}


def read_setup(path: Path) -> Setup:
    """The settings in a file, with sensors under their own names whichever alias it uses."""
    root = read_nodes(path)
    setup = dataclass_from(path, root, Setup)
    if not _HEIGHTS[0] <= setup.height <= _HEIGHTS[1]:
        cause = f"height is in metres, from {_HEIGHTS[0]} to {_HEIGHTS[1]}; it cannot be {setup.height:g}."
        raise problem(path, line_of(root, ["height"]), cause)
    for key, shares in _SHARES_OF_HEIGHT.items():
        (low, high), value = (share * setup.height for share in shares), getattr(setup, key)
        if value is not None and not low <= value <= high:
            cause = f"{key} is in metres, from {low:.2f} to {high:.2f} at a height of {setup.height:g}"
            raise problem(path, line_of(root, [key]), f"{cause}; it cannot be {value:g}.")
    for joint, tracker in setup.positions.items():
        line = line_of(root, ["positions", joint])
        if joint not in JOINTS:
            raise problem(path, line, str(unknown_name("joint", joint, JOINTS)))
        if not math.hypot(*tracker.offset) < 1:
            raise problem(path, line, f"the offset of {joint} is in metres, and must be shorter than one.")
    sensors: dict[str, SensorSettings] = {}
    for typed, settings in setup.sensors.items():
        line = line_of(root, ["sensors", typed])
        name = canonical_sensor(typed)
        if name is None:
            raise problem(path, line, str(unknown_name("sensor", typed, SITES)))
        if name in sensors:
            raise problem(path, line, f"'{typed}' is {name}, which was already given.")
        if settings.id == "":
            raise problem(path, line, f"the id of {name} is empty.")
        for other, earlier in sensors.items():
            if settings.id and earlier.id and settings.id.casefold() == earlier.id.casefold():
                raise problem(path, line, f"{name} and {other} have the same id, '{settings.id}'.")
            if settings.topic and settings.topic == earlier.topic:
                raise problem(path, line, f"{name} and {other} have the same topic, '{settings.topic}'.")
        sensors[name] = settings
    return replace(setup, sensors=sensors)


def setup_for(recording_path: Path | None, config_path: Path | None) -> Setup:
    """The settings in `config_path`; without one, those in the folder's own sensors.yaml, or the defaults."""
    path = config_path or (recording_path and own_setup(recording_path))
    return read_setup(path) if path else Setup()


def own_setup(recording_path: Path) -> Path | None:
    """The set-up that a recording's folder brings with it."""
    try:
        found = list(recording_path.glob("[Ss]ensors.y*ml")) if recording_path.is_dir() else []
    except OSError:  # Reading the recording will name the cause.
        found = []
    if len(found) > 1:
        raise InputError(
            f"{recording_path} has {len(found)} files like {FOLDER_SETUP}. Choose with --config."
        )
    return found[0] if found else None
