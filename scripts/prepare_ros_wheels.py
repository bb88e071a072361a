"""Makes ROS 2's PyPI wheels fit to build with. `./run` calls it where no ROS is installed.

Usage: prepare_ros_wheels.py FOLDER, where FOLDER receives the packages that the wheels lack.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

TF2_MSGS = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
    "package.xml": """<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>The message of /tf, for ROS 2 from PyPI.</description>
  <maintainer email="maintainers@sparse-pose-ros.example">The sparse_pose_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
""",
}


def write_if_changed(path: Path, text: str) -> None:
    """Leaves an unchanged file's time alone, so that nothing is rebuilt for it."""
    if not path.exists() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def local_include(match: re.Match[str]) -> str:
    """The wheels name include folders of the machine that built them."""
    return np.get_include() if "numpy" in match[0] else sysconfig.get_path("include")


def main(folder: Path) -> None:
    for export in Path(sys.prefix).glob("share/*/cmake/*_pyExport.cmake"):
        write_if_changed(
            export,
            re.sub(r'(?<=[";])/[^";]*/include(/python[^";]*)?(?=[";])', local_include, export.read_text()),
        )
    for name, text in TF2_MSGS.items():
        write_if_changed(folder / "tf2_msgs" / name, text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
