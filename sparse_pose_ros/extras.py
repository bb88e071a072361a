"""The optional dependencies, and the command that installs them. setup.py and `./run` read this file too."""

import os
import shlex
import sys
import sysconfig
from pathlib import Path

EXTRAS = {
    "train": ["torch>=2.9", "onnx>=1.16"],
    "smpl": ["torch>=2.9", "smplx>=0.1.28"],
    "view": ["viser>=1.1,<1.2", "yourdfpy>=0.0.56"],  # view/admission.py patches how viser starts its server.
    "robot": ["mujoco>=3.3", "daqp>=0.7", "trimesh>=4.0", "pycollada>=0.8", "xacro>=2.1.1"],
    "robot-export": ["pyarrow>=14,<26", "imageio-ffmpeg>=0.5"],  # pyarrow 27 refuses numpy 1.26.
    "robot-demo": ["example-robot-data>=6.0"],
    "robot-bench": ["python-fcl>=0.7.0.8", "yourdfpy>=0.0.56"],
    "plot": ["matplotlib>=3.6"],
    "bench": ["onnx>=1.16", "psutil>=5.9"],
}


def install_command(*extras: str) -> str:
    """The shell command that adds these extras to the running Python, from any folder.

    It names their packages: this one is not on PyPI, and a colcon workspace must not get a second copy of it.
    """
    import numpy  # Here, since setup.py runs without it.

    words = [sys.executable, "-m", "pip", "install"]
    if sys.prefix == sys.base_prefix and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
        words = ["PIP_BREAK_SYSTEM_PACKAGES=1", *words, "--user"]
    if (run := os.environ.get("SPARSE_POSE_RUN")) and Path(run, "venv").resolve() == Path(
        sys.prefix
    ).resolve():
        words += ["-c", f"{run}/pins.txt"]
    elif numpy.__version__.startswith("1."):  # What was compiled against it would not load under numpy 2.
        words.append("numpy<2")
    return shlex.join([*words, *dict.fromkeys(package for extra in extras for package in EXTRAS[extra])])
