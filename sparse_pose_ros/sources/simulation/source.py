"""A known motion through simulated sensors: as a recording, or as a source that plays in real time."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    extra_joints_for,
    joint_indices,
    joint_positions,
    local_from_global,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.frame import Needs, sensor_set
from sparse_pose_ros.sensing.samples import Keypoints, Recording, Sample, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.interface import Event, Source
from sparse_pose_ros.sources.simulation.motion import HOLD, from_origin, looped, with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.sensors import (
    Heading,
    Mounting,
    SimulatedCamera,
    SimulatedImu,
    measure,
    shows_wrists,
    worn_for,
)

KEYPOINT_RATE = 30.0
_RATE = 60.0
_BATCH = 2000  # Instants measured at once, which bounds memory.
_LIVE_BATCH = 30
_MAX_BACKLOG_S = 0.5  # Seconds. A reader that stalls for longer misses samples, as it would a device's.
_SOLES = [[JOINTS.index(f"{side}_{part}") for part in ("ankle", "foot")] for side in ("left", "right")]
_PLANTED_SPEED, _PLANTED_HEIGHT = 0.4, 0.2  # m/s, m


def _batches(times: Array) -> list[Array]:
    return np.split(times, range(_BATCH, len(times), _BATCH))


def simulate(
    motion: Motion,
    sensors: Sequence[str] = SIX_SENSORS,
    *,
    rate: float = _RATE,
    seed: int = 0,
    noise: bool = True,
    mounting: Mounting = "worn",
    heading: Heading = "common",
    orientation: bool = True,
    keypoint_rate: float | None = None,
    orientation_only: bool = False,
) -> Recording:
    """What `sensors` record of `motion` at `rate` Hz, on a clock that starts at zero.

    Without `orientation` they give a magnetic field instead, unless `each` has its own heading, which is
    how sensors without a magnetometer behave. With `orientation_only` they give nothing else.
    Keypoints come at `keypoint_rate` Hz, if one is given.
    """
    for value in (rate, rate if keypoint_rate is None else keypoint_rate):
        if not 1 <= value <= 2000:
            raise InputError(f"A simulated rate must be from 1 to 2000 Hz, not {value:g}.")
    if seed < 0:
        raise InputError(f"The seed must be zero or more, not {seed}.")
    imus = [SimulatedImu(name, seed, mounting, heading, noise) for name in sensors]
    if orientation_only and not orientation:
        raise InputError("Simulated sensors cannot be both raw and orientation-only.")
    signals = ["time"] if orientation_only else ["time", "acceleration", "angular_velocity"]
    if orientation or heading != "each":
        signals.append("orientation" if orientation else "magnetic_field")
    parts = [measure(imus, motion, times, times) for times in _batches(motion.times(rate))]
    recording = Recording({})
    for name in sensors:
        columns = {
            signal: np.concatenate([getattr(part[name], signal) for part in parts]) for signal in signals
        }
        recording.tracks[name] = Track(**columns)
    if keypoint_rate is not None:
        camera = SimulatedCamera(seed, noise)
        for times in _batches(motion.times(keypoint_rate)):
            positions, seen = camera.see(motion, times)
            recording.keypoints += map(Keypoints, times[seen].tolist(), positions[seen])
    return recording


def true_poses(motion: Motion, times: Array, sensors: Sequence[str] = SIX_SENSORS) -> Poses:
    """The motion at `times` (N,) as a perfect estimator would give it from these sensors."""
    world_from_bone, position = (values.astype(float) for values in motion.at(times))
    later, later_position = motion.at(times + 1 / _RATE)
    soles = joint_positions(world_from_bone, motion.joints)[:, _SOLES] + position[:, None, None]
    moved = joint_positions(later, motion.joints)[:, _SOLES] + later_position[:, None, None] - soles
    planted = (np.linalg.norm(moved, axis=-1) * _RATE < _PLANTED_SPEED) & (soles[..., 2] < _PLANTED_HEIGHT)
    local = local_from_global(world_from_bone)
    rotations = local[:, ESTIMATED]
    contacts = planted.any(axis=-1).astype(float)
    root = world_from_bone[:, 0]
    poses = Poses(times, rotations, np.zeros_like(rotations), root, position, contacts, motion.joints)
    if names := extra_joints_for(sensors):
        poses.extra_joints, poses.extra_rotations = names, local[:, joint_indices(names)]
        poses.extra_covariance = np.zeros_like(poses.extra_rotations)
    return poses


class Simulation(Source):
    """Plays the demo's routine, or the motion file at `path`, in a loop. It also delivers the true pose.

    The wearer has on the `sensors` that `sensor_set` reads, or else the estimator's usual ones.
    """

    prerecorded = True
    sensors: tuple[str, ...]

    def __init__(
        self,
        setup: Setup,
        path: str | Path | None = None,
        seed: int = 0,
        sensors: str | Sequence[str] = "",
        orientation_only: bool = False,
    ) -> None:
        if seed < 0:
            raise InputError(f"The seed must be zero or more, not {seed}.")
        self._setup, self._seed, self._orientation_only = setup, seed, orientation_only
        self._chosen = sensor_set(sensors) if sensors else ()
        self._given_motion = read_motion(Path(path)) if path else None
        self._camera = SimulatedCamera(seed, noise=True)
        self._start: float | None = None
        self._tick = 0
        self._ready: deque[list[Event]] = deque()  # The events of this tick and the next ones.
        self._wanted: tuple[tuple[str, ...], Mounting, bool] | None = None
        self._wrists: bool | None = None
        self.request(Needs())

    def request(self, needs: Needs) -> None:
        """Wear what `needs` asks for. A sensor's `worn` mounting never changes, so calibrations hold."""
        if (wanted := worn_for(needs, self._chosen)) == self._wanted:
            return
        self._wanted = wanted
        self.sensors, mounting, self._with_keypoints = wanted
        self._imus = [SimulatedImu(name, self._seed, mounting, "common", noise=True) for name in self.sensors]
        if (wrists := shows_wrists(self.sensors)) != self._wrists:
            self._wrists, self._motion = wrists, self._loop(wrists)
        self._ready.clear()

    def read(self, timeout: float) -> list[Event]:
        """The samples of every instant that is due, each instant's followed by its true pose."""
        if self._start is None:
            self._start = time.monotonic()
        late = time.monotonic() - self._start - self._tick / _RATE
        if late > _MAX_BACKLOG_S:
            self._tick += int(late * _RATE)
            self._ready.clear()
        if not self._ready:
            self._prepare(self._start)
        time.sleep(max(0.0, min(timeout, self._start + self._tick / _RATE - time.monotonic())))
        events: list[Event] = []
        while self._start + self._tick / _RATE <= time.monotonic():
            if not self._ready:
                self._prepare(self._start)
            events += self._ready.popleft()
            self._tick += 1
        return events

    def _loop(self, wrists: bool) -> Motion:
        settings = self._setup.calibration
        motion = self._given_motion or demo_routine(settings.asked_pose, wrists=wrists)
        if self._given_motion or settings.two_poses or settings.countdown:
            poses: list[str | Array] = [settings.asked_pose]
            poses += [bow_pose(settings.asked_pose)] if settings.two_poses else []
            motion = looped(with_calibration(motion, poses, hold=HOLD + settings.countdown))
        return from_origin(motion, self._setup.height)

    def _prepare(self, start: float) -> None:
        ticks = self._tick + np.arange(_LIVE_BATCH)
        at = ticks / _RATE % self._motion.duration
        tracks = measure(self._imus, self._motion, at, ticks / _RATE)
        truth = true_poses(self._motion, at, self.sensors)
        truth.time = start + ticks / _RATE
        batch: list[list[Event]] = [[] for _ in ticks]
        stamps = truth.time.tolist()
        if self._with_keypoints:
            positions, seen = self._camera.see(self._motion, at)
            for index in np.flatnonzero(seen & (ticks % round(_RATE / KEYPOINT_RATE) == 0)).tolist():
                batch[index].append(Keypoints(stamps[index], positions[index]))
        for name, track in tracks.items():
            signals: tuple = (track.orientation, track.acceleration, track.angular_velocity)
            signals = signals[:1] if self._orientation_only else signals
            for events, *reading in zip(batch, stamps, *signals, strict=True):
                events.append(Sample(name, *reading))
        for index, events in enumerate(batch):
            events.append(truth[index])
        self._ready.extend(batch)
