"""Installs the part that needs no ROS: the library and the `sparse-pose` command."""

from pathlib import Path
from runpy import run_path
from xml.etree import ElementTree

from setuptools import find_packages, setup

manifest = ElementTree.parse(Path(__file__).with_name("package.xml"))

setup(
    name="sparse_pose_ros",
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=[*find_packages(include=["sparse_pose_ros*"]), "sparse_pose_ros.msg_definitions"],
    package_dir={"sparse_pose_ros.msg_definitions": "msg"},
    package_data={"": ["*.msg", "*.npz", "weights/*.npz", "configs/*.yaml"]},
    install_requires=[
        "numpy>=1.26",
        "scipy>=1.11",
        "onnxruntime>=1.18",
        "vqf>=2.0",
        "rosbags>=0.11.9",
        "tqdm>=4.60",
        "PyYAML>=6",
        "openpyxl>=3.1",
        "voluptuous>=0.12.2",
    ],
    extras_require=run_path(str(Path(__file__).parent / "sparse_pose_ros/extras.py"))["EXTRAS"],
    entry_points={"console_scripts": ["sparse-pose = sparse_pose_ros.cli.main:main"]},
)
