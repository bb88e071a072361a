"""Which parts of a robot are its torso, arms, legs and head, or its one arm. The root link's z is up.

The robot's tree is cut into chains, and those that mirror each other are paired.
A chain is a list of links, each carried by a joint that can be driven, from the body outward.
"""

import re
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics

LEAST_JOINTS, _LEAST_LENGTH = 3, 0.15
"""Of a limb, the latter in metres. Fingers are shorter."""
_MOST_SPUR_JOINTS = 2
_GRIPPER = re.compile(r"grip|finger|thumb|jaw|claw|knuckle|wheel|caster", re.IGNORECASE)
_LEFT = re.compile(r"(?i:left)|(^|_)[lL](_|[A-Z])|_[lL]$")
_ARM = re.compile(r"arm|elbow", re.IGNORECASE)
_NEAR_FLOOR = 0.15
"""The share of the robot's height within which a leg ends."""


class Pair(NamedTuple):
    """Two limbs that mirror each other."""

    left: list[int]
    right: list[int]
    leftward: Array
    """(3,) the horizontal axis of the root link that points from the right one to the left."""


def joint_name(robot: Kinematics, link: int) -> str:
    """That of the joint which carries a link."""
    joint = robot.description.links[link].joint
    return joint.name if joint else ""


def drivable(robot: Kinematics, link: int) -> list[int]:
    """The links from the root to this one that are carried by a free joint."""
    return [each for each in robot.description.path(link) if joint_name(robot, each) in robot.names]


def find_chains(robot: Kinematics) -> list[list[int]]:
    """Every unbranched run of joints, without those of grippers, wheels, gears and rods."""
    links = [
        link
        for link in robot.coupling.links
        if joint_name(robot, link) in robot.names and not _GRIPPER.search(joint_name(robot, link))
    ]
    parents = {link: [None, *(each for each in drivable(robot, link) if each in links)][-2] for link in links}
    for spur in _spurs(robot, parents):
        for link in robot.below(spur):
            parents.pop(link, None)
    chains: list[list[int]] = []
    for link, parent in parents.items():
        if parent is not None and list(parents.values()).count(parent) == 1:
            next(chain for chain in chains if chain[-1] == parent).append(link)
        else:
            chains.append([link])
    return chains


def _spurs(robot: Kinematics, parents: dict[int, int | None]) -> Iterator[int]:
    """The links at which one or two joints branch off a hinged run that goes on, as a gear or a linkage's rod does."""
    depths = dict.fromkeys(parents, 1)
    for link, parent in reversed(parents.items()):
        if parent is not None:
            depths[parent] = max(depths[parent], depths[link] + 1)
    for parent in set(parents.values()):
        children = [link for link in parents if parents[link] == parent]
        if parent is None or len(children) < 2 or slides(robot, parent):
            continue
        reaches = {
            link: np.linalg.norm(robot.extent(link) - robot.origins[parent], axis=1).max()
            for link in children
        }
        main = max(children, key=lambda link: (reaches[link], depths[link]))
        spurs = [
            link
            for link in children
            if depths[link] <= _MOST_SPUR_JOINTS
            and (depths[link] < depths[main] or reaches[link] < 0.7 * reaches[main])
        ]
        if len(spurs) == len(children) - 1:
            yield from spurs


def slides(robot: Kinematics, link: int) -> bool:
    """Whether the joint that carries a link is prismatic."""
    joint = robot.description.links[link].joint
    return joint is not None and joint.kind == "prismatic"


def length(robot: Kinematics, chain: list[int]) -> float:
    """Metres along a chain's joints, to the middle of what it carries."""
    points = np.vstack([robot.origins[chain], robot.where(*robot.centre(chain[-1]))])
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def is_limb(robot: Kinematics, chain: list[int]) -> bool:
    """Whether a chain is long enough for an arm or a leg."""
    return len(chain) >= LEAST_JOINTS and length(robot, chain) >= _LEAST_LENGTH


