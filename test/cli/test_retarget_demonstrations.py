"""`retarget` for trainers: each layout is read as its trainer does, and held against MuJoCo's own kinematics."""

import json
import pickletools
import subprocess
import sys
from collections import Counter
from ctypes.util import find_library

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.cli.main import main
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.files import write_poses
from sparse_pose_ros.robot.demonstrations.formats import FORMATS, write_take
from sparse_pose_ros.robot.description.urdf import read_description
from sparse_pose_ros.robot.offline import RobotMotion, resample
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses

mujoco = pytest.importorskip("mujoco")

MASS = '<inertial><origin xyz="0.1 0 0.1"/><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'  # noqa: E501
LEG = "".join(f'<link name="{name}">{MASS}</link>' for name in ("pelvis", "thigh", "shank")) + "".join(
    f'<joint name="{name}" type="continuous"><parent link="{parent}"/><child link="{child}"/>'
    f'<origin xyz="0 0.1 -0.4"/><axis xyz="{axis}"/></joint>'
    for name, parent, child, axis in [
        ("knee", "thigh", "shank", "0 1 0"),
        ("hip", "pelvis", "thigh", "1 0 0"),
    ]
)
"""Its joints are not written in the tree's order."""
ARM = "".join(
    f'<body name="l{index}" pos="0 0 0.25"><joint name="j{index}" axis="{axis}" range="-150 150"/>'
    '<geom type="box" size="0.03 0.03 0.08" pos="0 0 0.12"/>'
    for index, axis in enumerate(["0 0 1", "0 1 0", "0 1 0", "0 1 0"])
)
ARM = f'<mujoco model="arm"><worldbody>{ARM}{"</body>" * 4}</worldbody></mujoco>'


def leg_motion(time):
    """The root tilts, turns about z at 1 rad/s and goes along x; the knee turns at 2 rad/s, and the hip at -1."""
    turn = Rotation.from_rotvec(np.outer(time, (0, 0, 1))) * Rotation.from_rotvec((0.4, 0, 0))
    signs = (-1.0) ** np.arange(len(time))[:, None]
    base = np.outer(time, (0.5, 0, 0)), np.roll(turn.as_quat(), 1, axis=1) * signs
    robot = read_description(f'<robot name="leg">{LEG}</robot>')
    return RobotMotion(robot, time, np.outer(time, (2, -1)), base, Counter(), ["slide: none"])


MOTION = leg_motion(np.arange(61) / 60)


def test_resampling_keeps_the_motion_and_names_a_gap():
    even, exact = resample(MOTION, 50), leg_motion(np.arange(51) / 50)
    np.testing.assert_allclose(even.positions, exact.positions, atol=1e-12)
    np.testing.assert_allclose(np.abs((even.base[1] * exact.base[1]).sum(axis=1)), 1, atol=1e-9)
    assert "1 in the poses, of 1.9 s" in resample(leg_motion(np.array([0, 0.1, 2])), 10).report[-1]
    with pytest.raises(InputError, match="runs back at pose 3"):
        resample(leg_motion(np.array([0, 0.2, 0.1])), 10)


def test_beyondmimic_has_no_header_a_scalar_last_and_the_joints_in_the_trees_order(tmp_path):
    report = write_take(tmp_path / "a.csv", MOTION, FORMATS["beyondmimic"])
    rows, turn = np.loadtxt(tmp_path / "a.csv", delimiter=","), Rotation.from_euler("xz", (0.4, 1))
    assert rows.shape == (31, 9) and report[:2] == ["slide: none", "joints, in order: hip, knee"]
    np.testing.assert_allclose(rows[-1], [0.5, 0, 0, *turn.as_quat(), -1, 2], atol=1e-9)


def test_gmrs_pickle_has_its_keys_and_needs_no_numpy_2(tmp_path):
    write_take(tmp_path / "a.pkl", MOTION, FORMATS["gmr"])
    values = [value for _, value, _ in pickletools.genops((tmp_path / "a.pkl").read_bytes())]
    assert [value for value in values if isinstance(value, str)] == [
        *("fps", "root_pos", "numpy", "array", "root_rot", "dof_pos", "local_body_pos", "link_body_list"),
        *("pelvis", "thigh", "shank"),
    ]
    last = [value for value in values[: values.index("dof_pos")] if isinstance(value, float)][-4:]
    assert last == pytest.approx(Rotation.from_euler("xz", (0.4, 1)).as_quat())


