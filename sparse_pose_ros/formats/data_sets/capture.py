"""What a data set's reader gives: sensors that are calibrated already, beside the true motion."""

from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, quaternion_from_matrix
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.sensing.samples import Track

RATE = 60.0
"""Of both data sets."""


@dataclass
class Capture:
    """One take. Each track has the axes of its bone, and the world and the clock of the reference."""

    tracks: dict[str, Track]
    reference: Reference


def on_bone(track: Track, sensor_from_bone: Array, world_from_own_world: Array) -> Track:
    """The track of a sensor that has the axes of this one's bone, and lives in another world."""
    assert track.orientation is not None
    world_from_bone = world_from_own_world @ matrix_from_quaternion(track.orientation) @ sensor_from_bone
    acceleration, rate = (
        None if vectors is None else vectors @ sensor_from_bone
        for vectors in (track.acceleration, track.angular_velocity)
    )
    return Track(track.time, quaternion_from_matrix(world_from_bone), acceleration, rate)


def without_blanks(track: Track) -> Track:
    """The track without the readings that hold a NaN or a zero quaternion, which thereby become gaps."""
    assert track.orientation is not None
    signals = [track.orientation, track.acceleration, track.angular_velocity]
    kept = np.isfinite(np.hstack([values for values in signals if values is not None])).all(axis=1)
    kept &= track.orientation.any(axis=1)
    return Track(track.time[kept], *(None if values is None else values[kept] for values in signals))
