"""All that is worked out about a robot once, before it moves."""

from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.hulls import Hull, ball, robot_hulls
from sparse_pose_ros.robot.description.urdf import Description
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.anatomy import ARMS, LEGS, TOOLS, Anatomy, find_anatomy
from sparse_pose_ros.robot.retargeting.arms import ToolFollower, TwoArms
from sparse_pose_ros.robot.retargeting.humanoid import Humanoid, limb_points
from sparse_pose_ros.robot.retargeting.joint_ranges import Cut, free_ranges
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics

_FIST = 0.2
"""The radius of the ball that stands for a hand without any shape, as a share of the forearm's length."""


@dataclass(frozen=True)
class Plan:
    """A robot, its parts, and how they follow the wearer."""

    robot: Kinematics
    anatomy: Anatomy
    root_from_body: Array
    """(3, 3), where the body has x forward and y left."""
    goal: Humanoid | ToolFollower | TwoArms
    cuts: list[Cut]
    """The joints' ranges that avoiding collisions shortens."""

    @property
    def has_legs(self) -> bool:
        """Whether two legs can follow."""
        return set(LEGS) <= self.goal.joints.keys()

    def floats(self, base: str | None, by_default: bool) -> bool:
        """Whether the legs follow, given a mapping's `base`. A robot fixed to a link `world` does not by default."""
        if base == "floating" and not self.has_legs:
            raise InputError("The mapping has a floating base, but the robot has no two legs.")
        links = self.robot.description.links
        bolted = links[0].name.rpartition("/")[2] == "world" and any(
            link.joint and link.parent == 0 and link.joint.kind == "fixed" for link in links
        )
        return base == "floating" if base else by_default and self.has_legs and not bolted

    @property
    def hands(self) -> dict[str, int]:
        """The link that follows each of the wearer's hands, by the arm's name."""
        if isinstance(self.goal, Humanoid):
            return {arm: self.anatomy[arm][-1] for arm in ARMS if arm in self.goal.joints}
        return dict(zip(self.goal.joints, (links[0] for links in self.anatomy.values()), strict=True))

    def joints(self, legs: bool) -> list[str]:
        """Those that follow the wearer, with or without the legs'."""
        return [
            name for limb, names in self.goal.joints.items() if legs or limb not in LEGS for name in names
        ]

    def summary(self) -> str:
        """What was found, written as a mapping would give it."""
        description, goal = self.robot.description, self.goal
        lines = [f"Found in the robot {description.name}:", "limbs:"]
        for limb, links in self.anatomy.items():
            names = ", ".join(description.links[link].name for link in links)
            follows = {"tool": next(iter(goal.joints)), "pelvis": "torso"}.get(
                limb, limb.replace("tool", "arm")
            )
            joints = goal.joints.get(follows, [])
            lines.append(f"  {limb}: [{names}]  # moved by {', '.join(joints) or 'no joint'}")
        if isinstance(arm := goal.arms[0] if isinstance(goal, TwoArms) else goal, ToolFollower):
            lines.append(f"arm: {{scale: {arm.scale:.2f}}}  # it reaches {arm.reach:.2f} m")
        lines += [
            f"# {cut.joint} stops at about {cut.stop:.2f} of its {cut.limit:.2f}, with the others at rest: "
            f"{' would meet '.join(cut.links)}"
            for cut in self.cuts
        ]
        return "\n".join(lines)


def make_plan(description: Description, mapping: Mapping) -> Plan:
    """Raises InputError for a robot that cannot be retargeted to."""
    try:
        hulls = robot_hulls(description)
    except InputError:
        if mapping.margin:
            raise
        hulls = []
    robot = Kinematics(description, hulls)
    anatomy, root_from_body = find_anatomy(robot, mapping.limb_links)
    if mapping.margin and not hulls:
        raise InputError(
            f"The robot {description.name} has no collision or visual shapes, so it cannot be kept from hitting "
            "itself. Add them to its URDF, or set 'avoid_collisions: false' in a mapping."
        )
    if tools := {part: anatomy[part] for part in ("tool", *TOOLS) if part in anatomy}:
        anatomy = {"tool": tools["tool"]} if "tool" in tools else tools
    if fists := [fist for arm in ARMS if hulls and arm in anatomy and (fist := _fist(robot, anatomy[arm]))]:
        robot = Kinematics(description, hulls + fists)
    goal: Humanoid | ToolFollower | TwoArms
    if "tool" in anatomy:
        goal = ToolFollower(robot, anatomy["tool"][0], mapping.arm)
    elif tools:
        goal = TwoArms(robot, [anatomy[tool][0] for tool in TOOLS], mapping.arm, root_from_body)
    else:
        goal = Humanoid(robot, anatomy, root_from_body)
    joints = [name for names in goal.joints.values() for name in names]
    robot, cuts = free_ranges(robot, joints, goal.rest, mapping.margin) if mapping.margin else (robot, [])
    return Plan(robot, anatomy, root_from_body, goal, cuts)


def _fist(robot: Kinematics, arm: list[int]) -> Hull | None:
    """A shape for this arm's hand, if it has none."""
    hand = arm[-1]
    if {hull.link for hull in robot.hulls} & set(robot.below(hand)):
        return None
    _, elbow, wrist = (robot.where(*point) for point in limb_points(robot, arm))
    centre = _FIST * (wrist - elbow)
    return Hull(hand, ball(_FIST * float(np.linalg.norm(wrist - elbow))) + centre @ robot.rotations[hand])
