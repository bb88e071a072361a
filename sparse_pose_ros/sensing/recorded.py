"""A whole recording to frames, through the same stages that `live.py` applies sample by sample."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.procedure import Procedure, Request
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.diagnosis.body_checks import body_warnings
from sparse_pose_ros.sensing.diagnosis.checks import Verdict, examine, refusal
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.stages import readings as rows
from sparse_pose_ros.sensing.stages.alignment import (
    LONGEST_GAP,
    Aligned,
    align_keypoints,
    align_track,
    ticks_near,
)
from sparse_pose_ros.sensing.stages.conventions import standardise
from sparse_pose_ros.sensing.stages.framing import Framer, reference_of
from sparse_pose_ros.sensing.stages.freezing import FreezeWatch
from sparse_pose_ros.sensing.stages.fusion import Fusion, warm_up_period

NO_COMPASS = "has neither orientation nor magnetometer, so its heading is its own: set calibration.two_poses"
_CHUNK = 4096
_JUDGED_SECONDS = 120
_log = logging.getLogger(__name__)


@dataclass
class Prepared:
    """A recording, ready for an estimator."""

    frames: Frames
    """All of them, those before the calibration too."""
    calibration: Calibration | None
    start: int
    """The first frame that the live graph would have given."""


def frames_of(recording: Recording, needs: Needs, setup: Setup) -> Frames:
    """The calibrated frames of a recording."""
    return prepare(recording, needs, setup).frames


def prepare(
    recording: Recording,
    needs: Needs,
    setup: Setup,
    calibration: Calibration | None = None,
    skip_bad: bool = False,
) -> Prepared:
    """Check, align and calibrate. Doubts are logged as warnings; what cannot be right raises InputError."""
    _require_signals(recording, needs)
    verdicts = {name: examine(recording.tracks[name], setup.sensor(name)) for name in needs.sensors}
    aligned = _align(recording, needs, setup, skip_bad, verdicts)
    start = 0
    if not needs.calibrated:
        calibration = None
    elif calibration is None:
        calibration, start = _calibrate(aligned, recording, needs, setup)
    elif missing := [sensor for sensor in needs.sensors if sensor not in calibration.heading]:
        raise InputError(f"The saved calibration does not cover {', '.join(missing)}.")
    frames = _frames(aligned, needs, calibration)
    for warning in body_warnings(
        frames.part(slice(start, start + round(_JUDGED_SECONDS * needs.rate))), needs
    ):
        _log.warning(warning)
    return Prepared(frames, calibration, start)


def select(track: Track, index: Array | slice) -> Track:
    """Some of a track's readings."""
    signals = (track.orientation, track.acceleration, track.angular_velocity, track.magnetic_field)
    return Track(track.time[index], *(None if values is None else values[index] for values in signals))


def standard_track(
    sensor: str, track: Track, settings: SensorSettings, needs: Needs, skip_bad: bool
) -> Track:
    """A track's usable readings as REP-145 has them, with an orientation if the estimator needs one."""
    bad = np.zeros(len(track.time), dtype=bool)
    oriented = needs.calibrated and track.orientation is not None
    vectors = {
        "acceleration": track.acceleration,
        "angular velocity": None if oriented else track.angular_velocity,
    }
    signals = [values for values in (track.orientation, *vectors.values()) if values is not None]
    blank = np.logical_and.reduce(
        [np.isnan(values).all(axis=1) for values in signals]
    )  # A magnetometer's row.
    tests = {
        f"a NaN or absurd {name}": rows.unusable_vectors(v) for name, v in vectors.items() if v is not None
    }
    if oriented:
        tests = {"a NaN or zero quaternion": rows.unusable_quaternions(track.orientation)} | tests  # type: ignore[arg-type]
    for fault, faulty in tests.items():
        if (new := np.flatnonzero(faulty & ~bad & ~blank)).size:
            first = track.time[new[0]]
            message = f"{sensor} has {fault} in {len(new)} of {len(bad)} samples, first at time {first:.3f}"
            if "quaternion" in fault and not skip_bad:
                raise InputError(f"{message}. To treat them as gaps, pass --skip-bad-samples.")
            _log.warning("%s; they are treated as gaps.", message)
        bad |= faulty
    bad[1:] |= np.diff(track.time) <= 0
    if (~bad).sum() < 2:
        raise InputError(f"{sensor} has fewer than two usable samples.")
    return standardise(sensor, select(track, ~bad) if bad.any() else track, settings)


def _require_signals(recording: Recording, needs: Needs) -> None:
    if missing := [sensor for sensor in needs.sensors if sensor not in recording.tracks]:
        raise InputError(
            f"The recording has no sensor {', '.join(missing)}; it has {', '.join(recording.tracks) or 'none'}. "
            "A set-up YAML can say which sensor is where."
        )
    if "keypoints" in needs.signals and not recording.keypoints:
        raise InputError("This estimator needs keypoints, and the recording has none.")
    for sensor in needs.sensors:
        if lacking := rows.lacks(recording.tracks[sensor], needs):
            raise InputError(f"{sensor} does not give what the estimator needs: {lacking}.")


