"""The body that MVN itself solved for, as an MVNX holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.mvnx_document import MvnxDocument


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

    def bone(self, label: str) -> Array:
        """(T, 4) world_from_bone of one segment, for a bone with SMPL's axes."""
        world_from_segment = matrix_from_quaternion(self.orientation[:, self.labels.index(label)])
        return quaternion_from_matrix(world_from_segment @ ROS_FROM_SMPL)


def read_mvnx_segments(path: Path) -> Segments:
    """The segments of all measured frames that have orientations."""
    document = MvnxDocument(path, "segment", {"orientation": 4, "position": 3})
    time, orientation, position = [], bytearray(), bytearray()
    rest: dict[str, Array | None] = {}
    for frame in document.frames():
        if frame.type != "normal":
            rest[frame.type] = frame.elements.get("position")
        elif "orientation" in frame.elements:
            time.append(frame.time)
            orientation += frame.elements["orientation"].tobytes()
            position += frame.elements.get("position", np.empty(0)).tobytes()
    if not time:
        raise InputError(f"{path} has no frames of MVN's solved body. Export it with Orientation.")
    shape = len(time), len(document.labels)
    positions = np.frombuffer(position)
    return Segments(
        tuple(document.labels),
        np.array(time),
        np.frombuffer(orientation).reshape(*shape, 4),
        positions.reshape(*shape, 3) if positions.size == 3 * np.prod(shape) else None,
        rest.get("identity", rest.get("tpose")),
    )
