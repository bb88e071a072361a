"""Recordings to test with, and ways of spoiling them."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.rotations import angle_between
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording, Sample
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
WALK_SETUP = EXAMPLES / "walk_17_sensors.yaml"
_ID_ENDS = "2d 29 2a 27 30 33 2e 26 34 2c 2b 28 23 31 24 25 2f"
WHOLE_SUIT = Setup(
    sensors={name: SensorSettings(end) for name, end in zip(SITES, _ID_ENDS.split(), strict=True)}
)


@cache
def routine(seconds=8):
    """The start of the demo: three seconds of T-pose, then reaching."""
    motion = demo_routine()
    end = round(seconds * motion.rate) + 1
    return replace(motion, poses=motion.poses[:end], trans=motion.trans[:end])


def demo(seconds=8, **options):
    return simulate(routine(seconds), **options)


@cache
def real_walk(data):
    return read_recording(data / "imu" / "walk_17_sensors", read_setup(WALK_SETUP))


def changed(recording, change, sensors=None):
    """A recording with `change(track)` in place of the given sensors' tracks, by default all."""
    tracks = recording.tracks
    return Recording(
        {name: change(track) if name in (sensors or tracks) else track for name, track in tracks.items()}
    )


def rotation_of(track):
    return Rotation.from_quat(track.orientation[:, [1, 2, 3, 0]])


def with_rotation(track, rotation):
    return replace(track, orientation=rotation.as_quat()[:, [3, 0, 1, 2]])


def turned(track, degrees):
    """The same sensor in a world that is turned about the vertical."""
    return with_rotation(track, Rotation.from_euler("z", degrees, degrees=True) * rotation_of(track))


def remounted(track, turn):
    """The same sensor strapped on another way."""
    vectors = {name: turn.inv().apply(getattr(track, name)) for name in ("acceleration", "angular_velocity")}
    return replace(with_rotation(track, rotation_of(track) * turn), **vectors)


def samples_of(recording):
    """All samples in the order of time."""
    samples = []
    for name, track in recording.tracks.items():
        signals = (track.orientation, track.acceleration, track.angular_velocity, track.magnetic_field)
        samples += [
            Sample(name, time, *(None if signal is None else signal[row].astype(float) for signal in signals))
            for row, time in enumerate(track.time.tolist())
        ]
    return sorted(samples, key=lambda sample: sample.time)


def poses_of(recording, setup=None, estimator="stream"):
    plugin = load_estimator(estimator)
    prepared = prepare(recording, plugin.needs, setup or Setup())
    return estimate_poses(plugin, prepared.frames, start=prepared.start)


def degrees_apart(a, b):
    """(T, 15) between two sets of rotations."""
    return np.degrees(angle_between(np.asarray(a, dtype=float), np.asarray(b, dtype=float)))
