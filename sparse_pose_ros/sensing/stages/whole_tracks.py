"""The tracks of a recording, checked and aligned: what `Channel` and `Aligner` do live, on whole arrays."""

import logging

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.diagnosis.checks import examine, refusal
from sparse_pose_ros.sensing.diagnosis.faults import Fault
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.stages.alignment import (
    LONGEST_INTERPOLATION,
    Aligned,
    align_keypoints,
    align_track,
    ticks_near,
)
from sparse_pose_ros.sensing.stages.freezing import FreezeWatch
from sparse_pose_ros.sensing.stages.readings import ACCELERATION, BLANK, RowMaker

MOST_BAD_QUATERNIONS = 0.05
"""The share of a sensor's samples. Beyond it the cause is likely a wrong column or driver, not a glitch."""
_CHUNK = 4096
_log = logging.getLogger(__name__)


def align_recording(recording: Recording, needs: Needs, setup: Setup, skip_bad: bool) -> Aligned:
    """All of the recording's sensors, at the ticks that have a root.

    Where the estimator's usual sensors are all there, any further one that cannot be used is left out.
    """
    tracks = recording.tracks
    spare = tracks.keys() - set(needs.sensors) if tracks.keys() >= set(needs.sensors) else set()
    roots = [name for name in needs.roots if name in tracks and name not in spare]
    # A root's rows are made first, since its times set the ticks.
    made = {name: _rows_of(name, tracks[name], needs, setup, skip_bad) for name in roots[:1]}
    first = made[roots[0]][0] if roots else np.array([seen.time for seen in recording.keypoints])
    others = [tracks[name].time for name in needs.roots if name in tracks and name not in made]
    ticks = ticks_near(
        np.unique(np.concatenate([first, *(time[time > first[0]] for time in others)])), needs.rate
    )

    shape = len(ticks), len(tracks)
    aligned = Aligned(
        tuple(tracks), ticks.copy(), np.zeros((*shape, len(BLANK))), np.zeros(shape, dtype=bool)
    )
    verdicts, used = {}, []
    for index, (name, track) in enumerate(tracks.items()):
        verdict = examine(track, setup.sensor(name))
        try:
            time, rows = made.pop(name) if name in made else _rows_of(name, track, needs, setup, skip_bad)
            exact, aligned.rows[:, index], aligned.valid[:, index] = align_track(
                time, rows, ticks, needs.rate
            )
            _require_overlap(name, time, ticks, aligned.valid[:, index])
            if name in spare and (message := refusal({name: verdict})):
                raise InputError(message)
        except InputError as error:
            if name not in spare:
                raise
            _log.warning("%s is left out. %s", name, error)
            continue
        if name in roots[:1]:
            aligned.time = exact
        verdicts[name] = verdict
        used.append(name)
    if message := refusal(verdicts):
        raise InputError(message)

    aligned = aligned.of(tuple(used))
    for index, name in enumerate(used):
        _invalidate_frozen(aligned.rows[:, index, ACCELERATION], aligned.valid[:, index], needs.rate)
        for warning in verdicts[name].warnings:
            _log.warning("%s: %s.", name, warning)
        if (lost := (~aligned.valid[:, index]).sum() / needs.rate) > 0.5:
            _log.warning("%s is silent or frozen for %.1f s in all.", name, lost)
    if "keypoints" in needs.signals:
        aligned.keypoints = align_keypoints(recording.keypoints, ticks)
    return aligned.with_any([name for name in needs.roots if name in used])


def _rows_of(sensor: str, track: Track, needs: Needs, setup: Setup, skip_bad: bool) -> tuple[Array, Array]:
    """The times and rows of a track's usable readings."""
    maker = RowMaker(setup.sensor(sensor))
    if fault := maker.missing_signal(track, needs):
        raise InputError(f"{fault.sentence(sensor)}.")
    signals = [
        each for each in (track.orientation, track.acceleration, track.angular_velocity) if each is not None
    ]
    only_magnetic = np.logical_and.reduce([np.isnan(values).all(axis=1) for values in signals])
    bad = np.zeros(len(track.time), dtype=bool)
    for fault, faulty in maker.bad_values(track, needs).items():
        if (new := np.flatnonzero(faulty & ~bad & ~only_magnetic)).size:
            where = f"in {len(new)} of {len(bad)} samples, first at time {track.time[new[0]]:.3f}"
            if fault is Fault.BAD_QUATERNION and len(new) > MOST_BAD_QUATERNIONS * len(bad) and not skip_bad:
                raise InputError(
                    f"{fault.sentence(sensor)} {where}. To treat them as gaps, pass --skip-bad-samples."
                )
            _log.warning("%s %s; they are treated as gaps.", fault.sentence(sensor), where)
        bad |= faulty
    bad[1:] |= np.diff(track.time) <= 0
    if (~bad).sum() < 2:
        raise InputError(f"{sensor} has fewer than two usable samples.")
    track = track.part(~bad) if bad.any() else track
    if (step := float(np.median(np.diff(track.time)))) > LONGEST_INTERPOLATION:
        raise InputError(f"{sensor}'s samples lie {step:.4g} s apart, which is too far. Is time in seconds?")
    rows = maker.rows(track, needs)
    if maker.fusion and not maker.fusion.has_compass and not setup.calibration.two_poses:
        _log.warning("%s.", Fault.NO_COMPASS.sentence(sensor))
    return track.time, rows


def _require_overlap(sensor: str, time: Array, ticks: Array, valid: Array) -> None:
    if not valid.any():
        raise InputError(
            f"{sensor} runs from {time[0]:.2f} to {time[-1]:.2f} s, and the root sensor from "
            f"{ticks[0]:.2f} to {ticks[-1]:.2f} s: their clocks are unrelated."
        )


def _invalidate_frozen(acceleration: Array, valid: Array, rate: float) -> None:
    """Clear one sensor's `valid` (T,) where its `acceleration` (T, 3) is frozen."""
    watch, present = FreezeWatch(), np.flatnonzero(valid)
    for start in range(0, len(present), _CHUNK):
        ticks = present[start : start + _CHUNK]
        valid[ticks] = [not watch.update(reading, rate) for reading in acceleration[ticks].tolist()]
