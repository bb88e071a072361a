"""Keeping a joint's whole range: hulls near it are split where they would stop it before its links really meet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.retargeting.clearance import TOUCHING, hull_pairs
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.urdf.hulls import split_at

_STEP_RAD, _MOST_ROUNDS, _MOST_HULLS = np.radians(4), 10, 250
_GRAZING_M = 0.004
"""By how much hulls that are only two joints apart may overlap, as a thigh's shell slides over a pelvis's."""
_SPARE_STEPS = 2
"""By how many steps a margin may stop a joint before its links meet."""


class Cut(NamedTuple):
    """A joint that stops short of its limit, since two links would meet. All other joints are at rest."""

    joint: str
    stop: float
    limit: float
    links: tuple[str, str]


class _Sweep(NamedTuple):
    """One joint turned toward one limit, in S steps, until two of P near hulls meet."""

    positions: Array
    pairs: Array
    gaps: Array
    """(S, P) metres."""
    contacts: list[tuple[int, Array]]
    """The hulls that met, each with its nearest point in its link's frame."""


def free_ranges(
    robot: Kinematics, joints: list[str], rest: Array, margin: float
) -> tuple[Kinematics, list[Cut]]:
    """The robot with hulls as fine as these joints need, and the ranges that are cut even so."""
    limits = [(robot.names.index(name), end) for name in joints for end in (0, 1)]
    unsettled = limits
    for _ in range(_MOST_ROUNDS):
        pieces, sweeps = [[hull] for hull in robot.hulls], list(_sweeps(robot, unsettled, rest, margin))
        for index, point in (contact for sweep in sweeps for contact in sweep.contacts):
            if len(pieces[index]) == 1:
                pieces[index] = split_at(pieces[index][0], point)
        unsettled = [
            limit
            for limit, sweep in zip(unsettled, sweeps, strict=True)
            if any(len(pieces[index]) > 1 for index, _ in sweep.contacts)
        ]
        if not unsettled or sum(map(len, pieces)) > _MOST_HULLS:
            break
        split = [
            hull
            for hull, own in zip(robot.hulls, pieces, strict=True)
            if len(own) > 1 and hull.against == "all"
        ]
        hulls = [piece for own in pieces for piece in own] + [hull._replace(against="far") for hull in split]
        robot = Kinematics(robot.description, hulls)

    cuts = []
    for (joint, end), sweep in zip(limits, _sweeps(robot, limits, rest, margin), strict=True):
        usable = max(len(sweep.gaps) - (_SPARE_STEPS + 1) * bool(sweep.contacts), 1)
        for (a, b), gap in zip(sweep.pairs.tolist(), sweep.gaps[:usable].min(axis=0), strict=True):
            if gap < 2 * margin:
                robot.margins[a, b] = min(min(gap / 2, gap) - TOUCHING, robot.margins.get((a, b), np.inf))
        if sweep.contacts:
            hulls = sweep.pairs[sweep.gaps[-1].argmin()]
            first, second = (robot.description.links[robot.hulls[each].link].name for each in hulls)
            cuts.append(Cut(robot.names[joint], sweep.positions[-2], robot.span[end, joint], (first, second)))
    meeting = {frozenset(map(robot.description.link, cut.links)) for cut in cuts}
    for a, b in robot.margins:  # Links that can really meet may not even graze.
        if frozenset((robot.hulls[a].link, robot.hulls[b].link)) in meeting:
            robot.margins[a, b] = max(robot.margins[a, b], 2 * TOUCHING)
    return robot, cuts


def _sweeps(robot: Kinematics, limits: list[tuple[int, int]], rest: Array, margin: float) -> Iterator[_Sweep]:
    """For each joint and end of its range. Hulls that touch at rest do so by design."""
    near = hull_pairs(robot, range(len(robot.names)), only_near=True)
    robot.place(rest)
    near = near[robot.distances(near, 2 * TOUCHING)[0] > TOUCHING]
    links = np.array([hull.link for hull in robot.hulls], dtype=int)
    across = robot.carried[links[near[:, 0]]] != robot.carried[links[near[:, 1]]]
    between, least = (
        across @ np.abs(robot.coupling.matrix),
        np.where(across.sum(axis=1) > 2, TOUCHING, -_GRAZING_M),
    )
    for joint, end in limits:
        pairs, posture = near[between[:, joint] > 0], rest.copy()
        travel = robot.span[end, joint] - posture[joint]
        positions = posture[joint] + np.linspace(0, travel, 1 + int(np.ceil(abs(travel) / _STEP_RAD)))
        rows: list[Array] = []
        contacts = []
        for posture[joint] in positions:
            robot.place(posture)
            gaps, points = robot.distances(pairs, 2 * margin)
            rows.append(gaps)
            at_limit = posture[joint] == positions[-1] and len(rows) > _SPARE_STEPS
            just_touching = (
                (gaps < TOUCHING) & (rows[-1 - _SPARE_STEPS] > 2 * TOUCHING) if at_limit else False
            )
            for pair in np.flatnonzero((gaps < least[between[:, joint] > 0]) | just_touching):
                for hull, point in zip(pairs[pair].tolist(), points[pair], strict=True):
                    contacts.append(
                        (hull, (point - robot.origins[links[hull]]) @ robot.rotations[links[hull]])
                    )
            if contacts:
                break
        yield _Sweep(positions[: len(rows)], pairs, np.array(rows), contacts)
