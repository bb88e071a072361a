"""A robot's tree cut into chains of joints, and which of them mirror each other.

A chain is a list of links, each carried by a joint that can be driven, from the body outward.
"""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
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
