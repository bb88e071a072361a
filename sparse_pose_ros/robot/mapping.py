"""How to drive a robot: the contents of the teleoperation YAML."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.yaml_file import read_dataclass, read_yaml
from sparse_pose_ros.robot.description.urdf import read_joints
from sparse_pose_ros.robot.limits import Limit, Limits, limit_of, read_moveit_limits
from sparse_pose_ros.robot.wearer import HUMAN_ANGLES, LIMB_JOINTS
from sparse_pose_ros.validation import among, between

DEFAULT_CONTROLLER = "joint_trajectory_controller"
SIMULATED_ROBOT = "robot"
"""The namespace of the demo's robot, below the operator's."""
_Positive = Annotated[float, between(0.001, 100)]
_Signed = Annotated[float, between(-1000, 1000)]


@dataclass(frozen=True)
class JointMapping:
    """The robot's joint goes to `scale` × the human angle + `offset`."""

    human: Annotated[str, among(HUMAN_ANGLES, "human angle")]
    scale: _Signed = 1.0
    offset: _Signed = 0.0
    max_sigma: _Positive | None = None
    """In place of the mapping's."""


@dataclass(frozen=True)
class Controller:
    """One controller of ros2_control."""

    joints: dict[str, JointMapping] | list[str] | None = None
    """All of its joints, in the order of its own `joints` parameter: each with the human angle that it follows,
    or as a list of names for inverse kinematics. None stands for the joints of all limbs that follow."""
    type: Literal["joint_trajectory", "forward_position"] = "joint_trajectory"


@dataclass(frozen=True)
class Workspace:
    """A box in the robot's root link, in metres."""

    lower: tuple[_Signed, _Signed, _Signed]
    upper: tuple[_Signed, _Signed, _Signed]

    def __post_init__(self) -> None:
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError("The workspace's 'lower' must be below its 'upper' in x, y and z.")


@dataclass(frozen=True)
class SingleArm:
    """How a robot with one arm follows."""

    hand: Literal["left", "right"] = "right"
    scale: _Positive | None = None
    """Metres that the tool moves for each metre of the hand. By default it suits the arm's reach."""
    heading: Annotated[float, between(-6.2832, 6.2832)] = 0.0
    """Radians about z, from the root link's x to where the tool goes when the hand goes forward."""
    workspace: Workspace | None = None
    """By default, all that is above the root link's origin."""


@dataclass(frozen=True)
class DeadMan:
    """A switch that must be held for the robot to follow."""

    topic: str
    button: Annotated[int, between(0, 255)] | None = None
    """Its index in a sensor_msgs/Joy. Without one, the topic carries std_msgs/Bool."""


@dataclass(frozen=True)
class Gripper:
    """A gripper's controller, and what it follows: a std_msgs/Float64 from 0 (open) to 1, or a sensor_msgs/Joy."""

    topic: str
    open: _Signed
    closed: _Signed
    """The positions of its joint."""
    type: Literal["gripper_command", "parallel_gripper_command", "joint_trajectory", "forward_position"] = (
        "gripper_command"
    )
    joint: str | None = None
    button: Annotated[int, between(0, 255)] | None = None
    axis: Annotated[int, between(0, 255)] | None = None
    max_effort: Annotated[float, between(0.001, 10000)] | None = None
    closing_time: _Positive = 0.5
    """Seconds, for a `joint_trajectory`."""

    def __post_init__(self) -> None:
        if self.button is not None and self.axis is not None:
            raise InputError("A gripper follows a 'button' or an 'axis', not both.")
        if not self.joint and self.type in ("parallel_gripper_command", "joint_trajectory"):
            raise InputError(f"A gripper of the type {self.type} needs the name of its 'joint'.")
        if self.max_effort and not self.type.endswith("command"):
            raise InputError(f"A gripper of the type {self.type} cannot be given a 'max_effort'.")


