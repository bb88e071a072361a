"""Whether a sensor's data means what its settings say, judged by physics, and which settings would fit it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.readings import (
    standard_orientation,
    standardise,
    unusable_quaternions,
    unusable_vectors,
)
from sparse_pose_ros.sensing.samples import GRAVITY, Track
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.synthesis import small_turn
from sparse_pose_ros.sensing.verdict import Verdict

# Converters of 10 to 20 bits, then milli-g, cm/s² and ft/s².
_USUAL_COUNTS = np.array([*(2.0 ** np.arange(5, 19)), 1000, 980.665, 32.174])
_LEAST_COUNTS = 25.0
_LEAST_CLIPPED = 5


def judge_unit(verdict: Verdict, acceleration: Array, period: float, oriented: bool) -> None:
    """By its steady seconds alone: in brisk motion an acceleration can have any size."""
    given = verdict.given
    length = int(np.clip(round(1 / period), 5, len(acceleration)))
    seconds = acceleration[: len(acceleration) // length * length].reshape(-1, length, 3)
    raw, spread = np.linalg.norm(seconds.mean(axis=1), axis=1), np.sqrt(seconds.var(axis=1).sum(axis=1))
    steady = spread < 0.15 * raw
    scale = GRAVITY / given.counts_per_g if given.counts_per_g else 1.0
    sizes = raw * scale
    votes = {
        "m/s2": steady & (np.abs(np.log(np.maximum(sizes, 1e-9) / GRAVITY)) < 0.3),
        "g": steady & (np.abs(sizes - 1) < 0.2) & (not given.counts_per_g),
        "removed": (sizes < 0.7) & (spread * scale < 1.2) & ~(steady & bool(given.counts_per_g)),
    }
    claimed = (
        "removed" if given.gravity == "removed" else "m/s2" if given.counts_per_g else given.acceleration_unit
    )
    found = max(votes, key=lambda kind: votes[kind].sum() * (5.5 if kind == claimed else 1))
    if not votes[found].any():
        if steady.any():
            _judge_odd_size(verdict, float(np.median(raw[steady])), steady.mean() > 0.5 or steady.sum() > 10)
        return
    verdict.rest = float(np.median(raw[votes[found]]))
    finding = f"its acceleration at rest is {verdict.rest:.2f}"
    if found != "removed":
        if not given.counts_per_g:
            verdict.correct(f"{finding}, so the unit is {found}", acceleration_unit=found)
        verdict.correct(f"{finding}, so gravity is included", gravity="included")
    elif oriented and acceleration.any():
        verdict.correct(f"{finding}, not 9.8 m/s²: gravity has been removed", gravity="removed")
    else:
        verdict.refuse(f"{finding}, where gravity alone would give 9.8 m/s²")


def _judge_odd_size(verdict: Verdict, size: float, mostly_steady: bool) -> None:
    finding = f"its acceleration at rest is {size:.5g}, which is neither 9.8 m/s² nor 1 g"
    if size > (_LEAST_COUNTS if mostly_steady else 4 * _LEAST_COUNTS):
        usual = _USUAL_COUNTS[np.abs(np.log(_USUAL_COUNTS / size)).argmin()]
        counts = float(usual if abs(usual / size - 1) < 0.06 else round(size))
        verdict.rest = size
        verdict.correct(
            f"{finding}: raw counts, {counts:g} to the g", counts_per_g=counts, gravity="included"
        )
    elif mostly_steady:
        verdict.refuse(f"{finding}. `counts_per_g` says what it reads for 1 g")


def saturated(acceleration: Array) -> Array:
    """(N,) which of the readings (N, 3) stop at the end of the accelerometer's range.

    A real peak is reached once. A limit is reached again and again, while the other axes go on changing.
    """
    largest = np.abs(acceleration).max(axis=1)
    at_limit = largest >= 0.9995 * largest.max()
    at_limit[1:] &= (acceleration[1:] != acceleration[:-1]).any(axis=1)
    beyond_gravity = largest.max() > 1.45 * np.percentile(np.linalg.norm(acceleration, axis=1), 15)
    return at_limit & (at_limit.sum() >= _LEAST_CLIPPED and beyond_gravity)


def saturation_warning(acceleration: Array, clipped: Array) -> str:
    """For readings of which some are `saturated`."""
    return (
        f"its accelerometer saturates at {np.abs(acceleration).max():.4g}, in {clipped.sum()} of {len(clipped)} "
        "samples. Choose a wider range on the sensor, or set `ignore_acceleration: true`"
    )


_MOST_SAMPLES = 6000
_TILT_LIMIT = 20.0  # Degrees.
_GYRO_LIMIT = 50.0  # Degrees.
_TURNING_RAD_PER_S = 0.5
_STEP_S = 0.04  # Seconds over which gyro and orientation are compared; real stamps jitter too much for less.
_CONVERTED_TWICE = "rad/s, under a heading that says deg/s"
_UNDO_DEGREES: dict[str, Any] = {"counts_per_deg_s": 0.0003046}  # (π / 180)²
_TILT_SECONDS, _LEAST_TILT = 0.25, np.radians(4)
_CAUSES: dict[str, dict[Any, str]] = {
    "quaternion_order": {
        "xyzw": "the quaternion's order is x, y, z, w",
        "wxyz": "the quaternion's order is w, x, y, z",
    },
    "inverse_orientation": {
        True: "the rotation is the inverse, from world to sensor",
        False: "the rotation is not the inverse",
    },
    "world": {
        "ned": "its world is NED, with z down",
        "enu": "its world is ENU, with z up",
        "y_up": "its world has y up",
    },
    "negate_acceleration": {
        True: "its accelerometer is negated: it reads -1 g upward, as some phones' do",
        False: "its accelerometer reads +1 g upward",
    },
}


class _Measures(NamedTuple):
    tilt: float | None
    gyro: float | None
    ratio: float | None
    """What the gyro reads for each rad/s by which the orientation turns."""

    @property
    def misfit(self) -> float:
        return max((self.tilt or 0) / _TILT_LIMIT, (self.gyro or 0) / _GYRO_LIMIT)


def examine(track: Track, settings: SensorSettings) -> Verdict:
    """Judge a track as it was delivered, before any of its settings were applied."""
    verdict = Verdict(settings, settings)
    usable = np.ones(len(track.time), dtype=bool)
    if track.orientation is not None:
        usable &= ~unusable_quaternions(track.orientation)
    if track.acceleration is not None:
        usable &= ~unusable_vectors(track.acceleration)
    track = track if usable.all() else track.part(usable)
    if len(track.time) < 10:
        return verdict
    period = max(float(np.median(np.diff(track.time))), 1e-6)
    trusted = np.ones(len(track.time), dtype=bool)
    if track.acceleration is not None:
        judge_unit(verdict, track.acceleration, period, track.orientation is not None)
        if (clipped := saturated(track.acceleration)).any():
            verdict.warnings.append(saturation_warning(track.acceleration, clipped))
            counts, reach = (
                np.r_[0, clipped.cumsum()],
                np.searchsorted(track.time, [track.time - 0.5, track.time + 0.5]),
            )
            trusted &= counts[reach[1]] == counts[reach[0]]
        if track.orientation is not None:
            trusted &= ~_judge_sticking(verdict, track, period)
    if track.orientation is None:
        _judge_lone_gyro(verdict, track)
    elif trusted.sum() >= 10 and not verdict.fitting.ignore_orientation:
        _judge_orientation(verdict, track if trusted.all() else track.part(trusted), period)
    return verdict


def _judge_sticking(verdict: Verdict, track: Track, period: float) -> Array:
    """(N,) the samples whose orientation stays exactly the same while the accelerometer shows the sensor turning."""
    assert track.orientation is not None and track.acceleration is not None
    stuck, block = np.zeros(len(track.time), dtype=bool), max(round(0.4 / period), 1)
    changes = np.flatnonzero(np.r_[True, (track.orientation[1:] != track.orientation[:-1]).any(axis=1), True])
    for run in np.flatnonzero(np.diff(changes) >= 3 * block):
        start, stop = changes[run : run + 2]
        readings = track.acceleration[start:stop]
        means = readings[: len(readings) // block * block].reshape(-1, block, 3).mean(axis=1)
        has_gravity = verdict.fitting.gravity == "included"
        stuck[start:stop] = has_gravity and _degrees_between(means, means[0]).max() > _TILT_LIMIT
    if stuck.any():
        finding = (
            f"its orientation is stuck for {stuck.sum() * period:.1f} s, first at time {track.time[stuck][0]:.1f}, "
            "while its acceleration shows that it turns"
        )
        if stuck.mean() < 0.8:
            verdict.warnings.append(finding)
        elif track.angular_velocity is not None:
            verdict.correct(finding, ignore_orientation=True)
            _judge_lone_gyro(verdict, track)
        else:
            verdict.refuse(
                f"{finding}. Restart it or, if it can send its gyro, set `ignore_orientation: true`"
            )
    return stuck


def _judge_lone_gyro(verdict: Verdict, track: Track) -> None:
    """Without an orientation to compare it with, only its size and the accelerometer tell."""
    rates = track.angular_velocity
    verdict.is_raw, verdict.gyro_gain = rates is not None, _gyro_gain(track, verdict.given)
    if rates is None or verdict.given.counts_per_deg_s or not len(rates := rates[~unusable_vectors(rates)]):
        return
    fastest = np.percentile(np.linalg.norm(rates, axis=1), 95)
    if verdict.fitting.counts_per_g and rates.any() and (rates == rates.round()).all():
        verdict.refuse(
            "its gyro gives whole numbers, so raw counts: set `counts_per_deg_s` from its data sheet"
        )
    elif fastest > 35:  # rad/s is 2000 deg/s, the end of a gyroscope's range.
        verdict.correct(
            f"its angular velocity reaches {fastest:.0f}: deg/s, not rad/s", angular_velocity_unit="deg/s"
        )


def _gyro_gain(track: Track, settings: SensorSettings) -> float | None:
    """How far the gyro says that the sensor tilts, over how far its acceleration turns; None if neither does.

    A limb's own acceleration turns too, so this is right only to a factor of about five.
    """
    track = standardise(track, settings)
    if track.acceleration is None or track.angular_velocity is None:
        return None
    period = float(np.median(np.diff(track.time)))
    size = max(round(_TILT_SECONDS / max(period, 1e-6)), 1)
    up, rate = (
        np.nan_to_num(values[: len(values) // size * size]).reshape(-1, size, 3).mean(axis=1)
        for values in (track.acceleration, track.angular_velocity)
    )
    up /= np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-9)
    seen = np.linalg.norm(np.diff(up, axis=0), axis=1)
    told = np.linalg.norm(np.cross(rate[1:] + rate[:-1], up[1:]), axis=1) * size * period / 2
    tilting = np.maximum(seen, told) > _LEAST_TILT
    return float(told[tilting].sum() / max(seen[tilting].sum(), 1e-9)) if tilting.sum() >= 4 else None


def judge_gyro_units(verdicts: Mapping[str, Verdict]) -> None:
    """Of a recording's raw sensors together, since one that hardly tilts cannot show its unit."""
    raw = [each for each in verdicts.values() if each.is_raw and not each.fitting.counts_per_deg_s]
    gains = [each.gyro_gain for each in raw if each.gyro_gain]
    if not gains:
        return
    gain, finding = (
        float(np.median(gains)),
        "its gyro reads {:.2g} times the tilting that the accelerometers show: {}",
    )
    for verdict in raw:  # Right units gave medians from 0.13 to 1.3 on `val`, and no sensor over 3.5.
        own, in_degrees = verdict.gyro_gain or gain, verdict.given.angular_velocity_unit == "deg/s"
        if (
            own > (4 if gain > 5 else 12)
            and not in_degrees
            and verdict.fitting.angular_velocity_unit != "deg/s"
        ):
            verdict.correct(finding.format(gain, "deg/s, not rad/s"), angular_velocity_unit="deg/s")
        elif max(gains) < 0.1 and in_degrees:
            verdict.correct(finding.format(gain, "rad/s, not deg/s"), angular_velocity_unit="rad/s")
        elif max(gains) < 0.1:
            verdict.correct(finding.format(gain, _CONVERTED_TWICE), **_UNDO_DEGREES)


