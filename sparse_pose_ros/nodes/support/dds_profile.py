"""The nodes' Fast DDS profile, config/fastdds.xml. Other middlewares ignore it."""

import os
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python.packages import get_package_share_path

from sparse_pose_ros.nodes.support.parameters import config_folder

_OLD, _NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_LOCAL_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_KILTED_RCLPY = 9


def profile_variable() -> str:
    """The environment variable that names a profile. Jazzy reads only the old one, and Kilted warns of it."""
    version = ElementTree.parse(get_package_share_path("rclpy") / "package.xml").findtext("version", "0")
    return _NEW if int(version.split(".")[0]) >= _KILTED_RCLPY else _OLD


def choose_dds_profile() -> None:
    """Use ours, unless the user names a profile or has one in the working folder."""
    if not (
        os.environ.get(_OLD) or os.environ.get(_NEW) or any(Path(name).exists() for name in _LOCAL_FILES)
    ):
        os.environ[profile_variable()] = str(config_folder() / "fastdds.xml")
