import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.takes import EXAMPLES, WALK_SETUP, degrees_apart, demo, poses_of, real_walk, samples_of

from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.tracking import InputError, Level, Sample, Tracker, joint_angles, read_samples


def track(tracker, samples):
    return [pose for sample in samples for pose in tracker.push(sample)]


def assert_same_poses(live, expected):
    expected = expected.part(slice(-len(live), None))
    np.testing.assert_allclose([pose.time for pose in live], expected.time, atol=1e-6)
    assert degrees_apart([pose.rotations for pose in live], expected.rotations).max() < 0.01
    np.testing.assert_allclose([pose.position for pose in live], expected.position, atol=1e-3)


def test_its_poses_are_those_of_estimate():
    live = track(Tracker(), samples_of(demo()))
    assert len(live) > 6 * 60
    assert_same_poses(live, poses_of(demo()))


def test_on_the_real_walk_too(data):
    live = track(Tracker(WALK_SETUP), read_samples(data / "imu" / "walk_17_sensors", WALK_SETUP))
    assert_same_poses(live, poses_of(real_walk(data), read_setup(WALK_SETUP)))


def test_with_arrival_times_each_sensor_may_have_its_own_clock():
    tracker, poses = Tracker(estimator="rigid"), []
    for sample in samples_of(demo()):
        stamp = sample.time + 1000 * (1 + SIX_SENSORS.index(sample.sensor))
        poses += tracker.push(replace(sample, time=stamp), arrival=50 + sample.time)
    assert degrees_apart(poses[-1].rotations, poses_of(demo(), estimator="rigid").rotations[-1]).max() < 1


def test_it_says_what_to_do_and_a_failed_calibration_keeps_the_one_before():
    tracker, samples = Tracker(estimator="rigid"), samples_of(demo(9))
    assert not tracker.calibrated and tracker.prompt.startswith("Stand upright")
    track(tracker, samples[:1200])
    assert tracker.calibrated and tracker.prompt == "Calibrated."
    tracker.calibrate()
    assert not tracker.calibrated
    assert len(track(tracker, samples[1200:])) == 341
    assert tracker.calibrated and "no still stretch" in tracker.prompt and "before is kept" in tracker.prompt


def test_a_saved_calibration_gives_poses_from_the_first_samples(tmp_path):
    first, second, samples = Tracker(estimator="rigid"), Tracker(estimator="rigid"), samples_of(demo())
    with pytest.raises(InputError, match="no calibration yet"):
        first.save_calibration(tmp_path / "saved.yaml")
    expected = track(first, samples)[-1]
    first.save_calibration(tmp_path / "saved.yaml")
    second.load_calibration(tmp_path / "saved.yaml")
    (found,) = track(second, samples[-6:])
    assert degrees_apart(found.rotations, expected.rotations).max() < 0.01


def test_health_names_a_silent_sensor_while_poses_go_on():
    tracker = Tracker(estimator="rigid")
    poses = track(tracker, (s for s in samples_of(demo()) if s.sensor != "head" or s.time < 5))
    assert poses[-1].time == 8
    assert tracker.health().level >= Level.WARN and "silent" in tracker.health().message
    assert tracker.sensor_health()["head"].message == "silent"


def test_a_failing_estimator_gives_no_pose_and_is_named(tmp_path, caplog):
    (tmp_path / "flag").touch()
    tracker = Tracker(estimator=f"support.plugins:Faulty,fault=nan,while_exists={tmp_path / 'flag'}")
    assert not track(tracker, samples_of(demo(3)))
    assert "NaN" in caplog.text


def test_readings_may_be_lists_or_one_array_that_is_written_again_and_again():
    tracker, shared, poses = Tracker(estimator="rigid"), np.zeros(4), []
    for sample in samples_of(demo(5)):
        shared[:] = sample.orientation
        poses += tracker.push(Sample(sample.sensor, sample.time, shared, sample.acceleration.tolist()))
    assert_same_poses(poses, poses_of(demo(5), estimator="rigid"))


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (Sample("left_forarm", 0.0), "Did you mean 'left_forearm'"),
        (Sample("head", float("nan")), "time must be seconds"),
        (Sample("head", 0.0, orientation=np.eye(3)), r"orientation must have the shape \(4,\)"),
    ],
)
def test_a_malformed_sample_is_refused_by_its_cause(sample, cause):
    with pytest.raises(InputError, match=cause):
        Tracker(estimator="rigid").push(sample)


def test_joint_angles_are_those_of_joint_states():
    angles = joint_angles(track(Tracker(estimator="rigid"), samples_of(demo(2)))[-1])
    assert len(angles) == 45
    assert np.degrees(angles["left_shoulder_abduction"][0]) == pytest.approx(83, abs=2)
    assert np.degrees(angles["left_knee_flexion"][1]) == pytest.approx(22, abs=0.1)


def test_the_example_is_short_and_runs_without_ros(tmp_path):
    example = EXAMPLES / "track_without_ros.py"
    write_recording(tmp_path / "take.csv", demo(4))
    without_ros = f"import runpy, sys; sys.modules['rclpy'] = None; runpy.run_path({str(example)!r})"
    printed = subprocess.check_output([sys.executable, "-c", without_ros, tmp_path / "take.csv"], text=True)
    assert "Calibrated" in printed and printed.count("right elbow") == 2
    assert len(example.read_text().splitlines()) < 30