def _align(
    recording: Recording, needs: Needs, setup: Setup, skip_bad: bool, verdicts: dict[str, Verdict]
) -> Aligned:
    if not needs.sensors:
        ticks = ticks_near(np.array([seen.time for seen in recording.keypoints]), needs.rate)
        none = np.zeros((len(ticks), 0), dtype=bool)
        return Aligned(
            ticks, np.zeros((*none.shape, len(rows.BLANK))), none, align_keypoints(recording.keypoints, ticks)
        )
    reference = needs.sensors.index(reference_of(needs))
    for index in sorted(range(len(needs.sensors)), key=lambda index: index != reference):
        sensor = needs.sensors[index]
        track = _fused(
            sensor,
            standard_track(sensor, recording.tracks[sensor], setup.sensor(sensor), needs, skip_bad),
            needs,
            setup,
        )
        if index == reference:
            ticks = ticks_near(track.time, needs.rate)
            valid = np.zeros((len(ticks), len(needs.sensors)), dtype=bool)
            aligned = Aligned(ticks.copy(), np.zeros((*valid.shape, len(rows.BLANK))), valid)
        time, aligned.rows[:, index], valid[:, index] = align_track(
            track.time, rows.rows_of(track, needs.calibrated), ticks, needs.rate
        )
        if index == reference:
            aligned.time = time
        _require_coverage(sensor, track, ticks, valid[:, index])
    if message := refusal(verdicts):
        raise InputError(message)
    frozen = FreezeWatch(len(needs.sensors), needs.rate)
    for at in range(0, len(ticks), _CHUNK):
        frozen.invalidate(aligned.rows[at : at + _CHUNK], valid[at : at + _CHUNK])
    for index, sensor in enumerate(needs.sensors):
        for warning in verdicts[sensor].warnings:
            _log.warning("%s: %s.", sensor, warning)
        if (lost := (~valid[:, index]).sum() / needs.rate) > 0.5:
            _log.warning("%s is silent or frozen for %.1f s in all.", sensor, lost)
    keep = slice(None) if valid[:, reference].all() else valid[:, reference].copy()
    keypoints = align_keypoints(recording.keypoints, ticks)[keep] if "keypoints" in needs.signals else None
    return Aligned(aligned.time[keep], aligned.rows[keep], valid[keep], keypoints)


def _fused(sensor: str, track: Track, needs: Needs, setup: Setup) -> Track:
    if track.orientation is not None or not needs.calibrated:
        return track
    fusion = Fusion(warm_up_period(track.time))
    track = replace(track, orientation=fusion.update(track))
    if not fusion.has_compass and not setup.calibration.two_poses:
        _log.warning("%s %s.", sensor, NO_COMPASS)
    return track


def _require_coverage(sensor: str, track: Track, ticks: Array, valid: Array) -> None:
    if (step := float(np.median(np.diff(track.time)))) > LONGEST_GAP:
        raise InputError(f"{sensor}'s samples lie {step:.4g} s apart, which is too far. Is time in seconds?")
    if not valid.any():
        raise InputError(
            f"{sensor} runs from {track.time[0]:.2f} to {track.time[-1]:.2f} s, and the pelvis from "
            f"{ticks[0]:.2f} to {ticks[-1]:.2f} s: their clocks are unrelated."
        )


def _calibrate(aligned: Aligned, recording: Recording, needs: Needs, setup: Setup) -> tuple[Calibration, int]:
    def check(start: float, stop: float) -> None:
        tracks = {sensor: recording.tracks[sensor] for sensor in needs.sensors}
        still = {
            name: select(track, slice(*np.searchsorted(track.time, [start, stop])))
            for name, track in tracks.items()
        }
        if message := refusal({name: examine(track, setup.sensor(name)) for name, track in still.items()}):
            raise InputError(message)

    procedure = Procedure(needs, Request(replace(setup.calibration, countdown=0.0)), check)
    for index, time in enumerate(aligned.time.tolist()):
        if calibration := procedure.feed(time, aligned.rows[index], aligned.valid[index]):
            return calibration, index
    raise InputError(procedure.failure)


def _frames(aligned: Aligned, needs: Needs, calibration: Calibration | None) -> Frames:
    count, sensors = aligned.valid.shape
    shapes = ((3, 3), (sensors, 3, 3), (sensors, 3), (sensors, 3))
    arrays = [np.empty((count, *shape), dtype=np.float32) for shape in shapes]
    framer = Framer(needs, calibration)
    for start in range(0, count, _CHUNK):
        at = slice(start, start + _CHUNK)
        part = framer.frames(Aligned(aligned.time[at], aligned.rows[at], aligned.valid[at]))
        for array, values in zip(
            arrays,
            (part.world_from_root, part.orientation, part.acceleration, part.angular_velocity),
            strict=True,
        ):
            array[at] = values
    return Frames(aligned.time, arrays[0], arrays[1], arrays[2], arrays[3], aligned.valid, aligned.keypoints)
