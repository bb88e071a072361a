"""Raw readings, with the meanings and units of REP-145."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sparse_pose_ros.body.rotations import Array

GRAVITY = 9.80665


@dataclass(slots=True)
class Sample:
    """One reading of one sensor. A signal that the sensor does not give is None."""

    sensor: str
    time: float
    """Seconds."""
    orientation: Array | None = None
    """(4,) world_from_sensor as (w, x, y, z), in a z-up world."""
    acceleration: Array | None = None
    """(3,) m/s² in the sensor's axes; +g upward at rest."""
    angular_velocity: Array | None = None
    """(3,) rad/s in the sensor's axes."""
    magnetic_field: Array | None = None
    """(3,) in the sensor's axes. Only its direction and relative strength are used."""


@dataclass(slots=True)
class Track:
    """One sensor's readings in rising time: the fields of `Sample` with a leading axis of length N.

    A signal that is never given is None; one that is missing from some readings is NaN there.
    """

    time: Array
    orientation: Array | None = None
    acceleration: Array | None = None
    angular_velocity: Array | None = None
    magnetic_field: Array | None = None


@dataclass(slots=True)
class Keypoints:
    """Joint centres seen by a camera at one instant."""

    time: float
    positions: Array
    """(24, 3) metres in a z-up frame, in the order of JOINTS; NaN where a joint was not seen."""


@dataclass(slots=True)
class Recording:
    """The tracks of several sensors, by sensor name, and any keypoints in rising time."""

    tracks: dict[str, Track]
    keypoints: list[Keypoints] = field(default_factory=list)


def track_of(samples: Sequence[Sample]) -> Track:
    """One sensor's samples as a track, in the order given."""

    def column(name: str, size: int) -> Array | None:
        values = [getattr(sample, name) for sample in samples]
        if all(value is None for value in values):
            return None
        return np.array([[np.nan] * size if value is None else value for value in values], dtype=float)

    vectors = (column(name, 3) for name in ("acceleration", "angular_velocity", "magnetic_field"))
    return Track(np.array([sample.time for sample in samples]), column("orientation", 4), *vectors)