def _judge_orientation(verdict: Verdict, track: Track, period: float) -> None:
    given = verdict.given
    with_gravity = verdict.fitting.gravity == "included" and bool(verdict.rest)
    measures = _measure(track, given, period, with_gravity)
    verdict.tilt, verdict.gyro = measures.tilt, measures.gyro
    if measures.ratio is not None:
        _judge_gyro_unit(verdict, measures.ratio)
    if measures.misfit <= 1:
        return
    by_gravity = (verdict.tilt or 0) > _TILT_LIMIT
    finding = f"its orientation is {verdict.tilt if by_gravity else verdict.gyro:.0f}° off its "
    finding += "acceleration's vertical" if by_gravity else "gyro"

    def changes(settings: SensorSettings) -> dict[str, Any]:
        return {
            name: getattr(settings, name)
            for name in _CAUSES
            if getattr(settings, name) != getattr(given, name)
        }

    def score(settings: SensorSettings) -> float:
        """Nearly equal fits go to the simplest. Of two that are equal, a negated g is the phones' habit."""
        unusual = settings.negate_acceleration != (verdict.fitting.acceleration_unit == "g")
        return (
            _measure(track, settings, period, with_gravity).misfit
            + 0.03 * len(changes(settings))
            + 0.001 * unusual
        )

    def adopt(target: Verdict, settings: SensorSettings) -> None:
        causes = (_CAUSES[name][value] for name, value in changes(settings).items())
        target.correct(f"{finding}: {', and '.join(causes)}", **changes(settings))

    choices = product(*_CAUSES.values())
    best = min((replace(given, **dict(zip(_CAUSES, each, strict=True))) for each in choices), key=score)
    if score(best) >= 0.6:
        report = verdict.refuse if by_gravity else verdict.warnings.append
        report(f"{finding}, and no quaternion order, inverse, world frame or sign explains it")
        return
    # A world that is upside down and an accelerometer that is negated give the same vertical.
    twin = replace(
        best, world="ned" if best.world == "enu" else "enu", negate_acceleration=not best.negate_acceleration
    )
    rival = deepcopy(verdict) if best.world != "y_up" and len(changes(twin)) == len(changes(best)) else None
    adopt(verdict, best)
    if rival:
        adopt(rival, twin)
        verdict.rival = rival