def find_pairs(robot: Kinematics, chains: list[list[int]]) -> list[Pair]:
    """The limbs that start side by side on one body, the highest first. Left is +y, unless names disagree."""
    pairs = []
    for one, other in combinations([chain for chain in chains if is_limb(robot, chain)], 2):
        if drivable(robot, one[0])[:-1] != drivable(robot, other[0])[:-1]:
            continue
        apart = robot.origins[one[:2]].mean(axis=0) - robot.origins[other[:2]].mean(axis=0)
        across = int(np.abs(apart[:2]).argmax())
        alike = 0.7 < length(robot, one) / length(robot, other) < 1 / 0.7
        if alike and abs(apart[across]) > 0.95 * np.linalg.norm(apart) > 0:
            named = [is_left(robot, chain) for chain in (one, other)]
            one_is_left = named[0] if named[0] != named[1] else apart[across] * (-1, 1)[across] > 0
            leftward = np.eye(3)[across] * np.sign(apart[across])
            pairs.append(Pair(one, other, leftward) if one_is_left else Pair(other, one, -leftward))
    return sorted(pairs, key=lambda pair: -robot.origins[pair.left[0], 2])


def are_legs(robot: Kinematics, pair: Pair, pairs: list[Pair]) -> bool:
    """Whether they reach down to the floor: from below another pair, the robot's lower part, or its root."""
    if any(_ARM.search(joint_name(robot, link)) for link in pair.left):
        return False
    heights = robot.extent(0)[:, 2]
    floor, height = heights.min(), np.ptp(heights)
    hip, sole = robot.origins[pair.left[0], 2], robot.extent(pair.left[-1])[:, 2].min()
    low = hip < max(floor + 0.65 * height, 0.1 * height, robot.origins[pairs[0].left[0], 2] - 0.1 * height)
    hang = hip - sole > 0.5 * length(robot, pair.left) or hip < 0.1 * height
    return bool(
        sole < floor + _NEAR_FLOOR * height and low and hang and robot.origins[pair.left[-1], 2] <= hip
    )


def is_left(robot: Kinematics, chain: list[int]) -> bool:
    """Whether its first joint's name says so."""
    return bool(_LEFT.search(joint_name(robot, chain[0])))


ARMS, LEGS = ("left_arm", "right_arm"), ("left_leg", "right_leg")
TOOLS = ("left_tool", "right_tool")
_MOST_ARM_JOINTS, _MOST_WRIST_JOINTS, _MOST_NECK_JOINTS = 7, 3, 4
_WITH_WRIST = 6
"""A limb with this many joints ends in one. A shorter one may end well beyond its last."""
_TIE = 1e-6

Anatomy = dict[str, list[int]]
"""Links by part. An arm or a leg has four: those whose origins are its shoulder or hip, its elbow or knee and
its wrist or ankle, then its hand or foot. `torso`, `head`, a `pelvis` below a waist, and the `tool` of a single arm or
the TOOLS of two have one each."""


