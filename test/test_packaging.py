import os
import re
import shutil
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest
from support.takes import demo

from sparse_pose_ros.formats.recordings.project_csv import write_recording

ROOT = Path(__file__).resolve().parents[1]
WITHOUT_KEY = {"vqf"}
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
        (["train", "stream", "--data", ".", "--out", "model.npz"], "'.[train]'"),
        (["bench", "step"], "'.[bench]'"),
        (["evaluate", "--data", ".", "--plot", "."], "'.[plot]'"),
        (["inspect"], "needs ROS 2"),
    ],
)
def test_a_missing_extra_says_what_to_install(wheel, words, advice):
    result = bare(wheel, *words)
    assert result.returncode == 1 and advice in result.stderr and "Traceback" not in result.stderr


def test_every_dependency_is_pinned_and_the_required_ones_are_known_to_rosdep(wheel):
    metadata = message_from_bytes(next((wheel / "site").glob("*.dist-info/METADATA")).read_bytes())
    required = {
        re.match(r"[\w-]+", line)[0].lower(): "extra" not in line
        for line in metadata.get_all("Requires-Dist")
    }
    assert set(required) == set(
        re.findall(r"^([\w-]+)==", (ROOT / "requirements/pins.txt").read_text().lower(), re.M)
    )
    keys = set(re.findall(r">python3-(\w+)", (ROOT / "package.xml").read_text()))
    always_required = {name.replace("pyyaml", "yaml") for name, always in required.items() if always}
    assert always_required == (keys - {"yourdfpy"}) | WITHOUT_KEY  # yourdfpy is the browser view's.


def test_the_manuals_pip_line_leaves_rosdep_nothing_to_install_with_pip():
    from_pip = set(re.findall(r">python3-(\w+)-pip<", (ROOT / "package.xml").read_text())) | WITHOUT_KEY
    (line,) = re.findall(r"pip install --user (.*)", (ROOT / "docs/installing.md").read_text())
    assert len(from_pip) > 1 and from_pip <= set(line.split())


def test_shipped_weights_are_small():
    sizes = [file.stat().st_size for file in (ROOT / "sparse_pose_ros/estimators/weights").iterdir()]
    assert max(sizes) < 5e6 and sum(sizes) < 30e6
