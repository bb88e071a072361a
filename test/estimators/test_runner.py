import subprocess
import sys
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from support.plugins import LEAN, AtTheirWord
from support.takes import EXAMPLES, demo

from sparse_pose_ros.body.pose import stack_poses
from sparse_pose_ros.body.rotations import about_axis
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import EXTRA_JOINTS, JOINTS, PRIOR_COVARIANCE, ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import Needs, load_estimator
from sparse_pose_ros.estimators.rigid import Rigid
from sparse_pose_ros.estimators.runner import PluginError, Runner, estimate_poses
from sparse_pose_ros.sensing.frame import Frame, Frames
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.settings import Setup


@pytest.fixture(scope="module")
def frames():
    return frames_of(demo(5), Needs(), Setup())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raises", "RuntimeError: out of order"),
        ("nan", "NaN or infinity in its rotations"),
        ("shape", "covariance of shape"),
        ("scaled", "not rotations"),
        ("mirrored", "not rotations"),
        ("negative", "not positive semi-definite"),
        ("old", "time"),
        ("text", "not a Pose"),
    ],
)
def test_whatever_a_plugin_does_wrong_is_named_live_and_offline(frames, fault, cause):
    plugin = load_estimator(f"support.plugins:Faulty,fault={fault}")
    with pytest.raises(PluginError, match=cause):
        Runner(plugin).step(frames[0])
    with pytest.raises(PluginError, match=cause):
        estimate_poses(plugin, frames)


def test_a_pose_with_look_ahead_gets_the_root_of_the_frame_that_it_describes(frames):
    class Late(Rigid):
        needs = replace(Rigid.needs, look_ahead=5)

        def reset(self):
            self.window = deque(maxlen=6)

        def step(self, frame):
            self.window.append(frame)
            return super().step(self.window[0]) if len(self.window) == 6 else None

    poses = estimate_poses(Late(), frames)
    np.testing.assert_array_equal(poses.time, frames.time[:-5])
    np.testing.assert_array_equal(poses.world_from_root, frames.world_from_root[:-5])


def test_without_a_position_the_body_stands_on_the_floor_at_its_height(frames):
    poses = estimate_poses(Rigid(), frames, size=BodySize(1.4))
    assert poses.position[0] == pytest.approx([0, 0, 0.79], abs=0.01)
    assert poses.contacts[0].tolist() == [1, 1]


def t_pose(index, sensors, lost=()):
    count = len(sensors)
    valid = np.array([name not in lost for name in sensors])
    vectors = np.zeros((count, 3))
    return Frame(
        index / 60, ROS_FROM_SMPL, np.tile(np.eye(3), (count, 1, 1)), vectors, vectors, valid, sensors=sensors
    )


def test_without_a_working_pelvis_sensor_the_root_follows_from_the_sternum_and_the_spine():
    trunk = ("pelvis", "sternum", "head")
    frames = [t_pose(0, trunk), t_pose(1, trunk, lost=["pelvis"]), t_pose(2, (*trunk[1:], "left_thigh"))]
    expected = [ROS_FROM_SMPL, *[ROS_FROM_SMPL @ about_axis(0, -LEAN)] * 2]
    runner = Runner(AtTheirWord())
    poses = stack_poses([runner.step(frame) for frame in frames])
    np.testing.assert_allclose(poses.world_from_root, expected, atol=1e-6)
    assert poses.sensing[:, 0].tolist() == [1, -1, 0] and poses.sensing.dtype == np.int8

    class Offline(AtTheirWord):
        def run(self, frames):
            return stack_poses([self.step(frames[index]) for index in range(len(frames))])

    columns = ("time", "world_from_root", "orientation", "acceleration", "angular_velocity", "valid")
    both = Frames(
        *(np.array([getattr(frame, name) for frame in frames[:2]]) for name in columns), sensors=trunk
    )
    for offline in (False, True):
        poses = estimate_poses(Offline(), both, offline=offline)
        np.testing.assert_allclose(poses.world_from_root, expected[:2], atol=1e-6)
        assert poses.sensing[:, [0, JOINTS.index("spine3"), 1]].tolist() == [[1, 1, 0], [-1, 1, 0]]


def test_a_changing_set_is_no_restart_and_a_joint_that_was_not_yet_given_has_its_prior():
    runner = Runner(AtTheirWord())
    sets = [("pelvis", "head", last) for last in ("left_shank", "left_hand", "right_foot")]
    singly = [runner.step(t_pose(index, sensors)) for index, sensors in enumerate(sets)]
    assert [pose.extra_joints for pose in singly] == [(), EXTRA_JOINTS[:2], EXTRA_JOINTS[2:]]
    assert runner.restarts == 1
    poses = stack_poses(singly)
    assert poses.extra_joints == EXTRA_JOINTS
    prior = PRIOR_COVARIANCE[JOINTS.index("left_wrist")]
    np.testing.assert_allclose(poses.extra_covariance[:, 0], [prior, 0.01 * np.eye(3), prior], atol=1e-6)
    np.testing.assert_allclose(
        poses.extra_rotations[:, 0], [np.eye(3), singly[1].extra_rotations[0], np.eye(3)], atol=1e-6
    )


def test_a_gap_starts_the_estimator_afresh(frames):
    runner = Runner(Rigid())
    for index in (0, 1, 10, 100, 101):
        runner.step(frames[index])
    assert runner.restarts == 2


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("straem", "Did you mean 'stream'. Known: stream, rigid"),
        ("no_such_module:Class", "failed to load.*no_such_module"),
        ("pathlib:Path", "not a subclass of Estimator"),
        ("stream,correct_headings=false", "Did you mean 'correct_heading'"),
        ("stream,oops", "name=value"),
        ("missing.npz", "Cannot read missing.npz"),
    ],
)
def test_a_bad_estimator_is_named(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_estimator(spec)


def test_the_example_plugin_is_found_through_its_entry_point_once_installed(tmp_path, monkeypatch):
    source = tmp_path / "source"
    source.mkdir()
    for file in (EXAMPLES / "estimator_plugin").glob("*.*"):
        (source / file.name).write_bytes(file.read_bytes())
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-build-isolation",
        "--target",
    ]
    subprocess.run([*install, tmp_path / "site", source], check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    plugin = load_estimator("bent_elbows,sigma=10")
    poses = estimate_poses(plugin, frames_of(demo(5), plugin.needs, Setup()))
    assert len(poses) == 301
    assert np.degrees(poses.covariance[0, 0, 0, 0] ** 0.5) == pytest.approx(10)