def find_anatomy(robot: Kinematics, given: dict[str, list[str]]) -> tuple[Anatomy, Array]:
    """The parts, with those `given` by name over what is found, and root_from_body (3, 3): x forward, y left."""
    robot.place(robot.zero)
    chains = find_chains(robot)
    pairs = find_pairs(robot, chains)
    legs = [pair for pair in pairs if are_legs(robot, pair, pairs)]
    arms = next((pair for pair in pairs if pair not in legs), None)
    on_legs = [chain for pair in legs for chain in pair[:2]]
    limbs = [chain for chain in chains if is_limb(robot, chain) and chain not in on_legs]
    parts: Anatomy = {}
    if given.keys() & {"tool", *TOOLS}:
        pass
    elif not (legs or given.keys() & set(ARMS)) and len(mounted := _mounted_arms(robot, limbs, chains)) > 1:
        parts = _two_tools(robot, mounted)
    elif arms:
        parts = dict(zip(ARMS, (_limb(robot, chain) for chain in arms[:2]), strict=True))
        parts |= _torso_and_head(robot, arms.left, arms.right, chains)
        if len(legs) == 1:
            parts |= dict(zip(LEGS, (_leg(robot, chain) for chain in legs[0][:2]), strict=True))
            to_arms = drivable(robot, arms.left[0])
            parts["pelvis"] = [link for link in drivable(robot, legs[0].left[0])[:-1] if link not in to_arms][
                -1:
            ]
    elif limbs and not given.keys() & set(ARMS):
        *others, arm = sorted(limbs, key=lambda chain: (len(chain), length(robot, chain)))
        if not others or len(others[-1]) < len(arm):  # Otherwise there is no telling which is meant.
            parts = {"tool": [_tool(robot, arm)]}

    for part, names in given.items():
        links = [robot.description.link(name) for name in names]
        if any(outer not in robot.below(inner) for inner, outer in pairwise(links)):
            raise InputError(
                f"The links of {part} must follow each other outward: {', '.join(names)} do not."
            )
        parts[part] = links + links[-1:] if len(links) == 3 else links
    parts = {part: links for part, links in parts.items() if links}
    if len(parts.keys() & set(TOOLS)) == 1:
        raise InputError("Give both left_tool and right_tool, or for a single arm, tool.")
    if not parts.keys() & {*ARMS, "tool", *TOOLS}:
        raise InputError(
            f"No arm was recognised in the robot {robot.description.name}"
            f"{', only legs' if legs else ''}: that takes a chain of {LEAST_JOINTS} or more joints, or two "
            "side by side, with the root link's z pointing up. Or name its links under 'limbs' in a mapping."
        )
    leftward = np.eye(3)[1]
    shoulders = [parts[arm][0] for arm in ARMS if arm in parts]
    if set(TOOLS) <= parts.keys():
        left, right = (drivable(robot, parts[tool][0]) for tool in TOOLS)
        shoulders = [
            link
            for own, other in ((left, right), (right, left))
            for link in [k for k in own if k not in other][:1]
        ]
    if len(shoulders) == 2:
        apart = robot.origins[shoulders[0], :2] - robot.origins[shoulders[1], :2]
        across = int(np.abs(apart).argmax())
        leftward = np.eye(3)[across] * (-1 if apart[across] < 0 else 1)
    return parts, np.column_stack([np.cross(leftward, (0, 0, 1)), leftward, (0, 0, 1)])


def _mounted_arms(robot: Kinematics, limbs: list[list[int]], chains: list[list[int]]) -> list[list[int]]:
    """The longest limbs, if they stand on a base rather than hang from shoulders.

    So they do if there is no room to hang, or if they turn about the vertical first and have no head between them.
    """
    most = max(map(len, limbs), default=0)
    arms = [chain for chain in limbs if len(chain) == most]
    if len(arms) < 2:
        return []
    cramped = robot.origins[arms[0][0], 2] - robot.extent(0)[:, 2].min() < 0.5 * length(robot, arms[0])
    upright = all(robot.axis(chain[0])[2] ** 2 > 0.9 for chain in arms)
    headless = len(arms) > 2 or not _torso_and_head(robot, arms[0], arms[1], chains)["head"]
    hanging = robot.where(*robot.centre(arms[0][-1]))[2] < robot.origins[arms[0][0], 2] - 0.5 * length(
        robot, arms[0]
    )
    return arms if (cramped or upright) and headless and not hanging else []


