"""Raw readings, with the meanings and units of REP-145."""

import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError

GRAVITY = 9.80665
LATEST_KEYPOINTS_S = 0.6
"""Keypoints whose time is further from the sensors' are taken to be on another clock."""
SIGNAL_SIZES = {"orientation": 4, "acceleration": 3, "angular_velocity": 3, "magnetic_field": 3}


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
    own_heading: bool = False
    """True if the orientation's heading is arbitrary, as that of a tracker without a magnetometer is."""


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

    def part(self, index: Array | slice) -> "Track":
        """The readings that a slice or a mask selects."""
        signals = (self.orientation, self.acceleration, self.angular_velocity, self.magnetic_field)
        return Track(self.time[index], *(None if values is None else values[index] for values in signals))


@dataclass(slots=True)
class Keypoints:
    """Joint centres seen by a camera at one instant."""

    time: float
    positions: Array
    """(24, 3) metres in a z-up frame, in the order of JOINTS; NaN where a joint was not seen."""

    def time_near(self, now: float) -> float:
        """Its time if that is on the sensors' clock, which says `now`; otherwise `now`."""
        return self.time if abs(self.time - now) < LATEST_KEYPOINTS_S else now


def tracked_joint(time: float, joint: str, pose: Array, offset: Sequence[float]) -> Keypoints:
    """One joint, from a tracker's `pose` (x, y, z, qx, qy, qz, qw) and its `offset` from the joint in its own axes.

    A pose without an orientation stands for a tracker that has lost its place.
    """
    positions = np.full((len(JOINTS), 3), np.nan)
    if np.isfinite(pose).all() and 0.5 < np.abs(pose[3:]).sum() < 4:
        positions[JOINTS.index(joint)] = pose[:3] - matrix_from_quaternion(np.roll(pose[3:], 1)) @ offset
    return Keypoints(time, positions)


@dataclass(slots=True)
class Recording:
    """The tracks of several sensors, by sensor name, and any keypoints in rising time."""

    tracks: dict[str, Track]
    keypoints: list[Keypoints] = field(default_factory=list)
    bones: dict[str, Track] = field(default_factory=dict)
    """Where the file itself says that each sensor's bone was, as an MVNX does: world_from_bone in SMPL's axes."""

    def only(self, sensors: Collection[str] | None, name: object) -> "Recording":
        """With just these sensors, which must all be there; for None, with all. `name` is for the error."""
        if missing := [sensor for sensor in sensors or () if sensor not in self.tracks]:
            raise InputError(f"{name} has no sensor {', '.join(missing)}; it has {', '.join(self.tracks)}.")
        return replace(self, tracks={each: self.tracks[each] for each in sensors}) if sensors else self


def track_of(samples: Sequence[Sample]) -> Track:
    """One sensor's samples as a track, in the order given."""

    def column(name: str, size: int) -> Array | None:
        values = [getattr(sample, name) for sample in samples]
        if all(value is None for value in values):
            return None
        return np.array([[np.nan] * size if value is None else value for value in values], dtype=float)

    signals = (column(name, size) for name, size in SIGNAL_SIZES.items())
    return Track(np.array([sample.time for sample in samples]), *signals)


def events_of(recording: Recording) -> Iterator[Sample | Keypoints]:
    """A recording's samples and keypoints, one by one in the order of time."""
    samples = (_samples_of(sensor, track) for sensor, track in recording.tracks.items())
    streams: list[Iterable[Sample | Keypoints]] = [recording.keypoints, *samples]
    return heapq.merge(*streams, key=lambda event: event.time)


def _samples_of(sensor: str, track: Track) -> Iterator[Sample]:
    """A track marks a missing reading with NaN, and a sample with None."""
    signals = [getattr(track, name) for name in SIGNAL_SIZES]
    given = [None if values is None else ~np.isnan(values).all(axis=1) for values in signals]
    for row, time in enumerate(track.time):
        orientation, acceleration, angular_velocity, magnetic_field = (
            values[row].astype(float) if present is not None and present[row] else None
            for values, present in zip(signals, given, strict=True)
        )
        yield Sample(sensor, float(time), orientation, acceleration, angular_velocity, magnetic_field)
