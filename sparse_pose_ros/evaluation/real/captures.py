"""Sensors that are calibrated by their reference, with no calibration pose: the data sets' and an MVNX's."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import about_axis, matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.benchmark import clip_rng
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.paper_conditions import camera_noise
from sparse_pose_ros.evaluation.real.pairing import Pair, Timing, pair_up
from sparse_pose_ros.formats.data_sets.capture import Capture, on_bone, without_blanks
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.sensing.calibration.solve import fit_mountings, on_the_bones
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Keypoints, Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.stages.conventions import standardise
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
