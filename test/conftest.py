import importlib.util
import os
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

HAS_ROS = importlib.util.find_spec("rclpy") is not None
WITHOUT_ROS = "rclpy is not installed, so no test in test/nodes is collected."
collect_ignore_glob = [] if HAS_ROS else ["nodes/test_*.py"]


def pytest_configure():
    """`./run test` and `colcon test` set the variable, so that they cannot pass without the nodes."""
    if os.environ.get("SPARSE_POSE_REQUIRE_ROS") and not HAS_ROS:
        raise pytest.UsageError(WITHOUT_ROS)


def pytest_terminal_summary(terminalreporter):
    if not HAS_ROS:
        terminalreporter.write_line(f"{WITHOUT_ROS} Use ./run test, or source ROS.", yellow=True, bold=True)


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the repository."""
    folder = Path(os.environ.get("SPARSE_POSE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"needs the public data sets, not found in {folder}; set SPARSE_POSE_DATA")
    return folder