def _judge_gyro_unit(verdict: Verdict, ratio: float) -> None:
    finding, counts = f"its gyro reads {ratio:.0f} times its turning", float(f"{np.radians(ratio):.3g}")
    if verdict.given.counts_per_deg_s:
        if not 0.4 < counts / verdict.given.counts_per_deg_s < 2.5:
            verdict.correct(f"its gyro reads {counts:g} for each deg/s", counts_per_deg_s=counts)
    elif 20 < ratio < 150 or 0.4 < ratio < 2.5:
        unit = "deg/s" if ratio > 20 else "rad/s"
        verdict.correct(f"{finding}, so the unit is {unit}", angular_velocity_unit=unit)
    elif 0.4 < np.degrees(ratio) < 2.5:
        verdict.correct(f"its gyro reads {ratio:.3f} times its turning: {_CONVERTED_TWICE}", **_UNDO_DEGREES)
    elif ratio >= 150:
        verdict.correct(f"{finding}: raw counts", counts_per_deg_s=counts)


def _measure(track: Track, settings: SensorSettings, period: float, with_gravity: bool) -> _Measures:
    """How well the orientation agrees with the other signals, under these settings."""
    assert track.orientation is not None
    count = len(track.time)
    stride = int(np.clip(round(_STEP_S / period), 1, count // 5))
    before = np.arange(0, count - stride, count // _MOST_SAMPLES + 1)
    start = matrix_from_quaternion(standard_orientation(track.orientation[before], settings))
    tilt = gyro = ratio = None
    if with_gravity and track.acceleration is not None and settings.acceleration_frame == "sensor":
        world = rotate(start, track.acceleration[before]) * (-1 if settings.negate_acceleration else 1)
        # Averaged over stretches, since a moving limb's acceleration is vertical only on the whole.
        stretches = int(np.clip(np.ptp(track.time[before]) // 2, 1, max(len(before) // 100, 1)))
        means = np.array([part.mean(axis=0) for part in np.array_split(world, stretches)])
        tilt = float(np.median(_degrees_between(means, np.array([0.0, 0, 1]))))
    if track.angular_velocity is not None:
        end = matrix_from_quaternion(standard_orientation(track.orientation[before + stride], settings))
        step = track.time[before + stride] - track.time[before]
        turn = small_turn(start, end) / np.maximum(step, 1e-6)[:, None]
        rate = track.angular_velocity[before + stride // 2]
        speed, size = np.linalg.norm(turn, axis=1), np.linalg.norm(rate, axis=1)
        turning = (speed > _TURNING_RAD_PER_S) & (size > 0) & (step < 5 * _STEP_S)
        if turning.sum() >= 30:
            gyro = float(np.median(_degrees_between(turn[turning], rate[turning])))
            ratio = float(np.median(size[turning] / speed[turning]))
    return _Measures(tilt, gyro, ratio)


def _degrees_between(a: Array, b: Array) -> Array:
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


_LEAST_S = 0.5
_OFFSET_STEP = 0.2
_SAME_LENGTH = 0.15
_STAGGER_S = 3.0  # Seconds by which sensors on one clock may be started, and stopped, one after another.


def judge_clocks(tracks: Mapping[str, Track], verdicts: Mapping[str, Verdict]) -> None:
    """Add to the verdicts of tracks whose `time_offset` has been applied."""
    spans = {name: track.time[[0, -1]] for name, track in tracks.items() if len(track.time) > 1}
    if len(spans) < 2:
        return
    # The others are held against the sensor that most of them start with.
    usual = max(
        spans, key=lambda name: sum(abs(span[0] - spans[name][0]) < _LEAST_S for span in spans.values())
    )
    for name, span in spans.items():
        start, end = (span - spans[usual]).tolist()
        if abs(start) < _LEAST_S or abs(end - start) > min(0.25 * abs(start), _STAGGER_S):
            continue
        others = [tracks[other] for other in spans if abs(spans[other][0] - spans[usual][0]) < _LEAST_S]
        as_stamped, shifted = (_agreement(tracks[name], others, shift) for shift in (0.0, -start))
        if shifted < as_stamped + (0.05 if abs(start) < _STAGGER_S else -0.3):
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
    if not 20 * _OFFSET_STEP < last - first < 1e5:
        return 0.0
    times = np.arange(first, last, _OFFSET_STEP)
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
