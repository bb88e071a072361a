"""Files as commit cfac81a wrote them, which must go on opening. Never write them anew.

- `recording.csv` has a hand and a foot, and its forearms are exchanged, as its `calibration.yaml` (format 2) says.
- `stream.npz` is a tiny model for any set of sensors after 20 steps of training, and `poses.*` are what it gave.
- `robot.*` and `g1.npz` are those poses retargeted, by the angles of `retarget.yaml` and by inverse kinematics.
- The other YAML files use every key that this release added.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from support.robots import robot_path
from support.stored import assert_has, bag_contents, sparse_pose, training_motion

from sparse_pose_ros.estimators.model import read_model
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.robot.mapping import read_mapping
from sparse_pose_ros.tracking import Tracker

RELEASE = Path(__file__).parent / "second_release"


def estimate(out, model=RELEASE / "stream.npz"):
    saved = ("--calibration", RELEASE / "calibration.yaml")
    sparse_pose("estimate", RELEASE / "recording.csv", *saved, "--estimator", model, "--out", out)
    return out


def retarget(out):
    robot = ("--robot", RELEASE / "robot.urdf", "--mapping", RELEASE / "retarget.yaml")
    sparse_pose("retarget", RELEASE / "poses.npz", *robot, "--out", out)
    return out


@pytest.mark.parametrize(("write", "name"), [(estimate, "poses.npz"), (retarget, "robot.npz")])
def test_an_npz_has_the_arrays_it_had(write, name, tmp_path):
    with np.load(write(tmp_path / name)) as found, np.load(RELEASE / name) as stored:
        for key, values in stored.items():
            if values.dtype.kind == "U":
                assert found[key].tolist() == values.tolist()
            else:
                np.testing.assert_allclose(found[key], values, atol=1e-4, err_msg=key)


@pytest.mark.parametrize(("write", "name"), [(estimate, "poses.csv"), (retarget, "robot.csv")])
def test_a_csv_has_the_columns_it_had(write, name, tmp_path):
    found, stored = (
        np.genfromtxt(path, delimiter=",", names=True) for path in (write(tmp_path / name), RELEASE / name)
    )
    assert found.dtype.names == stored.dtype.names
    np.testing.assert_allclose(found.tolist(), stored.tolist(), atol=1e-3)


@pytest.mark.parametrize(("write", "name"), [(estimate, "poses.mcap"), (retarget, "robot.mcap")])
def test_a_bag_has_the_topics_and_angles_it_had(write, name, tmp_path):
    found, stored = bag_contents(write(tmp_path / name)), bag_contents(RELEASE / name)
    for topic, (kind, messages) in stored.items():
        assert (found[topic][0], len(found[topic][1])) == (kind, len(messages))
    for new, old in zip(found["/joint_states"][1], stored["/joint_states"][1], strict=True):
        assert new.name == old.name
        np.testing.assert_allclose(new.position, old.position, atol=1e-4)


def test_a_floating_robots_motion_has_the_layout_it_had(tmp_path):
    robot_path("g1")
    sparse_pose("retarget", RELEASE / "poses.npz", "--robot", "g1", "--out", tmp_path / "g1.npz")
    with np.load(tmp_path / "g1.npz") as found, np.load(RELEASE / "g1.npz") as stored:
        assert {key: found[key].shape for key in stored} == {key: stored[key].shape for key in stored}
        assert found["joint_names"].tolist() == stored["joint_names"].tolist()
        assert np.abs((found["base_orientation"] * stored["base_orientation"]).sum(axis=1)).min() > 0.98


def test_stored_poses_open_whole():
    poses = read_poses(RELEASE / "poses.npz")
    assert poses.extra_joints == ("left_wrist", "right_wrist", "left_ankle", "right_ankle")
    assert (poses.sensing == 1).sum(axis=1).tolist() == [6] * len(poses)
    assert len(read_motion(RELEASE / "poses.bvh").poses) == len(poses)


def test_a_calibration_with_exchanged_sensors_is_saved_again_whole(tmp_path):
    tracker = Tracker()
    tracker.load_calibration(RELEASE / "calibration.yaml")
    tracker.save_calibration(tmp_path / "again.yaml")
    assert "sensor: right_forearm" in (tmp_path / "again.yaml").read_text()


def test_the_model_is_fine_tuned_and_its_whole_configuration_still_trains(tmp_path):
    motion, config = training_motion(tmp_path / "motion"), tmp_path / "config.yaml"
    config.write_text("training: {steps: 1, learning_rate: 1e-9}")
    common = ("train", "stream", "--data", motion, "--config", config, "--out")
    sparse_pose(*common, tmp_path / "tuned.npz", "--init", RELEASE / "stream.npz")
    after = read_poses(estimate(tmp_path / "after.npz", tmp_path / "tuned.npz"))
    np.testing.assert_allclose(after.rotations, read_poses(RELEASE / "poses.npz").rotations, atol=1e-4)

    config.write_text((RELEASE / "stream.yaml").read_text().replace("steps: 20", "steps: 1"))
    sparse_pose(*common, tmp_path / "new.npz")
    assert read_model(tmp_path / "new.npz").plugin == "stream"


def test_a_set_up_with_every_new_key_means_what_it_meant():
    setup = read_setup(RELEASE / "setup.yaml")
    assert_has(setup.sensors["sternum"], ignore_orientation=True, ignore_acceleration=True, time_offset=-0.02)
    assert_has(setup.sensors["left_hand"], negate_acceleration=True, counts_per_g=2048, counts_per_deg_s=16.4)
    assert_has(setup.columns, rename={"Zeit": "time (ms)", "7": "ignore"}, time_unit="ms", rate=100)
    assert_has(setup.columns, angle_unit="deg", euler_order="zxy", matrix_order="columns")
    assert setup.calibration.pose == "auto" and setup.source["orientation_only"]


def test_teleop_mappings_mean_what_they_meant():
    own = read_mapping(RELEASE / "teleop_every_key.yaml")
    assert_has(own, max_acceleration=12, avoid_collisions=False, collision_margin=0.02, base="fixed")
    assert_has(own.arm, hand="left", scale=0.8, heading=1.57)
    assert_has(own.arm.workspace, lower=(0.2, -0.4, 0.05), upper=(0.7, 0.4, 0.6))
    assert (own.listed, own.limbs["head"], own.limbs["tool"]) == (["a", "b", "c"], [], "flange")
    assert own.command_topic("wrist_controller") == "/cell/wrist_controller/commands"

    assert list(read_mapping(RELEASE / "teleop_least.yaml").controllers) == [
        "scaled_joint_trajectory_controller"
    ]
    assert len(read_mapping(RELEASE / "teleop_angles_with_collision_keys.yaml").joints) == 10


def test_the_released_example_tracks_without_ros(monkeypatch, capsys):
    recording = RELEASE.with_name("first_release") / "recording.csv"
    monkeypatch.setattr(sys, "argv", ["track_without_ros.py", str(recording)])
    runpy.run_path(str(RELEASE / "examples/track_without_ros.py"))
    assert "right elbow" in capsys.readouterr().out