def _two_tools(robot: Kinematics, arms: list[list[int]]) -> Anatomy:
    """Left is as the names say, or else toward +y."""
    if len(arms) > 2:
        tools = [robot.description.links[_tool(robot, chain)].name for chain in arms]
        raise InputError(
            f"The robot {robot.description.name} has {len(arms)} arms, which end in {', '.join(tools)}. Say in a "
            f"mapping which two follow the hands, as in: limbs: {{left_tool: {tools[0]}, right_tool: {tools[1]}}}"
        )
    arms = sorted(arms, key=lambda chain: (is_left(robot, chain), robot.origins[chain[0], 1]), reverse=True)
    return {name: [_tool(robot, chain)] for name, chain in zip(TOOLS, arms, strict=True)}


def _leg(robot: Kinematics, chain: list[int]) -> list[int]:
    """A hip's axes need not meet. The thigh starts on the one that is like the knee's, and in the knee's plane."""
    _, knee, *rest = _limb(robot, chain)
    hips, axis = chain[: chain.index(knee)][-3:], robot.axis(knee)
    flexion = max(hips, key=lambda link: abs(robot.axis(link) @ axis))

    def miss(link: int) -> float:
        origin = robot.origins[link]
        return round(abs((origin - robot.origins[knee]) @ axis) + _off_axis(robot, origin, flexion), 3)

    return [min([_meeting(robot, hips), *hips], key=miss), knee, *rest]


def _off_axis(robot: Kinematics, point: Array, link: int) -> float:
    """Metres from a point to the axis of the joint that carries a link."""
    return float(np.linalg.norm(np.cross(point - robot.origins[link], robot.axis(link))))


def _limb(robot: Kinematics, chain: list[int]) -> list[int]:
    """The elbow is the joint whose axis is farthest from both ends: the one that folds the limb."""
    root = robot.origins[chain[0]]
    tip = robot.origins[chain[-1]] if len(chain) >= _WITH_WRIST else robot.where(*robot.centre(chain[-1]))
    elbow = max(
        range(1, len(chain)),
        key=lambda index: min(_off_axis(robot, end, chain[index]) for end in (root, tip)),
    )
    wrist = chain[elbow + 1 :][:_MOST_WRIST_JOINTS] or chain[elbow:]
    return [_meeting(robot, chain[:elbow][-3:]), chain[elbow], _meeting(robot, wrist), wrist[-1]]


def _meeting(robot: Kinematics, links: list[int]) -> int:
    """The first of these links whose origin is nearest to all of their joints' axes."""
    misses = [sum(_off_axis(robot, robot.origins[link], other) ** 2 for other in links) for link in links]
    return next(link for link, miss in zip(links, misses, strict=True) if miss < min(misses) + _TIE)


def _torso_and_head(robot: Kinematics, left: list[int], right: list[int], chains: list[list[int]]) -> Anatomy:
    """The torso carries the arms. The head is the highest other thing that moves on it, above the shoulders."""
    waist = drivable(robot, left[0])[:-1]
    shoulder = robot.origins[left[:2], 2].min()
    heads = [
        chain[:_MOST_NECK_JOINTS][-1]
        for chain in chains
        if chain not in (left, right) and drivable(robot, chain[0])[:-1] == waist
    ]
    heights = {head: robot.where(*robot.centre(head))[2] for head in heads}
    above = sorted((head for head in heads if heights[head] > shoulder), key=heights.__getitem__)
    return {"torso": waist[-1:], "head": above[-1:]}


def _tool(robot: Kinematics, chain: list[int]) -> int:
    """Of the links that are fixed to an arm's last, the farthest out along its axis; a bare frame wins a tie."""
    # A telescope has many sliding joints. Beyond a whole wrist, one is a gripper's.
    hinges = [link for link in chain if not slides(robot, link)][:_MOST_ARM_JOINTS]
    last = hinges[-1] if len(hinges) >= _WITH_WRIST - 1 else chain[-1]
    fixed = [link for link in robot.below(last) if (robot.carried[link] == robot.carried[last]).all()]
    solid = {hull.link for hull in robot.hulls}
    along = np.abs((robot.origins - robot.origins[last]) @ robot.axis(last)).round(4)
    return max(fixed, key=lambda link: (along[link], link not in solid, link))