@dataclass(frozen=True)
class Mapping:
    """One robot, and how carefully to drive it."""

    controllers: dict[str, Controller] = field(default_factory=lambda: {DEFAULT_CONTROLLER: Controller()})
    robot: str = SIMULATED_ROBOT
    """The namespace of the robot's `joint_states`, `robot_description` and controllers."""
    rate: Annotated[float, between(1, 500)] = 60.0
    """Commands per second."""
    max_velocity: _Positive = 1.0
    """rad/s or m/s. Where the URDF's limit is lower, that holds."""
    max_acceleration: Annotated[float, between(0.01, 10000)] | None = None
    """rad/s² or m/s². By default, `max_velocity` is reached in a tenth of a second."""
    max_jerk: Annotated[float, between(0.1, 1e7)] | None = None
    """rad/s³ or m/s³."""
    joint_limits: str | None = None
    """The path of a MoveIt `joint_limits.yaml`, which may be relative to the mapping."""
    max_sigma: _Positive | None = None
    """Radians: a limb, or a joint that follows an angle, is held while its standard deviation is larger.
    By default it is the limb's `Wearer.tolerance`."""
    max_lag: _Positive = 0.5
    """Radians by which a command may run ahead of the robot."""
    max_prismatic_lag: _Positive = 0.05
    """The same in metres, for a prismatic joint. A smaller `max_lag` holds there too."""
    max_hold: Annotated[float, between(0.1, 3600)] = 10.0
    """Seconds after which a hold disengages."""
    dead_man: DeadMan | None = None
    grippers: dict[str, Gripper] = field(default_factory=dict)
    """By the names of their controllers."""
    command_delay: Annotated[float, between(0.002, 0.5)] = 0.01
    """Seconds that a command has to reach its controller."""
    ramp_time: Annotated[float, between(0.1, 60)] = 1.5
    """Seconds over which a joint blends from standing still to following."""
    timeout: Annotated[float, between(0.02, 1)] = 0.25
    """Seconds after which a pose or the robot's state is stale."""

    # The rest is for inverse kinematics.
    avoid_collisions: bool | None = None
    """On, unless it is false."""
    collision_margin: Annotated[float, between(0.001, 0.2)] | None = None
    """Metres to keep between links; by default 0.01."""
    srdf: str | None = None
    """The path of an SRDF, which may be relative to the mapping. Its `disable_collisions` are honoured."""
    base: Literal["fixed", "floating"] | None = None
    """Legs follow only on a floating base. By default it is fixed for a live robot, and floats for a file."""
    limbs: dict[
        Annotated[str, among([*LIMB_JOINTS, "pelvis", "tool", "left_tool", "right_tool"], "limb")],
        list[str] | str,
    ] = field(default_factory=dict)
    """Links, in place of those that are found. An empty list leaves a limb out."""
    arm: SingleArm = SingleArm()

    def __post_init__(self) -> None:
        if shared := self.grippers.keys() & self.controllers.keys():
            raise InputError(
                f"A gripper needs a controller of its own, and {min(shared)} is under 'controllers' too."
            )
        owners: dict[str, str] = {}
        for controller, settings in self.controllers.items():
            if not settings.joints and not self._may_take_all_joints(settings):
                raise InputError(f"The controller {controller} has no joints.")
            if isinstance(settings.joints, dict) != bool(self.joints):
                raise InputError(
                    f"Either all controllers' joints follow angles or none do; {controller} differs."
                )
            for name in settings.joints or ():
                if name in owners:
                    raise InputError(f"The joint {name} is under both {owners[name]} and {controller}.")
                owners[name] = controller
        for limb, links in self.limb_links.items():
            counts = (3, 4) if limb.endswith(("arm", "leg")) else (1,)
            if links and len(links) not in counts:
                raise InputError(
                    f"{limb} takes {' or '.join(map(str, counts))} of the links, not {len(links)}."
                )
        if self.joints and (self.base or self.limbs or self.arm != SingleArm()):
            raise InputError("base, limbs and arm have no effect on joints that follow angles.")

    @property
    def joints(self) -> dict[str, JointMapping]:
        """The joints that follow a human angle, in order. With inverse kinematics there are none."""
        by_angle = [each.joints for each in self.controllers.values() if isinstance(each.joints, dict)]
        return {name: joint for joints in by_angle for name, joint in joints.items()}

    @property
    def listed(self) -> list[str]:
        """The joints that the controllers name, in order."""
        return [name for controller in self.controllers.values() for name in controller.joints or ()]

    @property
    def limb_links(self) -> dict[str, list[str]]:
        """`limbs`, each as a list."""
        return {limb: [links] if isinstance(links, str) else links for limb, links in self.limbs.items()}

    @property
    def acceleration(self) -> float:
        """`max_acceleration`, or its default."""
        return self.max_acceleration or 10 * self.max_velocity

    @property
    def margin(self) -> float | None:
        """Metres to keep between links, or None if collisions are not avoided."""
        return None if self.joints or self.avoid_collisions is False else self.collision_margin or 0.01

    def limits(self, urdf: str, joints: list[str], live: bool = True) -> tuple[Limits, list[str]]:
        """The tightest of the URDF's, MoveIt's and its own limits, and warnings of those that are missing.

        In a file, joints that follow angles have no acceleration limit by default.
        """
        acceleration = self.acceleration if live or not self.joints else self.max_acceleration
        own = Limit(
            velocity=self.max_velocity, acceleration=acceleration or math.inf, jerk=self.max_jerk or math.inf
        )
        moveit = read_moveit_limits(Path(self.joint_limits)) if self.joint_limits else {}
        described = read_joints(urdf, joints)
        limits = [limit_of(joint).within(own).within(moveit.get(joint.name, own)) for joint in described]
        for name, limit in zip(joints, limits, strict=True):
            if limit.lower >= limit.upper:
                raise InputError(f"The position limits in {self.joint_limits} leave {name} no room.")
        missing = ", ".join(name for name in joints if self.joint_limits and name not in moveit)
        warnings = [f"{self.joint_limits} has no limits for {missing}"] if missing else []
        unknown = [
            joint.name
            for joint, limit in zip(described, limits, strict=True)
            if ("velocity", 0) in joint.rates and limit.velocity == self.max_velocity
        ]
        if unknown:
            names = "any joint" if unknown == joints else ", ".join(unknown)
            warnings.append(
                f"The robot's description has no velocity limit (or 0) for {names}, "
                f"so max_velocity holds: {self.max_velocity:g}"
            )
        return Limits(limits), warnings

    def robot_topic(self, name: str) -> str:
        """A topic in the robot's namespace."""
        return f"{self.robot.rstrip('/')}/{name}" if self.robot else name

    def command_topic(self, controller: str) -> str:
        """The topic that ros2_control gives a controller of this name and type."""
        trajectory = self.controllers[controller].type == "joint_trajectory"
        return self.robot_topic(f"{controller}/{'joint_trajectory' if trajectory else 'commands'}")

    def _may_take_all_joints(self, controller: Controller) -> bool:
        """Only a lone controller, and only one whose messages name the joints."""
        return (
            controller.joints is None and len(self.controllers) == 1 and controller.type == "joint_trajectory"
        )


UNMAPPED = Mapping(max_velocity=20.0)
"""For a file or a simulated robot that has no mapping: as quick as a person, where the URDF allows."""


def read_mapping(path: Path, live: bool = True) -> Mapping:
    """Raises InputError for anything that is wrong with the file. Only for a `live` robot is the default speed low."""
    if (keys := read_yaml(path)) is None:
        raise InputError(f"{path} is empty. To drive a robot with the defaults, leave the mapping out.")
    mapping = read_dataclass(path, Mapping)
    if not live and "max_velocity" not in keys:
        mapping = replace(mapping, max_velocity=UNMAPPED.max_velocity)
    if mapping.joint_limits:
        limits = path.parent / Path(mapping.joint_limits).expanduser()
        read_moveit_limits(limits)  # So that a mistake shows now, and not when a URDF arrives.
        mapping = replace(mapping, joint_limits=str(limits))
    if mapping.srdf:
        mapping = replace(mapping, srdf=str(path.parent / Path(mapping.srdf).expanduser()))
    return mapping
