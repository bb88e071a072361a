"""The `recording` source: a file of samples, played in real time."""

import time
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.interface import Event, Source

LOOP_GAP = 1.0
"""Seconds of silence between laps. The pose jumps at the seam, so estimators must start afresh there."""


class Replay(Source):
    """Plays a recording once or in a loop. However late `read` is called, every sample keeps its time."""

    prerecorded = True

    def __init__(self, setup: Setup, path: str | Path = "", loop: bool = False) -> None:
        if not isinstance(path, str | Path) or not path:
            raise InputError("The source 'recording' needs the option 'path': the file or folder to play.")
        self._path, self._loop = Path(path).expanduser(), loop
        recording = read_recording(self._path, setup)
        self.sensors = tuple(recording.tracks)
        self._tracks, self._keypoints = list(recording.tracks.items()), recording.keypoints

        # One timeline of all tracks, and of the keypoints as a last track.
        times = [track.time for _, track in self._tracks] + [np.array([k.time for k in self._keypoints])]
        merged = np.concatenate(times)
        if not len(merged):
            raise InputError(f"{self._path} holds no samples.")
        self._track_starts = np.cumsum([0] + [len(track) for track in times])
        self._order = np.argsort(merged, kind="stable")
        self._elapsed = merged[self._order] - merged.min()
        self._lap_start: float | None = None
        self._next = 0

    def read(self, timeout: float) -> list[Event]:
        if self.finished:
            time.sleep(timeout)
            return []
        if self._lap_start is None:
            self._lap_start = time.monotonic()
        start, first = self._lap_start, self._next
        time.sleep(max(0.0, min(timeout, start + self._elapsed[first] - time.monotonic())))
        self._next = max(first, int(np.searchsorted(self._elapsed, time.monotonic() - start, side="right")))
        events = [
            self._event(self._order[i], start + float(self._elapsed[i])) for i in range(first, self._next)
        ]
        if self._next == len(self._order):
            self.finished = not self._loop
            if self._loop:
                self._lap_start, self._next = start + float(self._elapsed[-1]) + LOOP_GAP, 0
        return events

    def status(self) -> dict[str, str]:
        played = self._elapsed[max(self._next - 1, 0)]
        return {"recording": str(self._path), "played": f"{played:.1f} of {self._elapsed[-1]:.1f} s"}

    def _event(self, index: int, stamp: float) -> Event:
        """The entry at `index` of all tracks laid end to end."""
        owner = int(np.searchsorted(self._track_starts, index, side="right")) - 1
        row = index - self._track_starts[owner]
        if owner == len(self._tracks):
            return Keypoints(stamp, self._keypoints[row].positions.copy())
        sensor, track = self._tracks[owner]
        signals = (track.orientation, track.acceleration, track.angular_velocity, track.magnetic_field)
        return Sample(sensor, stamp, *(_reading(signal, row) for signal in signals))


def _reading(signal: Array | None, row: int) -> Array | None:
    """A track marks a missing reading with NaN, and a sample with None."""
    return None if signal is None or np.isnan(signal[row]).all() else signal[row].astype(float)
