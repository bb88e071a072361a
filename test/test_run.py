"""`./run`, and what it and the nodes say where packages are missing or ROS is too old.

That ROS is only its environment variables.
"""

import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sparse_pose_ros.errors import InputError, require_jazzy
from sparse_pose_ros.extras import install_command
from sparse_pose_ros.robot.description import locations

ROOT = Path(__file__).resolve().parents[1]
HUMBLE = {"ROS_DISTRO": "humble", "AMENT_PREFIX_PATH": "/opt/ros/humble"}


def on_humble(*command):
    environment = {key: value for key, value in os.environ.items() if key != "SPARSE_POSE_RUN"} | HUMBLE
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_run_stops_on_humble_before_it_installs_anything(tmp_path):
    result = on_humble(shutil.copy(ROOT / "run", tmp_path), "demo")
    assert result.returncode == 1 and "Jazzy or later, and humble is sourced" in result.stderr
    assert re.search(r"env -u ROS_DISTRO .*run demo\n", result.stderr)
    assert not (tmp_path / ".run").exists()


def test_a_node_says_so_on_humble_and_is_not_restarted():
    pytest.importorskip("rclpy")
    from support.ros import EXECUTABLES

    from sparse_pose_ros.nodes.support.parameters import BAD_INPUT

    result = on_humble(EXECUTABLES / "calibrator")
    assert result.returncode == BAD_INPUT
    assert result.stderr.startswith("error: The nodes need ROS 2 Jazzy or later, and humble is sourced.")


def test_on_humble_only_the_commands_that_need_ros_refuse(tmp_path):
    sparse_pose = (sys.executable, "-m", "sparse_pose_ros.cli.main")
    live = on_humble(*sparse_pose, "inspect")
    assert live.returncode == 1 and live.stderr.startswith("error: The nodes need ROS 2 Jazzy or later")
    recording = ROOT / "test/stored/first_release/recording.csv"
    assert on_humble(*sparse_pose, "estimate", recording, "--out", tmp_path / "poses.mcap").returncode == 0


@pytest.mark.parametrize("distro", ["jazzy", "kilted", "lyrical", "rolling"])
def test_later_distributions_are_not_refused(distro, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", distro)
    assert require_jazzy() is None


@pytest.fixture
def describe_bare(monkeypatch, tmp_path):
    """Describes the demo where nothing for robots is installed. The mapping ik.yaml asks for inverse kinematics."""
    pytest.importorskip("rclpy")
    from sparse_pose_ros.nodes.launch.graph import describe

    for module in ("mujoco", "daqp", "trimesh", "collada", "yourdfpy"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(locations, "example_robots", lambda: None)
    monkeypatch.chdir(tmp_path)
    Path("ik.yaml").write_text("max_velocity: 0.5")
    return lambda given: describe("demo", given)


@pytest.mark.parametrize(
    ("given", "extras"),
    [
        ({"robot": "G1"}, ["robot", "view", "robot-demo"]),
        ({"robot": str(ROOT / "config/example_robot.urdf")}, ["robot", "view"]),
        ({"mapping": "ik.yaml"}, ["robot", "view"]),
    ],
)
def test_a_launch_gives_one_command_for_all_that_its_robot_lacks(describe_bare, given, extras):
    with pytest.raises(InputError, match="needs mujoco, daqp, trimesh, collada, yourdfpy") as error:
        describe_bare(given)
    assert str(error.value).endswith(f"Run: {install_command(*extras)}")


@pytest.mark.parametrize("given", [{"teleop": "true"}, {"mapping": str(ROOT / "config/teleop.yaml")}])
def test_a_robot_that_follows_angles_needs_none_of_it(describe_bare, given):
    assert "teleop" in [process.executable for process in describe_bare(given)]


@pytest.fixture
def failing_run(tmp_path):
    """A `./run` whose first step prints much, as pip does, and then fails."""
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\n[ "$1" = -c ] && exit\nseq -f "Collecting p%g (from x)" 190\nexit 1\n')
    python.chmod(0o755)
    command = [shutil.copy(ROOT / "run", tmp_path), "demo"]
    environment = {"PATH": os.environ["PATH"], "PYTHON": str(python)}
    return lambda stderr: subprocess.Popen(command, env=environment, stderr=stderr)


def test_a_step_is_one_line_and_its_failure_shows_the_end_of_its_log(failing_run):
    with failing_run(subprocess.PIPE) as run:
        title, *tail, verdict = run.stderr.read().decode().splitlines()
    assert run.returncode == 1 and title == "[run] Making a Python environment in .run/"
    assert tail == [f"Collecting p{number} (from x)" for number in range(161, 191)]
    assert len(Path(verdict.split()[-1]).read_text().splitlines()) == 190


def test_in_a_terminal_that_line_shows_the_package_in_hand(failing_run):
    ours, theirs = pty.openpty()
    with failing_run(theirs), os.fdopen(ours, "rb") as terminal:
        os.close(theirs)
        first_line = terminal.readline().decode()
    assert ".run/: p1\033" in first_line and ".run/: p190\033" in first_line
    assert re.search(r"\.run/: \d+ s\033\[K\r\n$", first_line)
