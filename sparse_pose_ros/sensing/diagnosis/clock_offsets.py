"""A recorded sensor whose clock is far off the others': it starts and ends late, or early, by the same time."""

from collections.abc import Mapping

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.diagnosis.verdict import Verdict
from sparse_pose_ros.sensing.samples import Track

_LEAST = 0.5  # Seconds.
_STEP = 0.2
_SAME_LENGTH = 0.15
_STAGGER = 3.0  # Seconds by which sensors on one clock may be started, and stopped, one after another.


def judge_clocks(tracks: Mapping[str, Track], verdicts: Mapping[str, Verdict]) -> None:
    """Add to the verdicts of tracks whose `time_offset` has been applied."""
    spans = {name: track.time[[0, -1]] for name, track in tracks.items() if len(track.time) > 1}
    if len(spans) < 2:
        return
    # The others are held against the sensor that most of them start with.
    usual = max(
        spans, key=lambda name: sum(abs(span[0] - spans[name][0]) < _LEAST for span in spans.values())
    )
    for name, span in spans.items():
        start, end = (span - spans[usual]).tolist()
        if abs(start) < _LEAST or abs(end - start) > min(0.25 * abs(start), _STAGGER):
            continue
        others = [tracks[other] for other in spans if abs(spans[other][0] - spans[usual][0]) < _LEAST]
        as_stamped, shifted = (_agreement(tracks[name], others, shift) for shift in (0.0, -start))
        if shifted < as_stamped + (0.05 if abs(start) < _STAGGER else -0.3):
            continue
        verdict = verdicts[name]
        offset = round(verdict.given.time_offset - start, 4)
        finding = f"its clock is {abs(start):.2f} s {'ahead of' if start > 0 else 'behind'} {usual}'s"
        if abs(end - start) < _SAME_LENGTH:
            verdict.correct(f"{finding}: their clocks are unrelated", time_offset=offset)
        else:
            verdict.warnings.append(
                f"{finding}, or it was started and stopped that much apart. "
                f"If it is the clock, set `time_offset` to about {offset:.1f}"
            )


def _agreement(track: Track, others: list[Track], shift: float) -> float:
    """The correlation between how much this sensor moves and how much the others do; zero if unknown."""
    first, last = (
        max(track.time[0] + shift, others[0].time[0]),
        min(track.time[-1] + shift, others[0].time[-1]),
    )
    if not 20 * _STEP < last - first < 1e5:
        return 0.0
    times = np.arange(first, last, _STEP)
    own, rest = (
        _activity(track, times - shift),
        np.mean([_activity(other, times) for other in others], axis=0),
    )
    own, rest = own - own.mean(), rest - rest.mean()
    return float(own @ rest / max(np.linalg.norm(own) * np.linalg.norm(rest), 1e-9))


def _activity(track: Track, times: Array) -> Array:
    """The logarithm of how much a signal changes from one of these times to the next."""
    signal = track.acceleration if track.orientation is None else track.orientation
    if signal is None:
        return np.zeros(len(times) - 1)
    values = np.nan_to_num(
        signal[np.searchsorted(track.time, times).clip(max=len(signal) - 1)], posinf=0, neginf=0
    )
    change = np.minimum(*(np.linalg.norm(values[1:] + sign * values[:-1], axis=1) for sign in (1, -1)))
    return np.log(change + 0.1 * change.mean() + 1e-9)
