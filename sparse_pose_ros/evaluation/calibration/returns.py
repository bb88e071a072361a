"""The table of docs/validation.md: how soon a sensor that returns is trusted, with its heading right or wrong.

python -m sparse_pose_ros.evaluation.calibration.returns DATA [--split val]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import about_axis, matrix_from_quaternion, quaternion_from_matrix
from sparse_pose_ros.evaluation.calibration.mistakes import real_walk, simulated_takes
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.calibration.search import finish
from sparse_pose_ros.sensing.calibration.slips import Returns
from sparse_pose_ros.sensing.frame import ANY_SET
from sparse_pose_ros.sensing.readings import ACCELERATION, QUATERNION
from sparse_pose_ros.sensing.recorded import examine_recording, prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.whole_tracks import align_recording

RATE = 60
SILENCE, WATCHED, EVERY = (seconds * RATE for seconds in (2, 10, 7))  # Ticks.
SENSORS = ("left_forearm", "right_forearm", "pelvis", "head", "left_shank")


def trials(recording: Recording, settings: CalibrationSettings) -> Iterator[tuple[str, list[float]]]:
    """Each sensor's seconds of doubt after a silence, with its heading right, 60° to the left and 60° to the right."""
    prepared = prepare(recording, ANY_SET, Setup(calibration=settings), warn=lambda _: None)
    verdicts = examine_recording(recording, ANY_SET, Setup())
    aligned = align_recording(recording, ANY_SET, Setup(), verdicts, True, lambda _: None)
    returns = Returns(lambda _: -np.inf)
    calibration = prepared.calibration
    assert calibration is not None

    def seconds_of_doubt(start: int, sensor: str, degrees: float) -> float:
        trial, index = deepcopy(returns), aligned.sensors.index(sensor)
        ticks = deepcopy(aligned.part(slice(start, start + SILENCE + WATCHED)))
        turn, rows = about_axis(2, np.radians(degrees)), ticks.rows[:, index]
        rows[:, QUATERNION] = quaternion_from_matrix(turn @ matrix_from_quaternion(rows[:, QUATERNION]))
        rows[:, ACCELERATION] = rows[:, ACCELERATION] @ turn.T
        ticks.valid[:SILENCE, index] = False
        for tick in range(len(ticks.time)):
            trial.feed(ticks.part(slice(tick, tick + 1)), calibration)
            finish(trial.test(calibration, RATE))
            if tick >= SILENCE and sensor not in trial.suspects:
                return (tick - SILENCE) / RATE
        return np.inf

    for tick in range(prepared.start, len(aligned.time) - SILENCE - WATCHED):
        returns.feed(aligned.part(slice(tick, tick + 1)), calibration)
        if (tick - prepared.start) % EVERY == 4 * RATE:
            for sensor in set(SENSORS) & set(aligned.sensors):
                yield sensor, [seconds_of_doubt(tick, sensor, degrees) for degrees in (0, 60, -60)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", default="test")
    arguments = parser.parse_args()
    arm_work = [read_recording(path, Setup()) for path in sorted(arguments.data.glob("imu/arm_work/*.csv"))]
    groups = {
        "simulated, six sensors": [
            take.recording for take in simulated_takes(arguments.data, arguments.split, True, True)
        ],
        "real walk, six sensors": [real_walk(arguments.data).recording],
        "real arm work, eight sensors": arm_work,
        "real arm work, pelvis and forearms": [
            Recording({name: each.tracks[name] for name in SENSORS[:3]}) for each in arm_work
        ],
    }
    print(
        "| takes | sensor | tries | sound: trusted in 3 s | in 10 s | 60° off: trusted in 10 s |\n"
        + "|---" * 6
        + "|"
    )
    for group, recordings in groups.items():
        found = defaultdict(list)
        # Named, the real takes' N-pose is taken as exact, as it is live.
        settings = CalibrationSettings("n" if group.startswith("real") else "auto")
        for sensor, seconds in (trial for recording in recordings for trial in trials(recording, settings)):
            found["forearm" if "forearm" in sensor else "other"].append(seconds)
        for part, rows in sorted(found.items()):
            sound, wrong = np.array(rows)[:, 0], np.array(rows)[:, 1:]
            shares = " | ".join(f"{100 * each.mean():.0f} %" for each in (sound < 3, sound < 10, wrong < 10))
            print(f"| {group} | {part} | {len(rows)} | {shares} |", flush=True)
