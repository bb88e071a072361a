"""Which processes the demo and the live graph consist of. The launch files and `./run` both start these."""

import atexit
import importlib.util
import os
import re
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.setup_yaml import own_setup, read_setup
from sparse_pose_ros.nodes.support.parameters import PACKAGE, Spec, config_folder, defaults_from, specs
from sparse_pose_ros.robot.description.locations import NAMED_ROBOTS, require_robot_packages
from sparse_pose_ros.robot.mapping import SIMULATED_ROBOT, Mapping, read_mapping
from sparse_pose_ros.sensing.settings import Setup

WITHOUT_SOURCE = "--without-source"
_CORE = ("imu_source", "calibrator", "estimator", "body_publisher")
_OWN_ARGUMENTS = {
    "namespace": Spec(
        "", "The namespace of all nodes and topics, to keep one wearer apart from a robot or another."
    ),
    "composed": Spec(False, "Run the four nodes in one process, for the lowest latency."),
    "viewer": Spec(True, "Serve the browser view on loopback, if viser is installed."),
    "scene": Spec(True, "Offer markers and buttons to RViz or Foxglove."),
    "rviz": Spec(True, "Open RViz, if rviz2 and a display exist."),
    "rviz_config": Spec(
        "", "Your own RViz configuration. If the file does not exist, it starts as a copy of ours."
    ),
    "teleop": Spec(
        False, "Add a simulated robot and a teleop node for it, disengaged. Naming a robot does too."
    ),
    "use_sim_time": Spec(False, "Follow /clock."),
}
_PATHS = ("config", "recording", "calibration_file", "record", "mapping", "smpl", "rviz_config")


@dataclass
class Process:
    """One executable to start. If it is of this package and dies, it is restarted."""

    executable: str
    arguments: list[str] = field(default_factory=list)
    package: str = PACKAGE


def arguments_of() -> dict[str, Spec]:
    """The graph's arguments: its own, and the nodes' parameters."""
    return _OWN_ARGUMENTS | {name: spec for name, spec in specs().items() if name != "wait_for_calibrator"}


def describe(kind: str, given: dict[str, str]) -> list[Process]:
    """The processes of the `demo` or the `live` graph, for arguments as the user typed them."""
    known = arguments_of()
    for name in given:
        if name not in known:
            raise unknown_name("argument", name, known)
    chosen = {name: known[name].checked(name, text) for name, text in given.items() if text != ""}
    chosen |= {name: str(Path(chosen[name]).expanduser().absolute()) for name in _PATHS if name in chosen}
    if "robot" in chosen:
        chosen.setdefault("teleop", True)
        if chosen["robot"].lower() not in NAMED_ROBOTS:
            chosen["robot"] = str(Path(chosen["robot"]).expanduser().absolute())
    if "recording" in chosen and "config" not in chosen and (own := own_setup(Path(chosen["recording"]))):
        chosen["config"] = str(own)
    setup = read_setup(Path(chosen["config"])) if "config" in chosen else Setup()
    namespace = chosen.get("namespace", "").strip("/")
    if namespace and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", namespace, re.ASCII):
        raise InputError(f"'{namespace}' is not a ROS namespace: use letters, digits and underscores.")

    # One folder per launch, so that the calibration outlives a restart of the calibrator.
    scratch = Path(tempfile.mkdtemp(prefix="sparse_pose_"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    values = {name: spec.default for name, spec in known.items()} | defaults_from(setup)
    values |= {
        "frame_prefix": namespace and f"{namespace}/",
        "calibration_file": str(scratch / "calibration.yaml"),
    }
    mapping = read_mapping(Path(chosen["mapping"])) if "mapping" in chosen else Mapping()
    if "robot" in chosen:
        mapping = Mapping()  # It is the simulated one that is driven, wherever the mapping's robot is.
    drives = chosen.get("teleop", "mapping" in chosen)
    if drives and {"robot", "mapping"} & chosen.keys() and not mapping.joints:
        require_robot_packages(chosen.get("robot", ""), drawn=True)
    simulates = chosen.get("teleop") and mapping.robot == SIMULATED_ROBOT
    if drives:
        values["robot_description_topic"] = mapping.robot_topic("robot_description")
        values["robot_joint_states_topic"] = mapping.robot_topic("joint_states")
    values |= {"wait_for_calibrator": True} | chosen

    def process(executable: str, nodes: tuple[str, ...], below: str = "") -> Process:
        parameters = {name: values[name] for name, spec in specs().items() if set(nodes) & set(spec.nodes)}
        file = scratch / f"{executable}.yaml"
        content = {"/**": {"ros__parameters": parameters | {"use_sim_time": values["use_sim_time"]}}}
        file.write_text(yaml.dump(content, Dumper=_QuotingDumper, allow_unicode=True), encoding="utf-8")
        where = "/".join(filter(None, (namespace, below)))
        return Process(executable, ["--ros-args", "-r", f"__ns:=/{where}", "--params-file", str(file)])

    with_source = kind == "demo" or bool(values["source"] or values["recording"] or setup.source)
    core = _CORE if with_source else _CORE[1:]
    if values["composed"]:
        processes = [process("composed", core)]
        processes[0].arguments[:0] = [] if with_source else [WITHOUT_SOURCE]
    else:
        processes = [process(node, (node,)) for node in core]
    if simulates:
        processes.append(process("example_robot", ("example_robot",), SIMULATED_ROBOT))
    if drives:
        processes.append(process("teleop", ("teleop",)))
    if values["scene"]:
        processes.append(process("scene", ("scene",)))
    if values["viewer"] and (importlib.util.find_spec("viser") or "viewer" in chosen):
        processes.append(process("viewer", ("viewer",)))
    if (
        values["rviz"]
        and shutil.which("rviz2")
        and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    ):
        processes.append(
            _rviz(Path(values["rviz_config"] or scratch / "demo.rviz"), namespace, values["frame_prefix"])
        )
    return processes


def _rviz(view: Path, namespace: str, prefix: str) -> Process:
    if not view.exists():
        ours = (config_folder() / "demo.rviz").read_text()
        try:
            view.write_text(re.sub(r"(Frame: )(odom|view_centre)\b", rf"\g<1>{prefix}\2", ours))
        except OSError as error:
            raise InputError(f"Cannot write the RViz configuration {view}: {error.strerror}.") from error
    return Process("rviz2", ["-d", str(view), "--ros-args", "-r", f"__ns:=/{namespace}"], package="rviz2")


class _QuotingDumper(yaml.SafeDumper):
    """ROS would read a bare n as false, and a bare 12 as a number."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')


_QuotingDumper.add_representer(str, _QuotingDumper.represent_str)
