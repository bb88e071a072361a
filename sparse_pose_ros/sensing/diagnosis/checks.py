"""Whether a sensor's data means what its settings say, judged by physics, and the settings that would fit."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import product

import numpy as np
import yaml

from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion, rotate
from sparse_pose_ros.sensing.samples import GRAVITY, Track
from sparse_pose_ros.sensing.settings import SensorSettings
from sparse_pose_ros.sensing.stages.conventions import standard_orientation
from sparse_pose_ros.sensing.stages.readings import unusable_quaternions, unusable_vectors
from sparse_pose_ros.sensing.synthesis import small_turn

_MOST_SAMPLES = 6000
_TILT_LIMIT = 20.0  # Degrees.
_GYRO_LIMIT = 50.0  # Degrees.
_TURNING = 0.5  # rad/s
_STEP = 0.04  # Seconds over which gyro and orientation are compared; real stamps jitter too much for less.


@dataclass
class Verdict:
    """What one sensor's data looks like. A measure that the data does not allow is None."""

    given: SensorSettings
    fitting: SensorSettings
    """The settings that the data fits."""
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rest: float | None = None
    """The acceleration's size in its steady seconds, in the unit of the data."""
    tilt: float | None = None
    """Degrees between the acceleration and the orientation's vertical, under the given settings."""
    gyro: float | None = None
    """Degrees between the gyro's axis and that of the orientation's change, under the given settings."""

    def correct(self, finding: str, **settings: object) -> None:
        """Note an error if the settings differ from the given ones."""
        if any(getattr(self.given, name) != value for name, value in settings.items()):
            self.errors.append(finding)
            self.fitting = replace(self.fitting, **settings)  # type: ignore[arg-type]


