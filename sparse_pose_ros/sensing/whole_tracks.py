"""The tracks of a recording, checked and aligned: what `Channel` and `Aligner` do live, on whole arrays."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import (
    LONGEST_INTERPOLATION_S,
    Aligned,
    align_keypoints,
    align_track,
    ticks_near,
)
from sparse_pose_ros.sensing.channel import FROZEN_SECONDS, FreezeWatch, StickWatch
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.health import Fault
from sparse_pose_ros.sensing.readings import ACCELERATION, BLANK, QUATERNION, WARM_UP_S, RowMaker, standardise
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.verdict import Verdict, refusal

MOST_BAD_QUATERNIONS = 0.02
"""The share of a sensor's samples. Beyond it the cause is likely a wrong column or driver, not a glitch."""
_SETTLING_SECONDS, _MOVING_RADIANS_PER_SECOND = 6.0, 0.3
_CHUNK = 4096

Warn = Callable[[str], None]


def align_recording(
    recording: Recording,
    needs: Needs,
    setup: Setup,
    verdicts: Mapping[str, Verdict],
    skip_bad: bool,
    warn: Warn,
) -> Aligned:
    """All of the recording's sensors, at the ticks that have a root.

    Where the estimator's usual sensors are all there, any further one that cannot be used is left out.
    """
    tracks = recording.tracks
    spare = tracks.keys() - set(needs.sensors) if tracks.keys() >= set(needs.sensors) else set()
    roots = [name for name in needs.roots if name in tracks and name not in spare]
    # A root's rows are made first, since its times set the ticks.
    made = {name: _rows_of(name, tracks[name], needs, setup, skip_bad, warn) for name in roots[:1]}
    first = made[roots[0]][0] if roots else np.array([seen.time for seen in recording.keypoints])
    others = [tracks[name].time for name in needs.roots if name in tracks and name not in made]
    ticks = ticks_near(
        np.unique(np.concatenate([first, *(time[time > first[0]] for time in others)])), needs.rate
    )

    shape = len(ticks), len(tracks)
    aligned = Aligned(
        tuple(tracks), ticks.copy(), np.zeros((*shape, len(BLANK))), np.zeros(shape, dtype=bool)
    )
    used = []
    for index, (name, track) in enumerate(tracks.items()):
        try:
            time, rows = (
                made.pop(name) if name in made else _rows_of(name, track, needs, setup, skip_bad, warn)
            )
            exact, aligned.rows[:, index], aligned.valid[:, index] = align_track(
                time, rows, ticks, needs.rate
            )
            if not any(verdicts[each].errors for each in (name, *roots[:1])):
                _require_overlap(name, time, ticks, aligned.valid[:, index])
            if name in spare and (message := refusal({name: verdicts[name]})):
                raise InputError(message)
        except InputError as error:
            if name not in spare:
                raise
            warn(f"{name} is left out. {error}")
            continue
        if name in roots[:1]:
            aligned.time = exact
        used.append(name)
    if message := refusal({name: verdicts[name] for name in used}):
        raise InputError(message)

    aligned = aligned.of(tuple(used))
    for index, name in enumerate(used):
        _invalidate_frozen(aligned.rows[:, index], aligned.valid[:, index], needs)
        for warning in verdicts[name].warnings:
            warn(f"{name}: {warning}.")
        if (lost := (~aligned.valid[:, index]).sum() / needs.rate) > 0.5:
            warn(f"{name} is silent or frozen for {lost:.1f} s in all.")
    if "keypoints" in needs.signals:
        aligned.keypoints = align_keypoints(recording.keypoints, ticks)
    return aligned.with_any([name for name in needs.roots if name in used])


def _rows_of(
    sensor: str, track: Track, needs: Needs, setup: Setup, skip_bad: bool, warn: Warn
) -> tuple[Array, Array]:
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
            warn(f"{fault.sentence(sensor)} {where}; they are treated as gaps.")
        bad |= faulty
    bad[1:] |= np.diff(track.time) <= 0
    if (~bad).sum() < 2:
        raise InputError(f"{sensor} has fewer than two usable samples.")
    track = track.part(~bad) if bad.any() else track
    if (step := float(np.median(np.diff(track.time)))) > LONGEST_INTERPOLATION_S:
        raise InputError(f"{sensor}'s samples lie {step:.4g} s apart, which is too far. Is time in seconds?")
    if needs.calibrated and track.orientation is None:
        _settle(maker, track, needs, setup.sensor(sensor))
    return track.time, maker.rows(track, needs)


def _settle(maker: RowMaker, track: Track, needs: Needs, settings: SensorSettings) -> None:
    """A filter that starts in mid-movement is slow to find the vertical, so it first gets the opening backward."""
    opening = track.part(slice(int(np.searchsorted(track.time, track.time[0] + _SETTLING_SECONDS)), 0, -1))
    rates = standardise(track.part(track.time < track.time[0] + WARM_UP_S), settings).angular_velocity
    assert rates is not None and opening.angular_velocity is not None
    if len(opening.time) > 1 and np.linalg.norm(rates, axis=1).mean() > _MOVING_RADIANS_PER_SECOND:
        maker.rows(
            replace(
                opening, time=2 * track.time[0] - opening.time, angular_velocity=-opening.angular_velocity
            ),
            needs,
        )


def _require_overlap(sensor: str, time: Array, ticks: Array, valid: Array) -> None:
    if not valid.any():
        raise InputError(
            f"{sensor} runs from {time[0]:.2f} to {time[-1]:.2f} s, and the root sensor from "
            f"{ticks[0]:.2f} to {ticks[-1]:.2f} s: their clocks are unrelated."
        )


def _invalidate_frozen(rows: Array, valid: Array, needs: Needs) -> None:
    """Clear one sensor's `valid` (T,) where its `rows` (T, 10) are frozen or stuck."""
    freezing, sticking, present = FreezeWatch(), StickWatch(), np.flatnonzero(valid)
    repeats = np.abs(np.diff(rows[:, QUATERNION], axis=0)).max(axis=1) < 1e-9
    may_stick = needs.calibrated and repeats.sum() > FROZEN_SECONDS * needs.rate
    for start in range(0, len(present), _CHUNK):
        ticks = present[start : start + _CHUNK]
        readings = rows[ticks, ACCELERATION].tolist()
        valid[ticks] = [not freezing.update(reading, needs.rate) for reading in readings]
        if may_stick:
            both = zip(rows[ticks, QUATERNION].tolist(), readings, strict=True)
            valid[ticks] &= [not sticking.update(*row, needs.rate) for row in both]
