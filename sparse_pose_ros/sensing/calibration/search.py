"""The search for the explanation that fits the movement best, net of how rare its mistakes are."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from sparse_pose_ros.sensing.calibration import costs, variants
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Start, signed
from sparse_pose_ros.sensing.calibration.judge import Judge, Work
from sparse_pose_ros.sensing.calibration.plausibility import ARM, LEG

_CIRCLE = [signed(degrees) for degrees in range(0, 360, 30)]
_QUARTERS = (0, 90, 180, -90)
_FEW_STARTS = 3
_ROUNDS = 5
_PREFERENCE = 6.0


class Search:
    """Tries plain explanations, then common mistakes together, then climbs from the best by single changes."""

    def __init__(self, judge: Judge, starts: Sequence[Start], own_headings: bool = False) -> None:
        """`own_headings` says that the sensors are known not to share a heading."""
        self.judge, self._starts, self._own_headings = judge, list(starts), own_headings
        self._sites = judge.sites
        self._arms, self._legs = (variants.sides_of(judge.sites, parts) for parts in (ARM, LEG))
        self.scores: dict[Explanation, float] = {}
        """Evidence less cost, of every explanation tried."""

    @property
    def best(self) -> Explanation:
        """Of those tried."""
        return max(self.scores, key=self.scores.__getitem__)

    def run(self) -> Work[None]:
        """Fill `scores`."""
        plain = yield from self._likely_starts()
        yield from self._climb((yield from self.best_of(self._common_mistakes(plain))))
        yield from self._climb((yield from self.best_of(plain)))

        freed = []
        for each in plain:
            freed += yield from self._with_free_headings(each)
        best = yield from self.best_of(freed)
        if self._own_headings or self.scores[best] > self.scores[self.best] - costs.HEADINGS:
            yield from self._climb(best)

        best = self.best
        simplest = best if self._own_headings else Explanation.plain(best.start, self._sites)
        yield from self.best_of(
            [*variants.slips_of(best), *variants.passing_postures(simplest, self.judge.moments)]
        )

    def prefer(self, explanation: Explanation) -> Work[None]:
        """Lift this explanation's start to the top, unless the movement speaks clearly against it."""
        best = self.best
        yield from self.best_of([explanation])
        lead = self.scores[best] - self.scores[explanation]
        if explanation != best and lead < explanation.start.cost + _PREFERENCE:
            yield from self._climb(explanation._replace(twists=(0,) * len(self._sites)), keep_start=True)
            for each in self.scores:
                self.scores[each] += (each.start is explanation.start) * (lead + _PREFERENCE)

    def best_of(self, explanations: Iterable[Explanation]) -> Work[Explanation]:
        """Try these, and return the best of them."""
        tried = list(explanations)
        yield from self.judge.weigh(tried)
        for each in tried:
            if each not in self.scores:
                self.scores[each] = self.judge.total(each) - costs.cost_of(
                    each, self.judge, self._own_headings
                )
        return max(tried, key=self.scores.__getitem__)

    def _likely_starts(self) -> Work[list[Explanation]]:
        """Plain explanations from the first stretch, and from the few starts that fit best at any facing."""
        plain = [Explanation.plain(start, self._sites) for start in self._starts]
        yield from self.best_of(plain)
        if len(plain) > _FEW_STARTS:
            yield from self.best_of(each._replace(facing=facing) for each in plain for facing in _QUARTERS)
            ranked = dict.fromkeys(each.start for each in sorted(self.scores, key=lambda e: -self.scores[e]))
            self._starts = list(dict.fromkeys([*self._starts[:2], *list(ranked)[:_FEW_STARTS]]))
        return [each for each in plain if each.start in self._starts]

    def _common_mistakes(self, plain: list[Explanation]) -> Iterator[Explanation]:
        """Facing and sides are tried together, since a wrong one of either hides the other.

        An exchange with the root also looks like a wrong facing, and is not found once that has been assumed.
        """
        root = self.judge.root
        for each, arms, legs in product(plain, ([], self._arms), ([], self._legs)):
            swapped = variants.exchanged(each, arms + legs)
            yield from (
                swapped._replace(facing=facing) for facing in (_QUARTERS if arms or legs else _CIRCLE)
            )
        for each in plain:
            yield from variants.limb_exchanges(each)
            yield from (variants.exchanged(each, [(root, site)]) for site in self._sites if site != root)

    def _climb(self, explanation: Explanation, keep_start: bool = False) -> Work[None]:
        yield from self.best_of([explanation])
        for _ in range(_ROUNDS + len(self._sites) * any(explanation.headings)):
            starts = [] if keep_start or explanation.start not in self._starts else self._starts
            changes = [
                *(explanation._replace(start=start) for start in starts),
                *variants.other_facings(explanation),
                *variants.other_headings(explanation, self._own_headings),
                *(variants.exchanged(explanation, pairs) for pairs in self._likely_exchanges(explanation)),
                *variants.other_twists(explanation),
            ]
            changes = [each for each in changes if each.start is explanation.start or not keep_start]
            best = yield from self.best_of([explanation, *changes])
            if best == explanation:
                return
            explanation = best

    def _with_free_headings(self, plain: Explanation) -> Work[list[Explanation]]:
        """With all sensors, and with each alone, at the heading that its link to the root likes best."""
        others = [index for index, site in enumerate(self._sites) if site != self.judge.root]
        turned = [variants.with_headings(plain, dict.fromkeys(others, degrees)) for degrees in _CIRCLE]
        yield from self.best_of(turned)
        evidence = np.array([self.judge.evidence[each] for each in turned])
        liked = {
            self._sites.index(link.second): _CIRCLE[evidence[:, column].argmax()]
            for column, link in enumerate(self.judge.links)
            if link.first == self.judge.root
        }
        singly = [variants.with_headings(plain, {index: degrees}) for index, degrees in liked.items()]
        return [variants.with_headings(plain, liked), *singly]

    def _likely_exchanges(self, explanation: Explanation) -> list[variants.Pairs]:
        """Of the arms, of the legs, and of any two sensors of which one is among those that fit worst."""
        misfit = dict.fromkeys(self._sites, 0.0)
        for link, evidence in zip(self.judge.links, self.judge.evidence[explanation], strict=True):
            misfit[link.second] = min(misfit[link.second], evidence)
        worst = {site for site in sorted(misfit, key=misfit.__getitem__)[:3] if misfit[site] < 0}
        return [
            self._arms,
            self._legs,
            *([pair] for pair in combinations(self._sites, 2) if worst & set(pair)),
        ]
