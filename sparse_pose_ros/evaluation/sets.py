"""What each set of sensors gets a wearer, on simulated and on real recordings. Prints the manual's tables of sets."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    global_from_local,
    joint_indices,
    joint_positions,
    local_from_global,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, takes_of_all_sensors
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, SIP_JOINTS, Errors, compare
from sparse_pose_ros.evaluation.reference_sensors import (
    REFERENCES,
    arm_work_errors,
    limb_errors,
    with_stand_ins,
)
from sparse_pose_ros.evaluation.wear import Take, only_sensors, with_sensors
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import CalibrationSettings, SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES


class SensorSet(NamedTuple):
    """Sensors in the order of SITES, and whether they have accelerometers."""

    sensors: tuple[str, ...]
    acceleration: bool = True

    def plus(self, sensor: str) -> "SensorSet":
        """With one more sensor."""
        return self._replace(sensors=tuple(name for name in SITES if name in (*self.sensors, sensor)))


def worn_on(places: str, *, acceleration: bool = True) -> SensorSet:
    """The set for places such as `pelvis forearm`. A limb's name stands for both sides."""
    chosen = (name for name in SITES if name.removeprefix("left_").removeprefix("right_") in places.split())
    return SensorSet(tuple(chosen), acceleration)


SETS = {
    "the six": worn_on("pelvis head forearm shank"),
    "five: no head": worn_on("pelvis forearm shank"),
    "the six, orientation only": worn_on("pelvis head forearm shank", acceleration=False),
    "pelvis, head, hands, feet": worn_on("pelvis head hand foot"),
    "pelvis, forearms": worn_on("pelvis forearm"),
    "sternum, upper arms, forearms, hands": worn_on("sternum upper_arm forearm hand"),
    "sternum, thighs, shanks": worn_on("sternum thigh shank"),
    "the six and upper arms": worn_on("pelvis head forearm shank upper_arm"),
    "all 17": SensorSet(tuple(SITES)),
}


_N_POSE = CalibrationSettings(pose="n")
_WALK_IDS = {
    "pelvis": "2d", "head": "29", "left_forearm": "27", "right_forearm": "30", "left_shank": "33",
    "right_shank": "2e", "left_upper_arm": "26", "right_upper_arm": "34", "left_thigh": "2c",
    "right_thigh": "2b", "left_hand": "28", "right_hand": "23", "left_foot": "31", "right_foot": "24",
}  # fmt: skip


@dataclass
class RealTakes:
    """Calibrated frames, each with the index at which the live graph would begin, and how they are measured."""

    takes: list[tuple[Frames, int]]
    measure: Callable[[Poses, Frames, Sequence[str]], Array]

    def error(self, estimator: Estimator, worn: SensorSet) -> float | None:
        """Degrees, the mean of the takes' means. None if the set was not recorded, or has a reference sensor."""
        errors = []
        for frames, start in self.takes:
            recorded = frames.sensors or ()
            if not set(worn.sensors) <= set(recorded) - set(REFERENCES):
                return None
            given = only_sensors(frames, worn.sensors, acceleration=worn.acceleration)
            errors.append(self.measure(estimate_poses(estimator, given, start=start), frames, recorded))
        return float(np.mean([each.mean() for each in errors]))


def walk_setup(sensors: Iterable[str] = _WALK_IDS) -> Setup:
    """For these sensors of `walk_17_sensors`."""
    return Setup(
        sensors={name: SensorSettings(id=f"00b45c{_WALK_IDS[name]}") for name in sensors}, calibration=_N_POSE
    )


def read_walk(folder: Path) -> RealTakes:
    """`walk_17_sensors`, measured by the directions of upper arms and thighs."""
    return RealTakes([_read(folder, tuple(_WALK_IDS), walk_setup())], limb_errors)


def read_arm_work(folder: Path) -> RealTakes:
    """`arm_work`, measured by the directions of the upper arms."""
    sensors = worn_on("pelvis sternum upper_arm forearm hand").sensors
    takes = [_read(file, sensors, Setup(calibration=_N_POSE)) for file in sorted(folder.glob("*.csv"))]
    return RealTakes([(with_stand_ins(frames, sensors), start) for frames, start in takes], arm_work_errors)


def _read(path: Path, sensors: tuple[str, ...], setup: Setup) -> tuple[Frames, int]:
    prepared = prepare(read_recording(path, setup), Needs(sensors), setup)
    return prepared.frames, prepared.start


_SHOULDERS, _WRISTS = (
    [JOINTS.index(f"{side}_{joint}") for side in ("left", "right")] for joint in ("shoulder", "wrist")
)


@dataclass
class Score:
    """Means over frames."""

    sip: float
    """Degrees."""
    reach: float
    """Centimetres: the wrists' position error relative to their shoulders."""
    against_sensor: float
    """Degrees by which a bone with a sensor is further from the truth than that sensor, for the worst such bone."""
    coverage: float
    """Per cent of the 15 joints' errors that lie in their 90 % regions."""
    extra_coverage: float | None
    """The same for wrists and ankles, if the set gives any."""
    jerk: float
    """Over the true motion's."""
    lag: float
    """Seconds."""


