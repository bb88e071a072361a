"""Recordings and their references as files: finding those that belong together, and reading them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import about_axis, matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.benchmark import clip_rng
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.paper_conditions import camera_noise
from sparse_pose_ros.evaluation.real.pairing import Pair, Timing, pair_up, timing_of
from sparse_pose_ros.formats.data_sets.capture import Capture, on_bone, without_blanks
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.formats.mvnx_motion import mvnx_contents
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.calibration.solve import fit_mountings, on_the_bones
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.readings import standardise
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Keypoints, Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import small_turn

_FITTED_FRAMES = 2000


def pair_capture(name: str, capture: Capture, needs: Needs, account: str) -> Pair:
    """The capture through the usual front end. `account` says how it was calibrated.

    A gyroscope that it lacks is derived from orientation. Keypoints are the true joints with Shin's noise.
    """
    tracks, reference = capture.tracks, capture.reference
    assert reference.stamps is not None
    start = float(reference.stamps[0])
    if not needs.calibrated:
        needs = needs.in_sensor_axes  # A capture's sensors are on their bones already.
        tracks = {sensor: _with_gyroscope(track) for sensor, track in tracks.items()}
    recording = Recording(tracks)
    if "keypoints" in needs.signals:
        times = reference.motion.times(needs.rate)
        body = Excerpt.of(reference.motion, times)
        points = body.positions() + camera_noise(body.world_from_bone[:, 0], clip_rng(name))
        recording.keypoints = [
            Keypoints(start + time, seen) for time, seen in zip(times, points, strict=True)
        ]
        account += "; keypoints synthesised from the reference"
    try:
        prepared = prepare(recording, needs, Setup(), on_the_bones(list(tracks)))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return pair_up(name, prepared, needs, reference, Timing(start, account))


def fitted_capture(recording: Recording, reference: Reference, setup: Setup) -> Capture:
    """Calibrate sensors by a reference on their clock: a mounting for each, and one heading for all."""
    assert reference.stamps is not None
    tracks, pairs = {}, []
    for sensor, given in recording.tracks.items():
        if given.orientation is None:
            continue
        track = without_blanks(standardise(given, setup.sensor(sensor)))
        assert track.orientation is not None
        some = np.flatnonzero((track.time >= reference.stamps[0]) & (track.time <= reference.stamps[-1]))
        if len(some := some[:: len(some) // _FITTED_FRAMES + 1]) > 1:
            bones = reference.motion.at(track.time[some] - reference.stamps[0])[0][:, SITES[sensor].joint]
            tracks[sensor] = track
            pairs.append((matrix_from_quaternion(track.orientation[some]), bones))
    if not tracks:
        raise InputError("No sensor gives an orientation during the reference motion.")
    mountings, heading = fit_mountings(pairs)
    for sensor, mounting in zip(tracks, mountings, strict=True):
        tracks[sensor] = on_bone(tracks[sensor], mounting, about_axis(2, heading))
    return Capture(tracks, reference)


def _with_gyroscope(track: Track) -> Track:
    if track.angular_velocity is not None or track.orientation is None:
        return track
    bones = matrix_from_quaternion(track.orientation)
    rates = small_turn(bones[:-1], bones[1:]) / np.diff(track.time)[:, None]
    padded = np.concatenate([rates[:1], rates, rates[-1:]])
    return replace(track, angular_velocity=(padded[:-1] + padded[1:]) / 2)


_MOTION_SUFFIXES = (".npz", ".bvh")
_RECORDING_SUFFIXES = (".csv", ".mvnx", ".mcap", ".db3", ".bag", ".sto")


@dataclass(frozen=True)
class PairFiles:
    """A recording and its reference. For an MVNX that is its own reference, they are the same file."""

    recording: Path
    reference: Path


def solved_mvnx_files(folder: Path) -> list[Path]:
    """The MVNX files under a folder that hold MVN's solved body, and have no other motion of their name."""
    files = [file for file in sorted(folder.rglob("*")) if "body" in mvnx_contents(file)]
    return [
        file for file in files if not any(file.with_suffix(other).is_file() for other in _MOTION_SUFFIXES)
    ]


def recording_beside(motion_file: Path) -> Path | None:
    """The recording, a file or a folder of exports, that has this motion file's name.

    An MVNX that has no other is its own, if it holds the sensors' data.
    """
    for suffix in _RECORDING_SUFFIXES:
        for path in (motion_file.with_suffix(suffix), motion_file.with_suffix(suffix.upper())):
            if path.is_file() and path != motion_file:
                return path
    folder = motion_file.with_suffix("")
    if folder.is_dir() and not any(file.suffix.lower() in _MOTION_SUFFIXES for file in folder.rglob("*")):
        return folder
    return motion_file if "sensors" in mvnx_contents(motion_file) else None


def pairs_under(recordings: Path, references: Path) -> tuple[dict[str, PairFiles], list[Path]]:
    """The pairs by name, and the references that have no recording. The two folders may be one."""
    motions = [file for file in sorted(references.rglob("*")) if file.suffix.lower() in _MOTION_SUFFIXES]
    pairs, alone = {}, []
    for reference in (*motions, *solved_mvnx_files(references)):
        name = reference.relative_to(references)
        if recording := recording_beside(recordings / name):
            pairs[name.with_suffix("").as_posix()] = PairFiles(recording, reference)
        else:
            alone.append(reference)
    return pairs, alone


def read_pair(
    files: PairFiles,
    reference: Reference,
    needs: Needs,
    setup: Setup,
    *,
    sensors: Collection[str] | None = None,
    offset: float | None = None,
    by_pose: bool = False,
) -> Pair:
    """The recording, or some of its `sensors`, as an estimator would receive it, beside the reference.

    `offset` is the seconds from the recording's first frame to the reference's. An MVNX that is its own
    reference is calibrated by that reference or, `by_pose`, like any other recording.
    """
    name, own = str(files.recording), files.recording.resolve() == files.reference.resolve()
    recording = read_recording(files.recording, setup).only(sensors, name)
    if own and offset is not None:
        raise InputError(f"{name} is its own reference, so there is no offset to give.")
    if own and not by_pose:
        capture = fitted_capture(recording, reference, setup)
        return pair_capture(name, capture, needs, "paired by stamps, and calibrated by MVN's solved body")
    try:
        prepared = prepare(recording, needs, setup, mend_settings=True)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if offset is None:
        # MVN counts from the start of each file, so its times say nothing about another recording.
        stamps = reference.stamps if own or not mvnx_contents(files.reference) else None
        timing = timing_of(name, prepared.frames, needs, stamps, reference)
    else:
        timing = Timing(float(prepared.frames.time[0]) + offset, f"offset {offset:+.3f} s, as given")
    return pair_up(name, prepared, needs, reference, timing)
