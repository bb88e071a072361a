import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.robots import judge_of, plan_of, robot_path

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of
from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.formats.poses.files import write_poses
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.offline import Retargeting
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses

CONFIG = Path(__file__).parents[2] / "config"
POSES = true_poses(demo_routine(), np.concatenate([np.arange(420, 450), np.arange(915, 930)]) / 60)
"""The arms move; then, after a gap, the wearer squats."""


@pytest.fixture
def retarget(tmp_path):
    pytest.importorskip("mujoco")
    write_poses(tmp_path / "poses.npz", POSES, 60.0)

    def run(robot, out, *more):
        words = ["retarget", tmp_path / "poses.npz", "--robot", robot, "--out", tmp_path / out, *more]
        return main(list(map(str, words)))

    return run


def read_csv(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_a_csv_has_the_time_and_every_movable_joint(retarget, tmp_path, capsys):
    assert retarget(robot_path("panda"), "out.csv") == 0
    table = read_csv(tmp_path / "out.csv")
    assert list(table) == [
        "time",
        *(f"panda_joint{n}" for n in range(1, 8)),
        "panda_finger_joint1",
        "panda_finger_joint2",
    ]
    assert (table["time"] == POSES.time).all() and np.ptp(table["panda_joint2"]) > 0.01
    assert "tool: [panda_hand_tcp]" in capsys.readouterr().out


def test_a_humanoid_stands_on_the_floor_in_an_npz_and_a_bag_says_the_same(retarget, tmp_path):
    reader = pytest.importorskip("mcap_ros2.reader")
    assert retarget(robot_path("talos"), "out.npz") == retarget("talos", "out.mcap") == 0
    stored, judge = np.load(tmp_path / "out.npz"), judge_of("talos")
    order = [
        stored["joint_names"].tolist().index(joint.name) for joint in plan_of("talos").robot.coupling.joints
    ]
    soles = [
        judge.frames(stored["positions"][:, order], f"{side}_sole_link")[:, :3, 3]
        for side in ("left", "right")
    ]
    up = matrix_from_quaternion(stored["base_orientation"])[:, 2]
    heights = (up * soles).sum(axis=2).min(axis=0) + stored["base_position"][:, 2]
    assert np.abs(heights[:30]).max() < 0.02

    messages = list(reader.read_ros2_messages(tmp_path / "out.mcap"))
    states = [each.ros_msg for each in messages if each.channel.topic == "/joint_states"]
    assert states[0].name == stored["joint_names"].tolist()
    assert (np.array([state.position for state in states]) == stored["positions"]).all()
    base = next(each.ros_msg.transforms[0] for each in messages if each.channel.topic == "/tf")
    assert (base.child_frame_id, base.transform.translation.z) == ("base_link", stored["base_position"][0, 2])


def test_the_first_row_has_arrived_and_a_fixed_base_keeps_its_legs():
    description, squat = plan_of("talos").robot.description, POSES.part(slice(30, 33))
    knee = description.movable.index("leg_left_4_joint")
    floating, fixed = (
        Retargeting(description, replace(UNMAPPED, base=base)).run(squat) for base in (None, "fixed")
    )
    assert floating.positions[0, knee] > 1 and floating.base[0][0, 2] < 0.95
    assert not fixed.positions[:, knee].any() and fixed.base is None


def test_a_mapping_of_angles_works_too(retarget, tmp_path):
    assert retarget(CONFIG / "example_robot.urdf", "out.csv", "--mapping", CONFIG / "teleop.yaml") == 0
    elbow = angles_of(POSES.rotations)[:30, ANGLE_NAMES.index("right_elbow_flexion")]
    assert read_csv(tmp_path / "out.csv")["right_elbow"][:30] == pytest.approx(-elbow, abs=0.01)


@pytest.mark.parametrize(
    ("robot", "out", "message"),
    [
        ("none.urdf", "out.csv", "no file none.urdf"),
        ("g1", "out.bvh", "suffix"),
        ("g1", "poses.npz", "overwrite"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(retarget, tmp_path, capsys, robot, out, message):
    assert retarget(robot, out) == 1
    assert message in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["poses.npz"]
