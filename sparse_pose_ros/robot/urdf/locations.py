"""Where URDFs and their meshes are."""

import os
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.extras import install_command
from sparse_pose_ros.formats.common.text import unreadable
from sparse_pose_ros.robot.limits import MAX_URDF_BYTES
from sparse_pose_ros.robot.urdf.description import Description, read_description

NAMED_ROBOTS = {
    "g1": "g1_description/urdf/g1_29dof_rev_1_0.urdf",
    "talos": "talos_data/robots/talos_reduced.urdf",
    "ur5": "ur_description/urdf/ur5_robot.urdf",
    "panda": "panda_description/urdf/panda.urdf",
}
"""Their URDFs among the robots of the package example-robot-data."""
_DATA_PACKAGE = "example-robot-data"


def example_robots() -> Path | None:
    """The folder of example-robot-data's robots, if that is installed."""
    folders = [share / _DATA_PACKAGE / "robots" for share in _shares()]
    return next((folder for folder in folders if folder.is_dir()), None)


def require_robot_packages(robot: str, drawn: bool = False) -> None:
    """Give one command for all that is missing to move this robot by inverse kinematics, and perhaps to draw it."""
    extras = dict.fromkeys(("mujoco", "daqp", "trimesh", "collada"), "robot")
    if drawn:
        extras["yourdfpy"] = "view"
    missing = {module: extra for module, extra in extras.items() if not find_spec(module)}
    if robot.lower() in NAMED_ROBOTS and not example_robots():
        missing[f"{_DATA_PACKAGE} (440 MB)"] = "robot-demo"
    if missing:
        raise InputError(f"This robot needs {', '.join(missing)}. Run: {install_command(*missing.values())}")


def open_robot(name: str) -> Description:
    """One of NAMED_ROBOTS, or the URDF at this path."""
    path = Path(name).expanduser()
    if name.lower() in NAMED_ROBOTS:
        if not (folder := example_robots()):
            raise InputError(
                f"The robot {name} comes with {_DATA_PACKAGE} (440 MB), which is not installed. "
                f"Run: {install_command('robot', 'robot-demo')}"
            )
        path = folder / NAMED_ROBOTS[name.lower()]
    try:
        if not path.is_file():
            raise InputError(
                f"There is no file {path}. Give a URDF's path, or one of {', '.join(NAMED_ROBOTS)}."
            )
        with path.open("rb") as file:
            content = file.read(MAX_URDF_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    try:
        return read_description(text, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def find_mesh(filename: str, folder: Path | None) -> Path:
    """The file that a URDF in `folder` means. A package is looked for around the URDF, and where ROS would."""
    around = [folder, *folder.parents] if folder else []
    scheme, separator, rest = filename.strip().replace("\\", "/").rpartition("://")
    if scheme in ("package", "model"):
        package, _, inside = rest.lstrip("/").partition("/")
        roots = [base / package for base in (*around, *_shares())]
        candidates = [
            root / inside for root in (*roots, *around[:3])
        ]  # A copy's folder may have another name.
        advice = (
            f"Source the workspace that has {package}, or add the folder that holds it to ROS_PACKAGE_PATH."
        )
    elif scheme == "file" or not separator:
        candidates = [base / name for base in around[:2] or [Path()] for name in (rest, unquote(rest))]
        advice = "Correct its path in the URDF."
    else:
        candidates, advice = [], "Meshes are read from this computer only."
    if found := next((path for path in candidates if os.path.isfile(path)), None):  # noqa: PTH113  Never raises.
        return found
    raise InputError(f"The mesh {filename} of the robot's URDF was not found. {advice}")


def _shares() -> list[Path]:
    """The folders that hold packages."""
    ament, ros = (
        [Path(entry) for entry in os.environ.get(name, "").split(os.pathsep) if entry]
        for name in ("AMENT_PREFIX_PATH", "ROS_PACKAGE_PATH")
    )
    wheels = [
        Path(str(each.locate_file("cmeel.prefix"))) for each in metadata.distributions(name=_DATA_PACKAGE)
    ]
    return [prefix / "share" for prefix in ament + wheels] + ros + [entry.parent for entry in ros]
