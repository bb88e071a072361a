import subprocess
import sys
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from support.takes import EXAMPLES, demo

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import Needs, load_estimator
from sparse_pose_ros.estimators.rigid import Rigid
from sparse_pose_ros.estimators.runner import Runner, estimate_poses
from sparse_pose_ros.estimators.vetting import PluginError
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
    poses = estimate_poses(Rigid(), frames, height=1.4)
    assert poses.position[0] == pytest.approx([0, 0, 0.79], abs=0.01)
    assert poses.contacts[0].tolist() == [1, 1]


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
