"""The `recording` source: a file of samples, played in real time."""

import time
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import Keypoints, Sample, events_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.interface import Event, Source

LOOP_GAP_S = 1.0
"""Seconds of silence between laps. The pose jumps at the seam, so estimators must start afresh there."""


class Replay(Source):
    """Plays a recording once or in a loop. However late `read` is called, every sample keeps its time."""

    prerecorded = True

    def __init__(self, setup: Setup, path: str | Path = "", loop: bool = False) -> None:
        if not isinstance(path, str | Path) or not path:
            raise InputError("The source 'recording' needs the option 'path': the file or folder to play.")
        self._path, self._loop = Path(path).expanduser(), loop
        self._recording = recording = read_recording(self._path, setup)
        self.sensors = tuple(recording.tracks)
        ends = [float(end) for track in recording.tracks.values() for end in track.time[[0, -1]]]
        ends += [seen.time for seen in recording.keypoints]
        if not ends:
            raise InputError(f"{self._path} holds no samples.")
        self._first, self._duration = min(ends), max(ends) - min(ends)
        self._lap_start: float | None = None
        self._played = 0.0
        self._next: Sample | Keypoints | None
        self._rewind()

    def read(self, timeout: float) -> list[Event]:
        if self._next is None:
            time.sleep(timeout)
            return []
        if self._lap_start is None:
            self._lap_start = time.monotonic()
        start = self._lap_start
        time.sleep(max(0.0, min(timeout, start + self._next.time - self._first - time.monotonic())))
        events: list[Event] = []
        due = time.monotonic() - start
        while self._next is not None and self._next.time - self._first <= due:
            self._played = self._next.time - self._first
            events.append(replace(self._next, time=start + self._played))
            self._next = next(self._events, None)
        if self._next is None:
            self.finished = not self._loop
            if self._loop:
                self._lap_start = start + self._duration + LOOP_GAP_S
                self._rewind()
        return events

    def status(self) -> dict[str, str]:
        return {"recording": str(self._path), "played": f"{self._played:.1f} of {self._duration:.1f} s"}

    def _rewind(self) -> None:
        self._events = events_of(self._recording)
        self._next = next(self._events, None)
