"""A set's errors on the two public recordings of real sensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.reference_sensors import (
    REFERENCES,
    arm_work_errors,
    limb_errors,
    with_stand_ins,
)
from sparse_pose_ros.evaluation.sets.catalogue import SensorSet, worn_on
from sparse_pose_ros.evaluation.wear import only_sensors
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import CalibrationSettings, SensorSettings, Setup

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


def read_walk(folder: Path) -> RealTakes:
    """`walk_17_sensors`, measured by the directions of upper arms and thighs."""
    sensors = {name: SensorSettings(id=f"00b45c{ending}") for name, ending in _WALK_IDS.items()}
    return RealTakes(
        [_read(folder, tuple(sensors), Setup(sensors=sensors, calibration=_N_POSE))], limb_errors
    )


def read_arm_work(folder: Path) -> RealTakes:
    """`arm_work`, measured by the directions of the upper arms."""
    sensors = worn_on("pelvis sternum upper_arm forearm hand").sensors
    takes = [_read(file, sensors, Setup(calibration=_N_POSE)) for file in sorted(folder.glob("*.csv"))]
    return RealTakes([(with_stand_ins(frames, sensors), start) for frames, start in takes], arm_work_errors)


def _read(path: Path, sensors: tuple[str, ...], setup: Setup) -> tuple[Frames, int]:
    prepared = prepare(read_recording(path, setup), Needs(sensors), setup)
    return prepared.frames, prepared.start
