"""Keeping a joint's whole range: hulls near it are split where they would stop it before its links really meet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.description.hulls import split_at
from sparse_pose_ros.robot.retargeting.clearance import TOUCHING, hull_pairs
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics

_STEP_RAD, _MOST_ROUNDS, _MOST_HULLS = np.radians(4), 10, 250
_GRAZING_M = 0.004
"""By how much hulls that are only two joints apart may overlap, as a thigh's shell slides over a pelvis's."""
_SPARE_STEPS = 2
"""By how many steps a margin may stop a joint before its links meet."""
_HOUSING_M, _EARLY_SHARE = 0.08, 0.6
"""Shapes that meet this near to a joint, within this share of its range, are a rough model of the joint itself."""


class Cut(NamedTuple):
    """A joint that stops short of its limit, since two links would meet. All other joints are at rest."""

    joint: str
    stop: float
    limit: float
    links: tuple[str, str]


class _Sweep(NamedTuple):
    """One joint turned toward one limit, in S steps, until some of P near pairs of hulls meet."""

    positions: Array
    pairs: Array
    gaps: Array
    """(S, P) metres."""
    contacts: list[tuple[int, Array]]
    """The hulls that met, each with its nearest point in its link's frame."""
    housings: list[list[int]]
    """The pairs that met in the joint itself."""


def free_ranges(
    robot: Kinematics, joints: list[str], rest: Array, margin: float
) -> tuple[Kinematics, list[Cut]]:
    """The robot with hulls as fine as these joints need, and the ranges that are cut even so."""
    limits = [(robot.names.index(name), end) for name in joints for end in (0, 1)]
    robot = _refined(robot, limits, rest, margin)
    cuts = []
    for (joint, end), sweep in zip(limits, _sweeps(robot, limits, rest, margin), strict=True):
        usable = max(len(sweep.gaps) - (_SPARE_STEPS + 1) * bool(sweep.contacts), 1)
        for (a, b), gap in zip(sweep.pairs.tolist(), sweep.gaps[:usable].min(axis=0), strict=True):
            if gap < 2 * margin:
                robot.margins[a, b] = min(min(gap / 2, gap) - TOUCHING, robot.margins.get((a, b), np.inf))
        if sweep.contacts:
            first, second = (robot.description.links[robot.hulls[i].link].name for i, _ in sweep.contacts[:2])
            cuts.append(
                Cut(robot.names[joint], sweep.positions[-2:][0], robot.span[end, joint], (first, second))
            )
    meeting = {frozenset(map(robot.description.link, cut.links)) for cut in cuts}
    for a, b in robot.margins:  # Links that can really meet may not even graze.
        if frozenset((robot.hulls[a].link, robot.hulls[b].link)) in meeting:
            robot.margins[a, b] = max(robot.margins[a, b], TOUCHING)
    return robot, cuts


def _refined(robot: Kinematics, limits: list[tuple[int, int]], rest: Array, margin: float) -> Kinematics:
    """The robot with hollow hulls split, and without the pairs that overlap by design."""
    near = hull_pairs(robot, range(len(robot.names)), only_near=True)
    touching = np.ones(len(near), dtype=bool)
    for posture in (robot.zero, rest):
        robot.place(posture)
        touching &= robot.distances(near, 2 * TOUCHING)[0] <= TOUCHING
    robot.unwatched[tuple(near[touching].T)] = True
    for _ in range(_MOST_ROUNDS):
        pieces, sweeps = [[hull] for hull in robot.hulls], list(_sweeps(robot, limits, rest, margin))
        for index, point in (contact for sweep in sweeps for contact in sweep.contacts):
            if len(pieces[index]) == 1:
                pieces[index] = split_at(pieces[index][0], point)
        hollow = [any(len(pieces[index]) > 1 for index, _ in sweep.contacts) for sweep in sweeps]
        for a, b in (
            pair for sweep, is_so in zip(sweeps, hollow, strict=True) if not is_so for pair in sweep.housings
        ):
            robot.unwatched[a, b] = True
        limits = [
            limit
            for limit, sweep, is_so in zip(limits, sweeps, hollow, strict=True)
            if is_so or sweep.housings
        ]
        if not limits or sum(map(len, pieces)) > _MOST_HULLS:
            break
        hulls = [(index, piece) for index, own in enumerate(pieces) for piece in own]
        hulls += [
            (index, hull._replace(against="far"))
            for index, hull in enumerate(robot.hulls)
            if len(pieces[index]) > 1 and hull.against == "all"
        ]
        sources, unwatched = [index for index, _ in hulls], robot.unwatched | robot.unwatched.T
        robot = Kinematics(robot.description, [hull for _, hull in hulls])
        robot.unwatched = unwatched[sources][:, sources]
    return robot


def _sweeps(robot: Kinematics, limits: list[tuple[int, int]], rest: Array, margin: float) -> Iterator[_Sweep]:
    """For each joint and end of its range."""
    near = hull_pairs(robot, range(len(robot.names)), only_near=True)
    robot.place(rest)
    near = near[robot.distances(near, 2 * TOUCHING)[0] > TOUCHING]
    links = np.array([hull.link for hull in robot.hulls], dtype=int)
    across = robot.carried[links[near[:, 0]]] != robot.carried[links[near[:, 1]]]
    moved, least = (
        across @ np.abs(robot.coupling.matrix) > 0,
        np.where(across.sum(axis=1) > 2, TOUCHING, -_GRAZING_M),
    )
    for joint, end in limits:
        pairs, posture, rows = near[moved[:, joint]], rest.copy(), []
        travel = robot.span[end, joint] - posture[joint]
        positions = posture[joint] + np.linspace(0, travel, 1 + int(np.ceil(abs(travel) / _STEP_RAD)))
        for posture[joint] in positions:
            robot.place(posture)
            gaps, points = robot.distances(pairs, 2 * margin)
            rows.append(gaps)
            early = len(rows) < _EARLY_SHARE * len(positions)
            met = gaps < least[moved[:, joint]]
            if not early:  # From here on, a shell that has not touched yet is not allowed to.
                met |= (gaps < TOUCHING) & (np.min(rows[:-1], axis=0, initial=np.inf) >= TOUCHING)
            if met.any():
                break
        contacts = [
            (hull, (point - robot.origins[links[hull]]) @ robot.rotations[links[hull]])
            for hull, point in zip(pairs[met].ravel().tolist(), points[met].reshape(-1, 3), strict=True)
        ]
        anchor = robot.data.xanchor[np.abs(robot.coupling.matrix[:, joint]).argmax()]
        in_joint = early & (np.linalg.norm(points[:, 0] - anchor, axis=1) < _HOUSING_M)
        yield _Sweep(positions[: len(rows)], pairs, np.array(rows), contacts, pairs[met & in_joint].tolist())
