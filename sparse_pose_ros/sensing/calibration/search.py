"""The search for the explanation that fits the movement best, net of how rare its mistakes are."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Mistake, Slip, Start, signed
from sparse_pose_ros.sensing.calibration.judge import Judge, Work
from sparse_pose_ros.sensing.calibration.plausibility import ARM, LEG, part_of

LEAST_ANGLE = 30
"""Degrees of facing or heading below which nothing is corrected: sound sensors and poses differ by that much."""
_CIRCLE = [signed(degrees) for degrees in range(0, 360, 30)]
_QUARTERS = (0, 90, 180, -90)
_FEW_STARTS = 3
_ROUNDS = 5
_PREFERENCE = 6.0

# The evidence that it takes to believe in each mistake, chosen on the train and val splits.
_COSTS = {
    "facing": 8.0,
    "on a hip": 6.0,
    "on the belly": 5.0,
    "sternum behind": 1.0,
    "sides": 4.0,
    "exchange": 7.0,
    "palms forward in a T-pose": 3.0,
    "twist": 8.0,
    "headings": 7.0,
    "each heading": 1.6,
    "small headings": 6.0,
    "slip": 14.0,
    "no pose": 8.0,
}


class Search:
    """Tries plain explanations, then common mistakes together, then climbs from the best by single changes."""

    def __init__(self, judge: Judge, starts: Sequence[Start], own_headings: bool = False) -> None:
        """`own_headings` says that the sensors are known not to share a heading."""
        self.judge, self._starts, self._own_headings = judge, list(starts), own_headings
        self._sites = sites = judge.sites
        self._root = sites.index(judge.root)
        self._others = [index for index in range(len(sites)) if index != self._root]
        self._arms, self._legs = ([site for site in sites if site.endswith(parts)] for parts in (ARM, LEG))
        self.scores: dict[Explanation, float] = {}
        """Evidence less cost, of every explanation tried."""

    def run(self) -> Work[None]:
        """Fill `scores`."""
        plain = [Explanation.plain(start, self._sites) for start in self._starts]
        yield from self.best_of(plain)
        if len(plain) > _FEW_STARTS:
            yield from self.best_of(each._replace(facing=facing) for each in plain for facing in _QUARTERS)
            ranked = dict.fromkeys(each.start for each in sorted(self.scores, key=lambda e: -self.scores[e]))
            self._starts = list(dict.fromkeys([*self._starts[:2], *list(ranked)[:_FEW_STARTS]]))
            plain = [each for each in plain if each.start in self._starts]

        sides = {
            self._exchange(self._exchange(each, self._sides(arms)), self._sides(legs))
            for each, arms, legs in product(plain, ([], self._arms), ([], self._legs))
        }
        common = [each._replace(facing=facing) for each in sorted(sides, key=_order) for facing in _QUARTERS]
        common += [each._replace(facing=facing) for each in plain for facing in _CIRCLE]
        common += [self._exchange(each, pairs) for each in plain for pairs in self._limb_exchanges()]
        yield from self._climb((yield from self.best_of(common)))
        yield from self._climb((yield from self.best_of(plain)))
        freed = []
        for each in plain:
            freed += yield from self._freed(each)
        best = yield from self.best_of(freed)
        if self._own_headings or self.scores[best] > max(self.scores.values()) - _COSTS["headings"]:
            yield from self._climb(best)
        yield from self.best_of([*slips_of(self.best), *self._other_postures(self.best)])

    def prefer(self, explanation: Explanation) -> Work[None]:
        """Lift this explanation's start to the top, unless the movement speaks clearly against it."""
        best = self.best
        yield from self.best_of([explanation])
        lead = self.scores[best] - self.scores[explanation]
        if explanation != best and lead < explanation.start.cost + _PREFERENCE:
            yield from self._climb(explanation._replace(twists=(0,) * len(self._sites)), keep_start=True)
            for each in self.scores:
                self.scores[each] += (each.start is explanation.start) * (lead + _PREFERENCE)

    @property
    def best(self) -> Explanation:
        """Of those tried."""
        return max(self.scores, key=self.scores.__getitem__)

    def cost(self, explanation: Explanation) -> float:
        """The evidence that it takes to believe an explanation."""
        cost = explanation.start.cost
        if explanation.slip:
            cost += _COSTS["slip"] * self.judge.breadth(explanation.slip.site)
        if facing := abs(explanation.facing):
            half_turn = "sternum behind" if self.judge.root == "sternum" else "on the belly"
            kind = {180: half_turn, 90: "on a hip"}.get(facing, "facing")
            cost += _COSTS[kind] * self.judge.breadth(self.judge.root)
        # Exchanges within one pair of limbs are one mistake.
        exchanges = {
            ("sides", name.endswith(ARM))
            if name == other_side(site)
            else ("exchange", frozenset(map(part_of, (site, name))))
            for site, name in explanation.exchanged.items()
        }
        cost += sum(_COSTS[kind] for kind, _ in exchanges)
        if any(explanation.twists):
            forearms = [
                by for site, by in zip(self._sites, explanation.twists, strict=True) if "forearm" in site
            ]
            common = forearms == [-90, -90] and explanation.start.pose == "t"
            cost += _COSTS["palms forward in a T-pose" if common else "twist"]
        if not self._own_headings and (
            turned := [abs(degrees) for degrees in explanation.headings if degrees]
        ):
            cost += _COSTS["headings"] + _COSTS["each heading"] * len(turned)
            cost += _COSTS["small headings"] * (max(turned) < 1.5 * LEAST_ANGLE)
        return cost

    def best_of(self, explanations: Iterable[Explanation]) -> Work[Explanation]:
        """Try these, and return the best of them."""
        tried = list(explanations)
        yield from self.judge.weigh(tried)
        for each in tried:
            if each not in self.scores:
                self.scores[each] = self.judge.total(each) - self.cost(each)
        return max(tried, key=self.scores.__getitem__)

    def _climb(self, explanation: Explanation, keep_start: bool = False) -> Work[None]:
        for _ in range(_ROUNDS + len(self._sites) * any(explanation.headings)):
            yield from self.best_of([explanation])
            changes = [
                e for e in self._changes(explanation) if e.start is explanation.start or not keep_start
            ]
            best = yield from self.best_of([explanation, *changes])
            if best == explanation:
                return
            explanation = best

    def _freed(self, plain: Explanation) -> Work[list[Explanation]]:
        """With one sensor, and with all, at the heading that its link to the root likes best."""
        turned = [self._with_headings(plain, dict.fromkeys(self._others, degrees)) for degrees in _CIRCLE]
        yield from self.best_of(turned)
        evidence = np.array([self.judge.evidence[each] for each in turned])
        liked = {
            self._sites.index(link.second): _CIRCLE[evidence[:, column].argmax()]
            for column, link in enumerate(self.judge.links)
            if link.first == self.judge.root
        }
        singly = [self._with_headings(plain, {index: degrees}) for index, degrees in liked.items()]
        return [self._with_headings(plain, liked), *singly]

    def _other_postures(self, explanation: Explanation) -> Iterator[Explanation]:
        """With passing moments as the N-pose. If one fits far better, the still stretch was no pose."""
        moments, start, root = self.judge.moments, explanation.start, self._root
        base = explanation if self._own_headings else Explanation.plain(start, self._sites)
        for at in np.flatnonzero(moments.valid.all(axis=0))[::3]:
            stance = moments.vectors[:, :, :3, at].astype(float)
            headings = start.headings + start.facing_by(start.stance[root], stance[root]) - start.headings[0]
            yield base._replace(
                start=Start(
                    moments.time[at],
                    "n",
                    stance,
                    headings,
                    _COSTS["no pose"] * self.judge.breadth(),
                    Mistake.NO_POSE,
                )
            )

    def _changes(self, explanation: Explanation) -> Iterator[Explanation]:
        facing, headings = explanation.facing, explanation.headings
        if explanation.start in self._starts:
            yield from (explanation._replace(start=start) for start in self._starts)
        for other in (0, 180, *((facing + step for step in (-30, -15, -7, 7, 15, 30)) if facing else ())):
            if not 0 < abs(other := signed(other)) < LEAST_ANGLE:
                kept = {index: headings[index] + facing - other for index in self._others if headings[index]}
                yield self._with_headings(explanation._replace(facing=other), kept)
        each_its_own = self._own_headings or sum(map(bool, headings)) > 1
        for index in self._others:
            if each_its_own or headings[index]:
                for other in (headings[index] + step for step in (-20, -8, 8, 20, 180)):
                    if each_its_own or abs(signed(other)) >= LEAST_ANGLE:
                        yield self._with_headings(explanation, {index: other})
        if any(headings):
            yield explanation._replace(headings=(0,) * len(headings))
        for pairs in (self._sides(self._arms), self._sides(self._legs), *self._single_exchanges(explanation)):
            yield self._exchange(explanation, pairs)
        for left, right in ((0, 0), (-90, -90), (90, 90), (180, 180), (-90, 0), (0, -90)):
            twists = [
                site.endswith(("forearm", "hand")) * (left if "left" in site else right)
                for site in self._sites
            ]
            yield explanation._replace(twists=tuple(twists))

    def _with_headings(self, explanation: Explanation, headings: dict[int, int]) -> Explanation:
        changed = (signed(headings.get(index, old)) for index, old in enumerate(explanation.headings))
        return explanation._replace(headings=tuple(changed))

    def _sides(self, sites: Sequence[str]) -> list[tuple[str, str]]:
        return [
            (site, other_side(site))
            for site in sites
            if site.startswith("left") and other_side(site) in sites
        ]

    def _limb_exchanges(self) -> Iterator[list[tuple[str, str]]]:
        """Two parts exchanged on both sides of the body, straight or crosswise."""
        for (left, right), others in combinations(self._sides(self._sites), 2):
            yield from ([(left, one), (right, other)] for one, other in (others, others[::-1]))

    def _single_exchanges(self, explanation: Explanation) -> list[list[tuple[str, str]]]:
        """Of any two sensors, where one of them is among those that fit worst."""
        misfit = dict.fromkeys(self._sites, 0.0)
        for link, evidence in zip(self.judge.links, self.judge.evidence[explanation], strict=True):
            misfit[link.second] = min(misfit[link.second], evidence)
        worst = [site for site in sorted(misfit, key=misfit.__getitem__)[:3] if misfit[site] < 0]
        return [[pair] for pair in combinations(self._sites, 2) if set(pair) & set(worst)]

    def _exchange(self, explanation: Explanation, pairs: Iterable[tuple[str, str]]) -> Explanation:
        sources, start = list(explanation.sources), explanation.start
        for pair in pairs:
            one, other = map(self._sites.index, pair)
            sources[one], sources[other] = sources[other], sources[one]
        old, new = explanation.sources[self._root], sources[self._root]
        if old != new:  # The same axis of another sensor now says which way the wearer faced.
            start = replace(start, headings=start.facing_by(start.stance[old], start.stance[new]))
        return explanation._replace(start=start, sources=tuple(sources))


def slips_of(explanation: Explanation) -> list[Explanation]:
    """The explanation with any one sensor turned on its bone, or drifted."""
    turns = [tuple((sign * 35 * axis).tolist()) for axis in np.eye(3, dtype=int) for sign in (-1, 1)]
    return [
        explanation._replace(slip=slip)
        for site in explanation.sites
        for slip in (*(Slip(site, turn) for turn in turns), *(Slip(site, drift=by) for by in (-70, 70, 180)))
    ]


def _order(explanation: Explanation) -> tuple[object, ...]:
    return explanation.start.time, explanation.start.pose, explanation.sources
