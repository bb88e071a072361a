"""The explanations that differ from a given one by one mistake."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Mistake, Slip, Start, signed
from sparse_pose_ros.sensing.calibration.movement import Moments
from sparse_pose_ros.sensing.sites import root_of

LEAST_ANGLE = 30
"""Degrees of facing or heading below which nothing is corrected: sound sensors and poses differ by that much."""

Pairs = list[tuple[str, str]]


def sides_of(sites: Sequence[str], parts: tuple[str, ...] = ("",)) -> Pairs:
    """Left and right, of those of these parts that have a sensor on both sides."""
    lefts = (site for site in sites if site.startswith("left") and site.endswith(parts))
    return [(left, other_side(left)) for left in lefts if other_side(left) in sites]


def exchanged(explanation: Explanation, pairs: Iterable[tuple[str, str]]) -> Explanation:
    """With the sensors of each pair of sites exchanged."""
    sites, sources, start = explanation.sites, list(explanation.sources), explanation.start
    for pair in pairs:
        one, other = map(sites.index, pair)
        sources[one], sources[other] = sources[other], sources[one]
    root = sites.index(root_of(sites))
    old, new = explanation.sources[root], sources[root]
    if old != new:  # The same axis of another sensor now says which way the wearer faced.
        start = replace(start, headings=start.facing_by(start.stance[old], start.stance[new]))
    return explanation._replace(start=start, sources=tuple(sources))


def limb_exchanges(explanation: Explanation) -> Iterator[Explanation]:
    """Two parts exchanged on both sides of the body, straight or crosswise."""
    for (left, right), others in combinations(sides_of(explanation.sites), 2):
        for one, other in (others, others[::-1]):
            yield exchanged(explanation, [(left, one), (right, other)])


def with_headings(explanation: Explanation, headings: Mapping[int, int]) -> Explanation:
    """With these headings at the sites of these indices."""
    changed = (signed(headings.get(index, old)) for index, old in enumerate(explanation.headings))
    return explanation._replace(headings=tuple(changed))


def other_facings(explanation: Explanation) -> Iterator[Explanation]:
    """Sensors that have a heading of their own keep it."""
    facing = explanation.facing
    nearby = [facing + step for step in (-30, -15, -7, 7, 15, 30)] if facing else []
    for other in map(signed, (0, 180, *nearby)):
        if not 0 < abs(other) < LEAST_ANGLE:
            kept = {index: own + facing - other for index, own in enumerate(explanation.headings) if own}
            yield with_headings(explanation._replace(facing=other), kept)


def other_headings(explanation: Explanation, own_headings: bool) -> Iterator[Explanation]:
    """Once two sensors have their own, every one may; and it may then be small."""
    headings, root = explanation.headings, root_of(explanation.sites)
    each_its_own = own_headings or sum(map(bool, headings)) > 1
    for index, site in enumerate(explanation.sites):
        if site != root and (each_its_own or headings[index]):
            for other in (headings[index] + step for step in (-20, -8, 8, 20, 180)):
                if each_its_own or abs(signed(other)) >= LEAST_ANGLE:
                    yield with_headings(explanation, {index: other})
    if any(headings):
        yield explanation._replace(headings=(0,) * len(headings))


def other_twists(explanation: Explanation) -> Iterator[Explanation]:
    """Both palms as they should be, forward, backward or reversed; or one of them forward."""
    for left, right in ((0, 0), (-90, -90), (90, 90), (180, 180), (-90, 0), (0, -90)):
        twists = (
            site.endswith(("forearm", "hand")) * (left if "left" in site else right)
            for site in explanation.sites
        )
        yield explanation._replace(twists=tuple(twists))


def slips_of(explanation: Explanation, degrees: int = 35) -> list[Explanation]:
    """With any one sensor turned on its bone by so many degrees, or drifted."""
    turns = [tuple((sign * degrees * axis).tolist()) for axis in np.eye(3, dtype=int) for sign in (-1, 1)]
    return [
        explanation._replace(slip=slip)
        for site in explanation.sites
        for slip in (*(Slip(site, turn) for turn in turns), *(Slip(site, drift=by) for by in (-70, 70, 180)))
    ]


def passing_postures(explanation: Explanation, moments: Moments) -> Iterator[Explanation]:
    """With some of the moments as the N-pose. If one fits far better, the still stretch was no pose."""
    start, root = explanation.start, explanation.sites.index(root_of(explanation.sites))
    for at in np.flatnonzero(moments.valid.all(axis=0))[::3]:
        stance = moments.vectors[:, :, :3, at].astype(float)
        headings = start.headings + start.facing_by(start.stance[root], stance[root]) - start.headings[0]
        yield explanation._replace(
            start=Start(moments.time[at], "n", stance, headings, mistake=Mistake.NO_POSE)
        )
