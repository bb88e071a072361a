"""Installs the part that needs no ROS: the library and the `sparse-pose` command."""

from pathlib import Path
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
    extras_require={
        "train": ["torch>=2.9", "onnx>=1.16"],
        "smpl": ["torch>=2.9", "smplx>=0.1.28"],
        "view": ["viser>=1.1", "yourdfpy>=0.0.56"],
        "robot": ["mujoco>=3.3", "daqp>=0.7", "trimesh>=4.0", "pycollada>=0.8", "xacro>=2.1.1"],
        "robot-demo": ["example-robot-data>=6.0"],
        "robot-export": ["pyarrow>=14,<26", "imageio-ffmpeg>=0.5"],  # pyarrow 27 refuses numpy 1.26.
        "robot-bench": ["python-fcl>=0.7.0.8", "yourdfpy>=0.0.56"],
        "plot": ["matplotlib>=3.6"],
        "bench": ["onnx>=1.16", "psutil>=5.9"],
    },
    entry_points={"console_scripts": ["sparse-pose = sparse_pose_ros.cli.main:main"]},
)
