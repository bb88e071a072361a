"""Which parts of a robot are its torso, arms, legs and head, or its one arm. The root link's z is up."""

from itertools import pairwise

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.retargeting.chains import (
    LEAST_JOINTS,
    are_legs,
    drivable,
    find_chains,
    find_pairs,
    is_limb,
    length,
)
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics

ARMS, LEGS = ("left_arm", "right_arm"), ("left_leg", "right_leg")
_MOST_ARM_JOINTS, _MOST_WRIST_JOINTS, _MOST_NECK_JOINTS = 7, 3, 4
_WITH_WRIST = 6
"""A limb with this many joints ends in one. A shorter one may end well beyond its last."""
_TIE = 1e-6

Anatomy = dict[str, list[int]]
"""Links by part. An arm or a leg has four: those whose origins are its shoulder or hip, its elbow or knee and
its wrist or ankle, then its hand or foot. `torso`, `head` and a single arm's `tool` have one each."""


def find_anatomy(robot: Kinematics, given: dict[str, list[str]]) -> tuple[Anatomy, Array]:
    """The parts, with those `given` by name over what is found, and root_from_body (3, 3): x forward, y left."""
    robot.place(robot.zero)
    chains = find_chains(robot)
    pairs = find_pairs(robot, chains)
    legs = [pair for pair in pairs if are_legs(robot, pair)]
    arms = next((pair for pair in pairs if not are_legs(robot, pair)), None)
    parts: Anatomy = {}
    if "tool" not in given and arms:
        parts = dict(zip(ARMS, (_limb(robot, chain) for chain in arms[:2]), strict=True))
        parts |= _torso_and_head(robot, arms.left, arms.right, chains)
        if len(legs) == 1:
            parts |= dict(zip(LEGS, (_limb(robot, chain) for chain in legs[0][:2]), strict=True))
    elif not given.keys() & set(ARMS):
        on_legs = [chain for pair in legs for chain in pair[:2]]
        if candidates := [chain for chain in chains if is_limb(robot, chain) and chain not in on_legs]:
            *others, arm = sorted(candidates, key=lambda chain: (len(chain), length(robot, chain)))
            if not others or len(others[-1]) < len(arm):  # Otherwise there is no telling which is meant.
                parts = {"tool": [_tool(robot, arm[:_MOST_ARM_JOINTS][-1])]}

    for part, names in given.items():
        links = [robot.description.link(name) for name in names]
        if any(outer not in robot.below(inner) for inner, outer in pairwise(links)):
            raise InputError(
                f"The links of {part} must follow each other outward: {', '.join(names)} do not."
            )
        parts[part] = links + links[-1:] if len(links) == 3 else links
    parts = {part: links for part, links in parts.items() if links}
    if not parts.keys() & {*ARMS, "tool"}:
        raise InputError(
            f"No arm was recognised in the robot {robot.description.name}"
            f"{', only legs' if legs else ''}: that takes a chain of {LEAST_JOINTS} or more joints, or two "
            "side by side, with the root link's z pointing up. Or name its links under 'limbs' in a mapping."
        )
    leftward = np.eye(3)[1]
    if set(ARMS) <= parts.keys():
        apart = robot.origins[parts["left_arm"][0], :2] - robot.origins[parts["right_arm"][0], :2]
        across = int(np.abs(apart).argmax())
        leftward = np.eye(3)[across] * (-1 if apart[across] < 0 else 1)
    return parts, np.column_stack([np.cross(leftward, (0, 0, 1)), leftward, (0, 0, 1)])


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


def _tool(robot: Kinematics, last: int) -> int:
    """Of the links that are fixed to the last one, the farthest out along its axis; a bare frame wins a tie."""
    fixed = [link for link in robot.below(last) if (robot.carried[link] == robot.carried[last]).all()]
    solid = {hull.link for hull in robot.hulls}
    along = np.abs((robot.origins - robot.origins[last]) @ robot.axis(last)).round(4)
    return max(fixed, key=lambda link: (along[link], link not in solid, link))
