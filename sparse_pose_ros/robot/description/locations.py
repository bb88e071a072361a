"""Where robots' descriptions, their packages and their meshes are."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from glob import glob
from importlib import metadata
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.extras import install_command
from sparse_pose_ros.formats.common.text import unreadable
from sparse_pose_ros.robot.description.mjcf import urdf_from_mjcf
from sparse_pose_ros.robot.description.urdf import (
    MAX_URDF_BYTES,
    Description,
    is_xacro,
    origin_attributes,
    origin_of,
    parse_urdf,
    read_description,
    with_exclusions,
)
from sparse_pose_ros.robot.description.xacro_file import expand_xacro

NAMED_ROBOTS = {
    "g1": "g1_description/urdf/g1_29dof_rev_1_0.urdf",
    "talos": "talos_data/robots/talos_reduced.urdf",
    "ur5": "ur_description/urdf/ur5_robot.urdf",
    "panda": "panda_description/urdf/panda.urdf",
}
"""Their URDFs among the robots of the package example-robot-data."""
_DATA_PACKAGE = "example-robot-data"
_PACKAGE_ADVICE = "Source the workspace that has {}, or add the folder that holds it to ROS_PACKAGE_PATH."
_log = logging.getLogger(__name__)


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


def open_robot(name: str, xacro_arguments: Mapping[str, str] | None = None) -> Description:
    """One of NAMED_ROBOTS, or the URDF, xacro or MJCF file at this path."""
    path = Path(name).expanduser()
    if name.lower() in NAMED_ROBOTS:
        if not (folder := example_robots()):
            raise InputError(
                f"The robot {name} comes with {_DATA_PACKAGE} (440 MB), which is not installed. "
                f"Run: {install_command('robot', 'robot-demo')}"
            )
        path = folder / NAMED_ROBOTS[name.lower()]
    text = _read(path, f"Give the path of a URDF, xacro or MJCF file, or one of {', '.join(NAMED_ROBOTS)}.")
    try:
        if _outer_tag(text) == "mujoco":
            text, unused = urdf_from_mjcf(path, text), list(xacro_arguments or ())
        else:
            text, unused = _expanded(path, text, xacro_arguments or {})
        if unused:
            _log.warning(f"{path} does not use the xacro argument {', '.join(unused)}.")
        description = read_description(text, path.absolute().parent)
        return _without_quaternions(description) if "quat_xyzw" in text else description
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def with_srdf(
    description: Description, srdf: str | Path | None, xacro_arguments: Mapping[str, str] | None = None
) -> Description:
    """The robot with the exclusions of this SRDF too, which may be a xacro file."""
    if srdf is None:
        return description
    path = Path(srdf).expanduser()
    text = _read(path, "Give the path of the robot's SRDF.")
    try:
        return with_exclusions(description, _expanded(path, text, xacro_arguments or {}, "The SRDF")[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def find_mesh(filename: str, folder: Path | None) -> Path:
    """The file that a URDF in `folder` means. A package is looked for around the URDF, and where ROS would."""
    around = [folder, *folder.parents] if folder else []
    candidates: Iterable[Path]
    scheme, separator, rest = filename.strip().replace("\\", "/").rpartition("://")
    if scheme in ("package", "model"):
        package, _, inside = rest.lstrip("/").partition("/")
        roots = [base / package for base in (*around, *_shares())]
        # A copy's folder may have another name.
        candidates = (root / inside for root in chain(roots, around[:3], _declaring(package, around)))
        advice = _PACKAGE_ADVICE.format(package)
    elif scheme == "file" or not separator:
        candidates = [base / name for base in around[:2] or [Path()] for name in (rest, unquote(rest))]
        advice = "Correct its path in the URDF."
    else:
        candidates, advice = [], "Meshes are read from this computer only."
    if found := next((path for path in candidates if os.path.isfile(path)), None):  # noqa: PTH113  Never raises.
        return found
    raise InputError(f"The mesh {filename} of the robot's URDF was not found. {advice}")


def _read(path: Path, advice: str) -> str:
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. {advice}")
        with path.open("rb") as file:
            content = file.read(MAX_URDF_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _outer_tag(text: str) -> str:
    """Found without parsing, since MuJoCo takes files that are not strictly XML."""
    tags = re.finditer(r"<!--.*?(?:-->|\Z)|<(\w+)", text, re.DOTALL)
    return next((each[1] for each in tags if each[1]), "")


def _expanded(
    path: Path, text: str, arguments: Mapping[str, str], what: str = "The robot's URDF"
) -> tuple[str, list[str]]:
    """The file's text, expanded if it is xacro, and the arguments that were not used."""
    if is_xacro(parse_urdf(text, what)) or path.suffix.lower() == ".xacro":
        return expand_xacro(path, text, arguments, partial(_find_package, path.absolute().parent))
    return text, list(arguments)


def _without_quaternions(description: Description) -> Description:
    """Jazzy's tools and yourdfpy skip `quat_xyzw` silently, so the text that they get has `rpy`."""
    robot = parse_urdf(description.urdf)
    for element in (*robot.findall("joint"), *robot.findall("link/*")):
        if (origin := element.find("origin[@quat_xyzw]")) is not None:
            with suppress(ValueError):  # All that matter have been read once.
                origin.attrib = origin_attributes(origin_of(element))
    return replace(description, urdf=ElementTree.tostring(robot, encoding="unicode"))


def _find_package(folder: Path, package: str) -> Path:
    """What `$(find package)` means in a file in this folder. The file's own checkout comes first."""
    around = [folder, *folder.parents]
    named = (base / package for base in (*around, *_shares()))
    if found := next(filter(os.path.isdir, chain(_declaring(package, around), named)), None):
        return found
    raise InputError(f"The package {package} was not found. {_PACKAGE_ADVICE.format(package)}")


def _declaring(package: str, around: list[Path]) -> Iterator[Path]:
    """The folders, among and beside the nearest of these, whose package.xml has this name."""
    for base in around[:6]:
        patterns = ["package.xml", "*/package.xml", *["*/*/package.xml"] * (base.name == "src")]
        for manifest in (each for pattern in patterns for each in sorted(glob(pattern, root_dir=base))):  # noqa: PTH207  Never raises.
            with suppress(OSError, ElementTree.ParseError):
                if ElementTree.parse(base / manifest).findtext("name", "").strip() == package:
                    yield (base / manifest).parent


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