def score(estimator: Estimator, takes: Iterable[Take], worn: SensorSet) -> Score:
    """The estimator's errors with these sensors, on takes that have them all."""
    joints = [SITES[sensor].joint for sensor in worn.sensors]
    root = 0 if "pelvis" in worn.sensors else SITES["sternum"].joint
    parts, angles, sensor_angles, reaches, extra_inside = [], [], [], [], []
    for whole in takes:
        take = with_sensors(whole, worn.sensors, acceleration=worn.acceleration)
        poses = estimate_poses(estimator, take.frames)
        parts.append(compare(poses, take))
        index = np.searchsorted(take.frames.time, poses.time - 1e-6)
        estimated, true = (
            inverse(bones[:, root, None]) @ bones
            for bones in (global_from_local(skeleton_rotations(poses)), take.world_from_bone[index])
        )
        angles.append(angle_between(estimated, true))
        sensor_angles.append(angle_between(take.frames.orientation[index], true[:, joints]))
        error = joint_positions(estimated, take.joints) - joint_positions(true, take.joints)
        reaches.append(np.linalg.norm(error[:, _WRISTS] - error[:, _SHOULDERS], axis=-1))
        if poses.extra_joints:
            extra_inside.append(_inside_extra_regions(poses, true))
    errors = Errors.joined(parts)
    angle, sensor_angle = (np.degrees(np.concatenate(each).mean(axis=0)) for each in (angles, sensor_angles))
    return Score(
        float(angle[SIP_JOINTS].mean()),
        float(np.concatenate(reaches).mean() * 100),
        float((angle[joints] - sensor_angle)[np.not_equal(joints, root)].max()),
        float((errors.mahalanobis < CHI_SQUARED_90).mean() * 100),
        float(np.concatenate(extra_inside).mean() * 100) if extra_inside else None,
        float(errors.jerk.mean() / errors.true_jerk.mean()),
        errors.lag(),
    )


def _inside_extra_regions(poses: Poses, true: Array) -> Array:
    assert poses.extra_rotations is not None and poses.extra_covariance is not None
    local = local_from_global(true)[:, joint_indices(poses.extra_joints)]
    error = rotvec_from_matrix(inverse(poses.extra_rotations) @ local)[..., None]
    return (error * np.linalg.solve(poses.extra_covariance, error)).sum(axis=(-1, -2)) < CHI_SQUARED_90


_SOURCES = ("motion", "exercises")
_COLUMNS: dict[str, Callable[[Score], str]] = {
    "SIP °": lambda found: f"{found.sip:.1f}",
    "reach cm": lambda found: f"{found.reach:.1f}",
    "worst bone less its sensor °": lambda found: f"{found.against_sensor:+.1f}",
    "90 % holds": lambda found: f"{found.coverage:.0f}",
    "of wrists, ankles": lambda found: _number(found.extra_coverage, 0),
    "jerk / true": lambda found: f"{found.jerk:.2f}",
    "lag ms": lambda found: str(round(found.lag * 1e3)),
}
_GROWN = ("the six", "pelvis, forearms", "sternum, thighs, shanks")
_EVERY = 8
"""One more sensor is tried on one clip in so many."""


def table_of_real_takes(estimator: Estimator, recordings: Path) -> Iterator[str]:
    """A row for each of SETS that a real recording can check."""
    real = read_walk(recordings / "walk_17_sensors"), read_arm_work(recordings / "arm_work")
    yield from _heading(["set", "real walk °", "arm work °"])
    for name, worn in SETS.items():
        if any(cells := [_number(each.error(estimator, worn), 1) for each in real]):
            yield _row([name, *cells])


def table_of_sets(estimator: Estimator, takes: list[Take], source: str) -> Iterator[str]:
    """A row for each of SETS."""
    yield from _heading([f"set, on {source}", *_COLUMNS])
    for name, worn in SETS.items():
        found = score(estimator, takes, worn)
        yield _row([name, *(cell(found) for cell in _COLUMNS.values())])


def table_of_one_more(estimator: Estimator, takes: list[Take]) -> Iterator[str]:
    """The change in SIP error when one sensor joins a set. The model is symmetric, so the right side is left out."""

    def sip(worn: SensorSet) -> float:
        return score(estimator, takes, worn).sip

    added = [sensor for sensor in SITES if not sensor.startswith("right")]
    yield from _heading(["added to", *(sensor.removeprefix("left_").replace("_", " ") for sensor in added)])
    for name in _GROWN:
        worn, before = SETS[name], sip(SETS[name])
        yield _row(
            [
                name,
                *("" if each in worn.sensors else f"{sip(worn.plus(each)) - before:+.1f}" for each in added),
            ]
        )


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def _heading(titles: Sequence[str]) -> tuple[str, str]:
    return _row(titles), "|---" * len(titles) + "|"


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(prog="python -m sparse_pose_ros.evaluation.sets", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds motion/, exercises/ and imu/")
    parser.add_argument(
        "--estimator", default=DEFAULT_ESTIMATOR, help="a plugin that takes any set, or a model file"
    )
    parser.add_argument("--split", default="test", choices=("test", "val"))
    arguments = parser.parse_args()
    estimator = load_estimator(arguments.estimator)
    if not {*SITES, "acceleration"} <= set(estimator.needs.optional):
        raise InputError(f"{arguments.estimator} does not take every set of sensors.")
    takes = [
        [
            take
            for _, take in takes_of_all_sensors(
                benchmark_clips(arguments.data / source / arguments.split), "worn"
            )
        ]
        for source in _SOURCES
    ]
    for table in (
        table_of_real_takes(estimator, arguments.data / "imu"),
        *(table_of_sets(estimator, *each) for each in zip(takes, _SOURCES, strict=True)),
        table_of_one_more(estimator, [take for source in takes for take in source[::_EVERY]]),
    ):
        for line in (*table, ""):
            print(line, flush=True)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