def examine(track: Track, settings: SensorSettings) -> Verdict:
    """Judge a track as it was delivered, before any of its settings were applied."""
    verdict = Verdict(settings, settings)
    usable = np.ones(len(track.time), dtype=bool)
    if track.orientation is not None:
        usable &= ~unusable_quaternions(track.orientation)
    if track.acceleration is not None:
        usable &= ~unusable_vectors(track.acceleration)
    index = np.flatnonzero(usable)
    if len(index) < 10:
        return verdict
    period = max(float(np.median(np.diff(track.time[index]))), 1e-6)
    stride = int(np.clip(round(_STEP / period), 1, len(index) // 5))
    every = slice(None, None, len(index) // _MOST_SAMPLES + 1)
    pairs = index[:-stride][every], index[stride // 2 :][: len(index) - stride][every], index[stride:][every]
    if track.acceleration is not None:
        _judge_acceleration(verdict, track.acceleration[index], period, track.orientation is not None)
    if track.orientation is not None:
        _judge_orientation(verdict, track, *pairs)
    elif track.angular_velocity is not None:
        fastest = np.nanpercentile(np.linalg.norm(track.angular_velocity[index], axis=1), 95)
        if fastest > 35:  # rad/s is 2000 deg/s, the end of a gyroscope's range.
            verdict.correct(
                f"its angular velocity reaches {fastest:.0f}: deg/s, not rad/s", angular_velocity_unit="deg/s"
            )
    return verdict


def _judge_acceleration(verdict: Verdict, acceleration: Array, period: float, oriented: bool) -> None:
    """By its steady seconds alone: in brisk motion an acceleration can have any size."""
    length = int(np.clip(round(1 / period), 5, len(acceleration)))
    seconds = acceleration[: len(acceleration) // length * length].reshape(-1, length, 3)
    sizes, spread = np.linalg.norm(seconds.mean(axis=1), axis=1), np.sqrt(seconds.var(axis=1).sum(axis=1))
    steady = spread < 0.15 * sizes
    votes = {
        "m/s2": steady & (np.abs(np.log(np.maximum(sizes, 1e-9) / GRAVITY)) < 0.3),
        "g": steady & (np.abs(sizes - 1) < 0.2),
        "removed": (sizes < 0.7) & (spread < 1.2),
    }
    given = verdict.given
    claimed = "removed" if given.gravity == "removed" else given.acceleration_unit
    found = max(votes, key=lambda kind: votes[kind].sum() * (5.5 if kind == claimed else 1))
    if not votes[found].any():
        if steady.mean() > 0.5 or steady.sum() > 10:
            verdict.errors.append(
                f"its acceleration at rest is {np.median(sizes[steady]):.3g}, which is neither 9.8 m/s² nor 1 g"
            )
        return
    verdict.rest = float(np.median(sizes[votes[found]]))
    finding = f"its acceleration at rest is {verdict.rest:.2f}"
    if found != "removed":
        verdict.correct(f"{finding}, so the unit is {found}", acceleration_unit=found)
        verdict.correct(f"{finding}, so gravity is included", gravity="included")
    elif oriented and acceleration.any():
        verdict.correct(f"{finding}, not 9.8 m/s²: gravity has been removed", gravity="removed")
    else:
        verdict.errors.append(f"{finding}, where gravity alone would give 9.8 m/s²")


def _judge_orientation(verdict: Verdict, track: Track, before: Array, middle: Array, after: Array) -> None:
    assert track.orientation is not None
    quaternions, given = track.orientation, verdict.given
    step = (track.time[after] - track.time[before])[:, None]
    with_gravity = verdict.fitting.gravity == "included" and verdict.rest

    stretches = int(np.clip(np.ptp(track.time[before]) // 2, 1, max(len(before) // 100, 1)))

    def measures(settings: SensorSettings) -> tuple[float | None, float | None, float | None]:
        start, end = (
            matrix_from_quaternion(standard_orientation(quaternions[i], settings)) for i in (before, after)
        )
        tilt = gyro = ratio = None
        if with_gravity and track.acceleration is not None and given.acceleration_frame == "sensor":
            world = rotate(start, track.acceleration[before])
            # Averaged over stretches, since a moving limb's acceleration is vertical only on the whole.
            means = np.array([part.mean(axis=0) for part in np.array_split(world, stretches)])
            tilt = float(np.median(_degrees_between(means, np.array([0.0, 0, 1]))))
        if track.angular_velocity is not None:
            turn, rate = small_turn(start, end) / np.maximum(step, 1e-6), track.angular_velocity[middle]
            speed, size = np.linalg.norm(turn, axis=1), np.linalg.norm(rate, axis=1)
            turning = (speed > _TURNING) & (size > 0) & (step[:, 0] < 5 * _STEP)
            if turning.sum() >= 30:
                gyro = float(np.median(_degrees_between(turn[turning], rate[turning])))
                ratio = float(np.median(size[turning] / speed[turning]))
        return tilt, gyro, ratio

    def misfit(tilt: float | None, gyro: float | None, _: float | None) -> float:
        return max((tilt or 0) / _TILT_LIMIT, (gyro or 0) / _GYRO_LIMIT)

    verdict.tilt, verdict.gyro, ratio = measures(given)
    if misfit(verdict.tilt, verdict.gyro, ratio) > 1:
        by_gravity = (verdict.tilt or 0) > _TILT_LIMIT
        finding = f"its orientation is {verdict.tilt if by_gravity else verdict.gyro:.0f}° off its "
        finding += "acceleration's vertical" if by_gravity else "gyro"
        # Nearly equal fits go to the simplest explanation.
        score, changes = min(
            (misfit(*measures(replace(given, **dict(changes)))) + 0.03 * len(changes), changes)  # type: ignore[arg-type]
            for changes in _alternatives(given)
        )
        if score < 0.6:
            verdict.correct(
                f"{finding}: {', and '.join(_CAUSES[change] for change in changes)}", **dict(changes)
            )
        else:
            findings = verdict.errors if by_gravity else verdict.warnings
            findings.append(f"{finding}, and no quaternion order, inverse or world frame explains it")
    if ratio is not None and (20 < ratio < 150 or 0.4 < ratio < 2.5):
        unit = "deg/s" if ratio > 20 else "rad/s"
        verdict.correct(
            f"its gyro reads {ratio:.0f} times its turning, so the unit is {unit}", angular_velocity_unit=unit
        )


_CAUSES = {
    ("quaternion_order", "xyzw"): "the quaternion's order is x, y, z, w",
    ("quaternion_order", "wxyz"): "the quaternion's order is w, x, y, z",
    ("inverse_orientation", True): "the rotation is the inverse, from world to sensor",
    ("inverse_orientation", False): "the rotation is not the inverse",
    ("world", "ned"): "its world is NED, with z down",
    ("world", "enu"): "its world is ENU, with z up",
}


def _alternatives(given: SensorSettings) -> Iterable[tuple[tuple[str, object], ...]]:
    others = [change for change in _CAUSES if getattr(given, change[0]) != change[1]]
    for chosen in product((False, True), repeat=len(others)):
        if any(chosen):
            yield tuple(change for change, take in zip(others, chosen, strict=True) if take)


def _degrees_between(a: Array, b: Array) -> Array:
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


def fixing_yaml(verdicts: Mapping[str, Verdict]) -> str:
    """The `sensors` section that fits the data, or nothing if the given settings do."""
    if all(verdict.fitting == verdict.given for verdict in verdicts.values()):
        return ""
    default = asdict(SensorSettings())
    sensors = {
        sensor: {name: value for name, value in asdict(verdict.fitting).items() if value != default[name]}
        for sensor, verdict in verdicts.items()
    }
    return yaml.safe_dump({"sensors": sensors}, sort_keys=False, default_flow_style=None, width=200)


def refusal(verdicts: Mapping[str, Verdict]) -> str:
    """All errors and their fix as one message; empty if there are none."""
    lines = [f"{sensor}: {error}." for sensor, verdict in verdicts.items() for error in verdict.errors]
    fix = fixing_yaml(verdicts)
    return "\n".join(
        [*lines, f"These settings in the set-up YAML fit the data:\n{fix.rstrip()}"] if fix else lines
    )
