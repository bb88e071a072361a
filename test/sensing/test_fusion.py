from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from support.takes import changed, degrees_apart, demo
from vqf import VQF

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.sensing.channel import Channel
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.samples import Sample
from sparse_pose_ros.sensing.settings import SensorSettings, Setup


@pytest.mark.parametrize(("trial", "compass"), [("07", False), ("21", True), ("28", True)])
def test_the_live_path_is_as_good_as_vqf_itself_against_optical_truth(data, trial, compass):
    broad = loadmat(next((data / "imu" / "broad").glob(f"{trial}_*.mat")), squeeze_me=True)
    rate, end = float(broad["sampling_rate"]), 16_000
    gyro, acceleration, field = (
        np.ascontiguousarray(broad[f"imu_{name}"][:end], float) for name in ("gyr", "acc", "mag")
    )
    direct = VQF(1 / rate).updateBatch(gyro, acceleration, *([field] if compass else []))[
        "quat9D" if compass else "quat6D"
    ]
    channel, rows = Channel(SensorSettings()), []
    for index in range(end):
        sample = Sample(
            "head",
            1.8e9 + index / rate,
            None,
            acceleration[index],
            gyro[index],
            field[index] if compass else None,
        )
        rows += [row[:4] for _, row in channel.rows(sample, sample.time, Needs())]
    seen = np.isfinite(broad["opt_quat"][:end]).all(axis=1) & broad["movement"][:end].astype(bool)
    truth = matrix_from_quaternion(broad["opt_quat"][:end][seen])
    ours, theirs = (
        degrees_apart(matrix_from_quaternion(q[seen]), truth).mean() for q in (np.array(rows), direct)
    )
    assert seen.sum() > 2000
    assert abs(ours - theirs) < 0.05


def test_raw_sensors_give_nearly_the_frames_of_fused_ones():
    expected = frames_of(demo(rate=120), Needs(), Setup())
    found = frames_of(demo(rate=120, orientation=False), Needs(), Setup())
    assert degrees_apart(found.orientation[120:], expected.orientation[120:]).mean() < 3


def test_raw_sensors_without_a_magnetometer_get_their_headings_from_the_movement():
    recording = demo(30, orientation=False)
    bare = changed(recording, lambda track: replace(track, magnetic_field=None))
    expected, found = (frames_of(each, Needs(), Setup()).orientation for each in (recording, bare))
    assert degrees_apart(found, expected).mean() < 6
