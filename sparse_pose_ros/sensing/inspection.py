"""What `sparse-pose inspect` prints: each sensor's timing and conventions, and what to do about them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import LONGEST_INTERPOLATION_S
from sparse_pose_ros.sensing.frame import ANY_SET
from sparse_pose_ros.sensing.readings import unusable_quaternions, without_ignored
from sparse_pose_ros.sensing.recorded import KEYPOINTS_ALONE, examine_recording, prepare
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.verdict import Verdict, fitted, fixing_yaml
from sparse_pose_ros.sensing.whole_tracks import MOST_BAD_QUATERNIONS

_HEADINGS = (
    "sensor",
    "samples",
    "rate",
    "gaps",
    "clock",
    "acceleration",
    "gravity",
    "gyro",
    "orientation vs gravity",
    "vs gyro",
)


@dataclass
class Inspection:
    """Text for a person, and whether the data can be used as it is."""

    text: str
    usable: bool


def inspect_recording(
    recording: Recording, setup: Setup, clocks: Mapping[str, str], rehearse: bool = True
) -> Inspection:
    """`clocks` says how each sensor's clock lies. With `rehearse`, calibration is tried too, with the fixes applied."""
    if recording.keypoints and not recording.tracks:
        return Inspection(
            f"{len(recording.keypoints)} instants of keypoints, and no sensor. {KEYPOINTS_ALONE}", True
        )
    tracks = {name: without_ignored(track, setup.sensor(name)) for name, track in recording.tracks.items()}
    recording = replace(recording, tracks=tracks)
    verdicts = examine_recording(recording, ANY_SET, setup)
    rows = [
        _HEADINGS,
        *(
            (name, *_timing(track), clocks[name], *_conventions(track, verdicts[name]))
            for name, track in recording.tracks.items()
        ),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]
    errors = [f"{name}: {error}." for name, verdict in verdicts.items() for error in verdict.findings()]
    warnings = [f"{name}: {warning}." for name, verdict in verdicts.items() for warning in verdict.warnings]
    for name, track in recording.tracks.items():
        if track.orientation is not None and (count := unusable_quaternions(track.orientation).sum()):
            findings = errors if count > MOST_BAD_QUATERNIONS * len(track.time) else warnings
            findings.append(f"{name}: {count} samples have a NaN or zero quaternion.")
    try:
        ANY_SET.choose(recording.tracks)
    except InputError as error:
        warnings.append(f"{error}.")
        rehearse = False
    notes = []
    if rehearse and all(verdict.fixable for verdict in verdicts.values()):
        found: list[str] = []
        try:
            notes.append(
                prepare(recording, ANY_SET, fitted(setup, verdicts), skip_bad=True, warn=found.append).origin
            )
        except InputError as error:
            found.append(f"`estimate` would stop: {error}")
        warnings += [note for note in found if note not in warnings]
    lines += [line for note in notes if note for line in ("", note)]
    lines += ["", *(f"error: {error}" for error in errors), *(f"warning: {warning}" for warning in warnings)]
    if fix := fixing_yaml(verdicts):
        lines += ["", "# These settings fit the data. Put them into the set-up YAML:", fix.rstrip()]
    elif not errors and not warnings:
        lines.append("Nothing is wrong.")
    return Inspection("\n".join(lines), not errors)


def _timing(track: Track) -> tuple[str, str, str]:
    steps = np.diff(track.time)
    if not len(steps) or not (usual := float(np.median(steps))) > 0:
        return str(len(track.time)), "?", "?"
    gaps = steps[steps > min(1.8 * usual, LONGEST_INTERPOLATION_S)]
    return (
        str(len(track.time)),
        f"{1 / usual:.1f} Hz",
        f"{len(gaps)}, longest {gaps.max() * 1e3:.0f} ms" if len(gaps) else "none",
    )


def _conventions(track: Track, verdict: Verdict) -> tuple[str, ...]:
    fitting = verdict.fitting

    def agreement(degrees: float | None, unknown: str) -> str:
        return (
            "absent" if track.orientation is None else unknown if degrees is None else f"{degrees:.0f}° apart"
        )

    return (
        "absent"
        if track.acceleration is None
        else "counts"
        if fitting.counts_per_g
        else fitting.acceleration_unit,
        "-" if track.acceleration is None else fitting.gravity,
        "absent"
        if track.angular_velocity is None
        else "counts"
        if fitting.counts_per_deg_s
        else fitting.angular_velocity_unit,
        agreement(verdict.tilt, "cannot tell"),
        agreement(verdict.gyro, "cannot tell" if track.angular_velocity is None else "turn it to tell"),
    )