def test_holosomas_bodies_are_where_mujoco_has_them_and_as_fast(tmp_path):
    write_take(tmp_path / "a.npz", leg_motion(np.arange(51) / 50), FORMATS["holosoma"])
    stored = np.load(tmp_path / "a.npz")
    assert (stored["fps"].tolist(), stored["joint_names"].tolist()) == ([50], ["hip", "knee"])
    np.testing.assert_allclose(stored["joint_vel"], np.tile([0.5, 0, 0, 0, 0, 1, -1, 2], (51, 1)), atol=1e-6)
    free = '<link name="world"/><joint name="free" type="floating"><parent link="world"/><child link="pelvis"/></joint>'
    model = mujoco.MjModel.from_xml_string(f'<robot name="leg">{free}{LEG}</robot>')
    data, velocity = mujoco.MjData(model), np.zeros(6)
    data.qpos[:], data.qvel[:] = stored["joint_pos"][20], stored["joint_vel"][20]
    data.qvel[3:6] = Rotation.from_quat(np.roll(data.qpos[3:7], -1)).inv().apply(data.qvel[3:6].copy())
    mujoco.mj_forward(model, data)
    for index, body in enumerate(map(data.body, stored["body_names"].tolist())):
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_BODY, body.id, velocity, 0)
        actual = np.concatenate([stored[f"body_{key}_w"][20, index] for key in ("pos", "ang_vel", "lin_vel")])
        np.testing.assert_allclose(actual, [*body.xpos, *velocity], atol=2e-3)
        assert abs(stored["body_quat_w"][20, index] @ body.xquat) == pytest.approx(1)


@pytest.fixture
def retarget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arm.xml").write_text(ARM)
    (tmp_path / "in/day.2").mkdir(parents=True)
    for name, count in (("a.npz", 21), ("day.2/b.npz", 11)):
        write_poses(tmp_path / "in" / name, true_poses(demo_routine(), (420 + np.arange(count)) / 60), 60.0)
    return lambda words: main(["retarget", "--robot", "arm.xml", *words.split()])


def test_a_folder_survives_a_bad_take_and_resumes(retarget, tmp_path, capsys):
    (tmp_path / "in/bad.npz").write_text("no archive")
    assert retarget("in --out in/out --format npz") == 1 and "takes failed: bad." in capsys.readouterr().err
    assert "Wrote 11 rows" in (tmp_path / "in/out/day.2/b.report.txt").read_text()
    assert retarget("in/a.npz --out alone.npz") == 0
    assert (np.load("alone.npz")["positions"] == np.load("in/out/a.npz")["positions"]).all()

    (tmp_path / "in/bad.npz").unlink()
    (tmp_path / "in/out/day.2/b.npz").unlink()
    assert retarget("in --out in/out --format npz") == 0
    assert "2 of 2 takes are in in/out; 1 had been done before" in capsys.readouterr().out
    assert retarget("in --out in/out --format npz --rate 30") == 0
    assert len(np.load("in/out/a.npz")["time"]) == 11


def test_lerobot_gets_an_episode_for_each_take(retarget, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    assert retarget("in --out set --format lerobot") == 0
    info, stats = (json.loads((tmp_path / f"set/meta/{name}.json").read_text()) for name in ("info", "stats"))
    frames = parquet.read_table("set/" + info["data_path"].format(chunk_index=0, file_index=0)).to_pydict()
    episodes = parquet.read_table("set/meta/episodes/chunk-000/file-000.parquet").to_pydict()
    assert list(frames) == list(info["features"]) == list(stats) and frames["index"] == list(range(17))
    assert (episodes["tasks"], episodes["dataset_to_index"]) == ([["a"], ["day.2/b"]], [11, 17])
    assert info["features"]["action"]["names"] == ["j0.pos", "j1.pos", "j2.pos", "j3.pos"]
    assert frames["action"][:10] == frames["observation.state"][1:11] != frames["action"][1:11]
    assert frames["timestamp"][11:13] == pytest.approx([0, 1 / info["fps"]])
    assert stats["action"]["mean"] == pytest.approx(np.mean(frames["action"], axis=0))

    (tmp_path / "set/takes").rename(tmp_path / "moved")
    assert retarget("in --out set --format lerobot") == 1


@pytest.mark.skipif(not find_library("OSMesa"), reason="needs libosmesa6")
def test_a_video_shows_the_robot_in_real_time(retarget):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    # In a process of its own: OSMesa and PyTorch's CUDA build each bring an LLVM, and the two crash together.
    command = "-m sparse_pose_ros.cli.main retarget in/a.npz --robot arm.xml --out a.csv --video"
    subprocess.run([sys.executable, *command.split()], check=True)
    about, *pictures = ffmpeg.read_frames("a.mp4")
    assert (about["fps"], len(pictures)) == (30, 11)
    assert 0.005 < (np.frombuffer(pictures[0], np.uint8) > 40).mean() < 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in/a.npz --out a.csv --format gmr", "Known: .pkl"),
        ("in/a.npz --out a.pkl --format gmr", "the base of arm is fixed"),
        ("in --out a.csv", "must be a folder"),
        ("in --out in --format npz", "overwrite"),
        ("in/a.npz --out a.csv --srdf none.srdf", "no file none.srdf"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(retarget, tmp_path, capsys, words, message):
    assert retarget(words) == 1 and message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["arm.xml", "in"]
