import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from email import message_from_bytes
from pathlib import Path

import numpy as np
import pytest
from support.takes import demo

from sparse_pose_ros.extras import EXTRAS, install_command
from sparse_pose_ros.formats.recordings.project_csv import write_recording

ROOT = Path(__file__).resolve().parents[1]
WITHOUT_KEY = {"vqf", "viser", "daqp"}
# Makes ROS and the extras look absent.
BARE = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("rclpy", "torch", "onnx", "viser", "matplotlib", "smplx", "psutil"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from sparse_pose_ros.cli.main import main
sys.exit(main())
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "install")
    )
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*build, "--wheel-dir", folder, folder / "source"], check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        archive.extractall(folder / "site")
    write_recording(folder / "in.csv", demo(4))
    return folder


def name_of(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower()


def pip_names(pattern):
    """What pip calls the rosdep keys in package.xml that match."""
    names = re.findall(pattern, (ROOT / "package.xml").read_text())
    return {{"yaml": "pyyaml", "collada": "pycollada"}.get(name, name) for name in names}


def bare(wheel, *words):
    environment = os.environ | {"PYTHONPATH": str(wheel / "site")}
    return subprocess.run(
        [sys.executable, "-c", BARE, *words], cwd=wheel, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("out", ["poses.npz", "poses.mcap"])
def test_the_wheel_estimates_without_ros_or_any_extra(wheel, out):
    result = bare(wheel, "estimate", "in.csv", "--out", out)
    assert result.returncode == 0, result.stderr
    assert (wheel / out).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["train", "stream", "--data", ".", "--out", "model.npz"], "'torch>=2.9' 'onnx>=1.16'"),
        (["bench", "step"], "'onnx>=1.16' 'psutil>=5.9'"),
        (["evaluate", "--data", ".", "--plot", "."], "'matplotlib>=3.6'"),
        (["inspect"], "needs ROS 2"),
    ],
)
def test_a_missing_extra_says_what_to_install(wheel, words, advice):
    result = bare(wheel, *words)
    assert result.returncode == 1 and advice in result.stderr and "Traceback" not in result.stderr


def test_every_dependency_is_pinned_and_the_required_ones_are_known_to_rosdep(wheel):
    metadata = message_from_bytes(next((wheel / "site").glob("*.dist-info/METADATA")).read_bytes())
    required = {name_of(line): "extra" not in line for line in metadata.get_all("Requires-Dist")}
    assert set(required) == set(
        re.findall(r"^([\w-]+)==", (ROOT / "requirements/pins.txt").read_text().lower(), re.M)
    )
    always_required = {name for name, always in required.items() if always}
    for_robots = {name_of(requirement) for requirement in EXTRAS["robot"] + EXTRAS["view"]}
    assert (
        always_required | for_robots
        == pip_names(r"<exec_depend>python3-(\w+)") | pip_names(">(xacro)<") | WITHOUT_KEY
    )


@pytest.mark.parametrize("page", ["README.md", "docs/installing.md"])
def test_the_manuals_pip_line_leaves_rosdep_nothing_to_install_with_pip(page):
    from_pip = pip_names(r">python3-(\w+)-pip<") | pip_names(r">(mcap-ros2-support)<") | WITHOUT_KEY
    (line,) = re.findall(r"pip install --user (.*)", (ROOT / page).read_text().replace("\\\n", ""))
    words = shlex.split(line)
    assert {name_of(word) for word in words} == from_pip | {"numpy"}
    assert EXTRAS["view"][0] in words and re.fullmatch(r"viser>=.*,<.*", EXTRAS["view"][0])


def test_every_ros_package_that_is_imported_or_shown_in_rviz_is_declared():
    def imported(folder):
        code = "\n".join(file.read_text() for file in (ROOT / folder).rglob("*.py"))
        return set(re.findall(r"^ *from (\w+)\.(?:msg|srv) import", code, re.M)) - {"sparse_pose_ros"}

    manifest = (ROOT / "package.xml").read_text()
    running, testing = (set(re.findall(rf"<{tag}depend>(\w+)<", manifest)) for tag in ("(?:exec_)?", "test_"))
    displays = set(re.findall(r"Class: (\w+)/", (ROOT / "config/demo.rviz").read_text())) - {"rviz_common"}
    assert imported("sparse_pose_ros") | displays | {"rviz2"} <= running
    assert imported("test") <= running | testing


def test_the_install_command_suits_a_virtual_environment_and_that_of_run(tmp_path):
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv/bin/python"

    def command(**variables):
        code = "from sparse_pose_ros.extras import *; print(install_command('robot', 'robot-demo', 'robot'))"
        environment = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(Path(np.__file__).parents[1])])}
        return shlex.split(
            subprocess.check_output([python, "-c", code], env=environment | variables, text=True)
        )

    pip, packages = [str(python), "-m", "pip", "install"], EXTRAS["robot"] + EXTRAS["robot-demo"]
    assert command() == pip + ["numpy<2"] * np.__version__.startswith("1.") + packages
    assert command(SPARSE_POSE_RUN=str(tmp_path)) == [*pip, "-c", f"{tmp_path}/pins.txt", *packages]


def test_the_install_command_keeps_ubuntus_python_whole(tmp_path, monkeypatch):
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    monkeypatch.setattr(sysconfig, "get_path", lambda _: tmp_path)
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    monkeypatch.setattr(sys, "executable", "/usr/bin/python3")
    monkeypatch.setattr(np, "__version__", "1.26.4")
    assert install_command("plot") == (
        "PIP_BREAK_SYSTEM_PACKAGES=1 /usr/bin/python3 -m pip install --user 'numpy<2' 'matplotlib>=3.6'"
    )


@pytest.mark.parametrize(("required", "status"), [("", 0), ("1", pytest.ExitCode.USAGE_ERROR)])
def test_without_rclpy_pytest_says_so_and_fails_where_ros_is_required(required, status):
    code = "import sys, pytest; sys.modules['rclpy'] = None; sys.exit(pytest.main())"
    result = subprocess.run(
        [
            sys.executable,
            "-c",
            code,
            "-p",
            "no:cacheprovider",
            "--collect-only",
            "test/nodes",
            "test/test_run.py",
        ],
        cwd=ROOT,
        env=os.environ | {"SPARSE_POSE_REQUIRE_ROS": required, "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )
    assert (
        result.returncode == status and "no test in test/nodes is collected" in result.stdout + result.stderr
    )


def test_shipped_weights_are_small():
    sizes = [file.stat().st_size for file in (ROOT / "sparse_pose_ros/estimators/weights").iterdir()]
    assert max(sizes) < 5e6 and sum(sizes) < 30e6
