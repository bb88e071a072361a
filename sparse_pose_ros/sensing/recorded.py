"""A whole recording to frames, through the stages that `pipeline.py` applies sample by sample."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.calibration.procedure import Procedure, Request
from sparse_pose_ros.sensing.calibration.solution import Calibration
from sparse_pose_ros.sensing.diagnosis.body_checks import body_warnings
from sparse_pose_ros.sensing.diagnosis.checks import examine, refusal
from sparse_pose_ros.sensing.frame import Frames, Needs, joined_frames
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.conventions import without_ignored
from sparse_pose_ros.sensing.stages.framing import Framer
from sparse_pose_ros.sensing.stages.whole_tracks import align_recording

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
    """Check, align and calibrate. Doubts are logged as warnings; what cannot be right raises InputError.

    Every sensor of the recording that the estimator can use is used.
    """
    calibration = calibration if needs.calibrated else None
    sensors = _sensors_to_use(recording, needs, calibration)
    tracks = {name: without_ignored(recording.tracks[name], setup.sensor(name)) for name in sensors}
    recording = replace(recording, tracks=tracks)
    aligned = align_recording(recording, needs, setup, skip_bad)
    start = 0
    if needs.calibrated and calibration is None:
        calibration, start = _calibrate(aligned, recording, needs, setup)
        covered = aligned.of(tuple(name for name in aligned.sensors if name in calibration.heading))
        for name in sorted({*aligned.sensors} - {*covered.sensors}):
            _log.warning("%s is left out: it gave nothing during the calibration pose.", name)
        aligned = covered
    frames = _frames(aligned, needs, calibration)
    start = int(np.searchsorted(frames.time, aligned.time[start]))
    judged = frames.part(slice(start, start + round(_JUDGED_SECONDS * needs.rate)))
    for warning in body_warnings(judged, needs):
        _log.warning(warning)
    return Prepared(frames, calibration, start)


def _sensors_to_use(recording: Recording, needs: Needs, saved: Calibration | None) -> tuple[str, ...]:
    if "keypoints" in needs.signals and not recording.keypoints:
        raise InputError("This estimator needs keypoints, and the recording has none.")
    try:
        sensors = needs.choose(recording.tracks)
    except InputError as error:
        has = ", ".join(recording.tracks) or "no sensor"
        raise InputError(
            f"{error}. The recording has {has}. A set-up YAML can say which sensor is where."
        ) from None
    if saved is None or not (uncovered := [name for name in sensors if name not in saved.heading]):
        return sensors
    message = f"The saved calibration does not cover {', '.join(uncovered)}"
    try:
        sensors = needs.choose([name for name in sensors if name in saved.heading])
    except InputError:
        raise InputError(f"{message}.") from None
    _log.warning("%s, so only the other sensors are used.", message)
    return sensors


def _calibrate(aligned: Aligned, recording: Recording, needs: Needs, setup: Setup) -> tuple[Calibration, int]:
    """The calibration, and the tick at which it was complete."""

    def check(window: Aligned) -> None:
        verdicts = {}
        for name in window.sensors:
            track = recording.tracks[name]
            still = track.part(slice(*np.searchsorted(track.time, window.time[[0, -1]])))
            verdicts[name] = examine(still, setup.sensor(name))
        if message := refusal(verdicts):
            raise InputError(message)

    procedure = Procedure(needs, Request(replace(setup.calibration, countdown=0.0)), check)
    for index in range(len(aligned.time)):
        if calibration := procedure.feed(aligned.part(slice(index, index + 1))):
            return calibration, index
    raise InputError(procedure.failure)


def _frames(aligned: Aligned, needs: Needs, calibration: Calibration | None) -> Frames:
    """In chunks and as float32, so that an hour's frames fit in little memory."""
    framer, parts = Framer(needs, aligned.sensors, calibration), []
    for start in range(0, len(aligned.time), _CHUNK):
        part = framer.frames(aligned.part(slice(start, start + _CHUNK)))
        for name in ("world_from_root", "orientation", "acceleration", "angular_velocity"):
            setattr(part, name, getattr(part, name).astype(np.float32))
        parts.append(part)
    return joined_frames(parts)
