"""A whole recording to frames, through the stages that `pipeline.py` applies sample by sample."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration import words
from sparse_pose_ros.sensing.calibration.recording import Outcome, calibrate_from_pose, check_given
from sparse_pose_ros.sensing.calibration.solve import Calibration, NoPoseError, fitted_to_bones, on_the_bones
from sparse_pose_ros.sensing.checks import examine, judge_clocks, judge_gyro_units
from sparse_pose_ros.sensing.frame import Frames, Needs, as_raw, joined_frames
from sparse_pose_ros.sensing.framing import Framer
from sparse_pose_ros.sensing.readings import as_meant
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.verdict import Verdict, can_be_mended, fitted, refusal
from sparse_pose_ros.sensing.whole_tracks import Warn, align_recording

KEYPOINTS_ALONE = "For keypoints alone, use --estimator videonet."
_CHUNK = 4096
_CLEARLY_BETTER = 3.0
_log = logging.getLogger(__name__)


@dataclass
class Prepared:
    """A recording, ready for an estimator."""

    frames: Frames
    """All of them, those before the calibration too."""
    calibration: Calibration | None
    start: int
    """The first frame that the live graph would have given."""
    origin: str = ""
    """Which pose the calibration was taken from, in words; empty if it was given."""
    score: float | None = None
    """How well the calibration fits the movement, if there was enough to tell."""

    @property
    def sigma(self) -> float:
        """As in `Calibration`."""
        return self.calibration.sigma if self.calibration else 0.0


def frames_of(recording: Recording, needs: Needs, setup: Setup) -> Frames:
    """The calibrated frames of a recording."""
    return prepare(recording, needs, setup).frames


def prepare(
    recording: Recording,
    needs: Needs,
    setup: Setup,
    calibration: Calibration | None = None,
    skip_bad: bool = False,
    *,
    calibration_time: float | None = None,
    mend_settings: bool = False,
    warn: Warn = _log.warning,
) -> Prepared:
    """Check, align and calibrate. Doubts and corrections go to `warn`; what cannot be right raises InputError.

    Every sensor of the recording that the estimator can use is used. `calibration_time` is when the pose was
    held, in seconds from the recording's start. Data that contradicts its settings is refused or,
    with `mend_settings`, is read with the settings that fit it.
    """
    if needs.sensed != needs:
        again = partial(
            prepare,
            recording,
            setup=setup,
            calibration=calibration,
            skip_bad=skip_bad,
            calibration_time=calibration_time,
            mend_settings=mend_settings,
            warn=warn,
        )
        try:
            prepared = again(needs.sensed)
        except NoPoseError as error:
            warn(f"The sensors' axes are taken for their bones'. {error}")
            return again(needs.in_sensor_axes)
        return replace(prepared, frames=as_raw(prepared.frames))
    calibration = calibration if needs.calibrated else None
    sensors = _sensors_to_use(recording, needs, calibration, warn)
    recording = replace(recording, tracks={name: recording.tracks[name] for name in sensors})
    verdicts = examine_recording(recording, needs, setup)
    if mend_settings and can_be_mended(verdicts):
        warn(f"The data contradicts the set-up, and is read with the settings below.\n{refusal(verdicts)}")
        setup = fitted(setup, verdicts)
        verdicts = examine_recording(recording, needs, setup)
    recording = replace(recording, tracks=_as_meant(recording, setup))
    aligned = align_recording(recording, needs, setup, verdicts, skip_bad, warn)
    if not needs.calibrated:
        return Prepared(_frames(aligned, needs, None), None, 0)

    outcome = _calibrate(aligned, recording, needs, setup, calibration, calibration_time)
    covered = outcome.calibration.sites_of(aligned.sensors)
    for name in sorted({*aligned.sensors} - {*covered}):
        warn(f"{name} is left out: it gave nothing during the calibration pose.")
    for warning in outcome.warnings:
        warn(warning)
    frames = _frames(aligned.of(covered), needs, outcome.calibration)
    if outcome.doubted_from < np.inf:
        frames.doubted = frames.time >= outcome.doubted_from
    start = int(np.searchsorted(frames.time, outcome.time))
    return Prepared(frames, outcome.calibration, start, outcome.origin, outcome.score)


def examine_recording(recording: Recording, needs: Needs, setup: Setup) -> dict[str, Verdict]:
    """Whether each sensor's data fits its settings.

    An upside-down world and a negated accelerometer look alike to one sensor. But the wrong one of the two
    shows the wearer's mirror image, which does not fit the sensors' names.
    """
    tracks = _as_meant(recording, setup)
    verdicts = {name: examine(track, setup.sensor(name)) for name, track in tracks.items()}
    judge_clocks(tracks, verdicts)
    judge_gyro_units(verdicts)
    if not any(verdict.rival for verdict in verdicts.values()) or not can_be_mended(verdicts):
        return verdicts
    readings = [
        {name: replace(verdict, rival=None) for name, verdict in verdicts.items()},
        {name: verdict.rival or verdict for name, verdict in verdicts.items()},
    ]
    try:
        first, second = (
            prepare(recording, needs, fitted(setup, each), skip_bad=True, warn=lambda _: None).score
            for each in readings
        )
    except InputError:
        return verdicts
    if first is None or second is None or abs(first - second) < _CLEARLY_BETTER:
        return verdicts
    return readings[second > first]


def _as_meant(recording: Recording, setup: Setup) -> dict[str, Track]:
    return {name: as_meant(track, setup.sensor(name)) for name, track in recording.tracks.items()}


def _sensors_to_use(
    recording: Recording, needs: Needs, saved: Calibration | None, warn: Warn
) -> tuple[str, ...]:
    if "keypoints" in needs.signals and not recording.keypoints:
        raise InputError("This estimator needs keypoints, and the recording has none.")
    if needs.sensors and recording.keypoints and not recording.tracks:
        raise InputError(f"The recording has no sensor. {KEYPOINTS_ALONE}")
    try:
        sensors = needs.choose(recording.tracks)
    except InputError as error:
        has = ", ".join(recording.tracks) or "no sensor"
        raise InputError(
            f"{error}. The recording has {has}. A set-up YAML can say which sensor is where."
        ) from None
    if saved is None or not (uncovered := [name for name in sensors if name not in saved.sites_of(sensors)]):
        return sensors
    message = f"The saved calibration does not cover {', '.join(uncovered)}"
    try:
        sensors = needs.choose(saved.sites_of(sensors))
    except InputError:
        raise InputError(f"{message}.") from None
    warn(f"{message}, so only the other sensors are used.")
    return sensors


def _calibrate(
    aligned: Aligned,
    recording: Recording,
    needs: Needs,
    setup: Setup,
    saved: Calibration | None,
    at: float | None,
) -> Outcome:
    settings = setup.calibration
    if saved:
        outcome = check_given(aligned, needs.rate, saved)
        if doubt := saved.doubt or (saved.unconfirmed and words.returned(list(saved.unconfirmed))):
            outcome.warnings.insert(0, words.saved(doubt))
        return outcome
    if settings.pose == "none":
        return check_given(aligned, needs.rate, on_the_bones(aligned.sensors))
    left_to_us = settings.pose == "auto" and at is None and not settings.two_poses
    if left_to_us and (known := fitted_to_bones(aligned, recording.bones)):
        return check_given(aligned, needs.rate, known, "Calibrated from the recording's own segments.")

    def check(window: Aligned) -> None:
        verdicts = {}
        for name in window.sensors:
            track = recording.tracks[name]
            still = track.part(slice(*np.searchsorted(track.time, window.time[[0, -1]])))
            verdicts[name] = examine(still, setup.sensor(name))
        if any(verdict.errors for verdict in verdicts.values()):
            raise InputError(refusal(verdicts))

    own_headings = any(_has_own_heading(recording.tracks[name]) for name in aligned.sensors)
    return calibrate_from_pose(aligned, needs, settings, check, own_headings, at)


def _has_own_heading(track: Track) -> bool:
    return track.orientation is None and (
        track.magnetic_field is None or not np.nan_to_num(track.magnetic_field).any()
    )


def _frames(aligned: Aligned, needs: Needs, calibration: Calibration | None) -> Frames:
    """In chunks and as float32, so that an hour's frames fit in little memory."""
    framer, parts = Framer(needs, aligned.sensors, calibration), []
    for start in range(0, len(aligned.time), _CHUNK):
        part = framer.frames(aligned.part(slice(start, start + _CHUNK)))
        for name in ("world_from_root", "orientation", "acceleration", "angular_velocity"):
            setattr(part, name, getattr(part, name).astype(np.float32))
        parts.append(part)
    return joined_frames(parts)
