"""The body that MVN itself solved for, as an MVNX holds it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_quaternion,
    quaternion_from_matrix,
)
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.parts import in_parts
from sparse_pose_ros.formats.recordings.mvnx_document import MvnxDocument
from sparse_pose_ros.sensing.frame import FEWEST_SENSORS
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup

_log = logging.getLogger(__name__)


@dataclass
class Segments:
    """S segments over T frames, in MVN's z-up world.

    Where all orientations are the identity, the wearer stands in a T-pose and faces +x.
    """

    labels: tuple[str, ...]
    """In the file's order: Pelvis, L5, L3, T12, T8, Neck, Head, RightShoulder and so on."""
    time: Array
    """(T,) seconds, on the clock of the file's sensors."""
    orientation: Array
    """(T, S, 4) world_from_segment as (w, x, y, z)."""
    position: Array | None
    """(T, S, 3) metres, of each segment's origin."""
    rest_position: Array | None
    """(S, 3) the same in the file's `identity` frame, or else in its `tpose` frame."""
    sensed: tuple[str, ...]
    """The labels of those that had a tracker, as far as the file tells. MVN fills in the others."""


def bone_of(orientation: Array) -> Array:
    """(T, 4) world_from_bone, for a bone with SMPL's axes, from MVN's world_from_segment (T, 4)."""
    return quaternion_from_matrix(matrix_from_quaternion(orientation) @ ROS_FROM_SMPL)


def suit_recording(path: Path, tracks: dict[str, Track], bones: dict[str, Track], setup: Setup) -> Recording:
    """From any export of MVN. A set-up that gives ids, or lists a whole set, chooses among the suit's sensors."""
    if not tracks:
        _log.warning("%s has no sensor data, so the segments that MVN solved for stand in for sensors.", path)
        tracks = dict(bones)
    if len(setup.sensors) >= FEWEST_SENSORS or any(each.id for each in setup.sensors.values()):
        if others := [name for name in tracks if name not in setup.sensors]:
            _log.warning("%s: the set-up does not list %s, so they are passed over.", path, ", ".join(others))
        tracks = {name: track for name, track in tracks.items() if name in setup.sensors}
    return Recording(tracks, bones={name: bones[name] for name in tracks if name in bones})


def read_mvnx_segments(path: Path) -> Segments:
    """The segments of all measured frames that have orientations."""
    document = MvnxDocument(path, "segment", {"orientation": 4, "position": 3})
    time, orientation, position = [], bytearray(), bytearray()
    rest: dict[str, dict[str, Array]] = {}
    for frame in document.frames():
        if frame.type != "normal":
            rest[frame.type] = frame.elements
        elif "orientation" in frame.elements:
            time.append(frame.time)
            orientation += frame.elements["orientation"].tobytes()
            position += frame.elements.get("position", np.empty(0)).tobytes()
    if not time:
        raise InputError(f"{path} has no frames of MVN's solved body. Export it with Orientation.")
    shape = len(time), len(document.labels)
    positions, orientations = np.frombuffer(position), np.frombuffer(orientation).reshape(*shape, 4)
    if "identity" not in rest and (zero := _t_pose(document.labels, rest)) is not None:
        for part in in_parts(len(time)):
            orientations[part] = quaternion_from_matrix(
                matrix_from_quaternion(orientations[part]) @ inverse(zero)
            )
    return Segments(
        tuple(document.labels),
        np.array(time),
        orientations,
        positions.reshape(*shape, 3) if positions.size == 3 * np.prod(shape) else None,
        rest.get("identity", rest.get("tpose", {})).get("position"),
        tuple(document.sensors or _sensed(document.labels, document.configuration.lower())),
    )


def _t_pose(labels: list[str], rest: dict[str, dict[str, Array]]) -> Array | None:
    """(S, 3, 3) the segments in a T-pose. Before version 4, which has an `identity` frame, zero may be the N-pose.

    The opening frames' names do not tell reliably how the arms are held, but their positions do.
    """
    frame = next((rest[kind] for kind in ("tpose", "npose") if "orientation" in rest.get(kind, {})), None)
    if frame is None:
        return None
    pose, places = (
        matrix_from_quaternion(frame["orientation"]),
        dict(zip(labels, frame.get("position", ()), strict=False)),
    )
    for side, outward in (("Left", 1), ("Right", -1)):
        arm = [side + part for part in ("UpperArm", "ForeArm", "Hand")]
        rows = [labels.index(name) for name in arm if name in labels]
        if arm[0] in places and arm[1] in places:
            x, y, z = places[arm[1]] - places[arm[0]]
            hangs = -z > np.hypot(x, y)
        else:
            hangs = frame is rest.get("npose")
        if hangs:
            pose[rows] = about_axis(0, outward * np.pi / 2) @ pose[rows]
    return pose


def _sensed(labels: list[str], configuration: str) -> list[str]:
    absent: tuple[str, ...] = ("Hand",) if "nohands" in configuration else ()
    if configuration.startswith("lowerbody"):
        absent = ("Head", "Shoulder", "Arm", "Hand", *(() if "plus" in configuration else ("T8",)))
    elif configuration.startswith("upperbody"):
        absent += ("Leg", "Foot")
    return [label for label in labels if not label.endswith(absent)]
