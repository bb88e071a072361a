"""Testing the hypotheses: the evidence for each, the cost of its mistakes, the search, and what follows from it."""

import math
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, compress, product
from typing import TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.hypotheses import (
    Case,
    Explanation,
    Mistake,
    Pairs,
    Placement,
    Start,
    exchanged,
    limb_exchanges,
    other_facings,
    other_headings,
    other_twists,
    passing_postures,
    sides_of,
    signed,
    slips_of,
    solve,
    with_headings,
)
from sparse_pose_ros.sensing.calibration.plausibility import (
    ARM,
    LEG,
    Link,
    Moments,
    Movement,
    links_of,
    moments_of,
    part_of,
    place,
    plausibility,
)
from sparse_pose_ros.sensing.calibration.solve import bones_in

Result = TypeVar("Result")
Work = Generator[None, None, Result]
"""A computation that pauses every millisecond or two, so that a live caller can spread it over frames."""

_SLICE = 800  # Moments judged between pauses.
_SWAY_TILT, _SWAY_SPEED = np.radians(15), 0.05  # The speed in m/s.
_SAME_POSTURE_RADIANS, _OFTEN = np.radians(30), 0.4  # The second is a share of the moments.
_HELD_RADIANS_PER_SECOND = 1.5
_TEMPER = 6.0
_OVERHEAD = 150  # What a call to numpy costs, in the same unit.
_LEAST_HEARD = 0.5  # Below this share of moments, a link's evidence shrinks with the share.


def finish(work: Work[Result]) -> Result:
    """Run a computation to its end."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


class Judge:
    """The evidence for an explanation is the sum of its links' mean plausibilities."""

    def __init__(self, moments: Moments, sites: tuple[str, ...], root: str) -> None:
        self.moments, self.sites, self.root = moments, sites, root
        self.links = links_of(sites, root)
        self.links_at = Counter(site for link in self.links for site in link[:2])
        """How many links each site takes part in."""
        self.evidence: dict[Explanation, Array] = {}
        """Link by link, for every explanation weighed so far."""
        self._ends = [(sites.index(link.first), sites.index(link.second)) for link in self.links]
        self._spent = 0
        self._shown: dict[Start, Array] = {}
        self._numbers: list[dict[Placement, int]] = [{} for _ in sites]
        self._bones: list[list[Array]] = [[] for _ in sites]
        self._sources: list[list[int]] = [[] for _ in sites]
        self._judged: list[dict[tuple[int, int], tuple[float, Array]]] = [{} for _ in self.links]

    def weigh(self, explanations: Iterable[Explanation]) -> Work[None]:
        """Add these to `evidence`."""
        new = [each for each in dict.fromkeys(explanations) if each not in self.evidence]
        if not new:
            return
        numbers = []
        for site, placements in enumerate(zip(*(each.placements() for each in new), strict=True)):
            numbers.append(self._place(site, placements, new))
            yield from self._spend(_OVERHEAD + 3 * len(new))
        columns, most = [], max(_SLICE // len(self.moments.time), 1)
        for link, (first, second), judged in zip(self.links, self._ends, self._judged, strict=True):
            pairs = list(zip(numbers[first], numbers[second], strict=True))
            unknown = [pair for pair in dict.fromkeys(pairs) if pair not in judged]
            for at in range(0, len(unknown), most):
                some = unknown[at : at + most]
                values = self._judge(link, first, second, some)
                judged.update(
                    zip(some, zip(_tempered(values.mean(axis=1)).tolist(), values, strict=True), strict=True)
                )
                yield from self._spend(_OVERHEAD + len(some) * len(self.moments.time))
            columns.append([judged[pair][0] for pair in pairs])
        self.evidence.update(zip(new, np.array(columns).reshape(-1, len(new)).T, strict=True))

    def total(self, explanation: Explanation) -> float:
        """The evidence for a weighed explanation."""
        return float(self.evidence[explanation].sum())

    def breadth(self, site: str | None = None) -> float:
        """How many times more links a site, or the whole set, has than among the usual six; at least 1.

        Chance evidence against a sound calibration grows as much.
        """
        if site is None:
            return max(len(self.links) / 9, 1.0)
        return max(self.links_at[site] / (5 if site == self.root else 3), 1.0)

    def is_heard(self, sensor: str) -> bool:
        """Whether the sensor of that name gave enough of the moments for its links to count in full."""
        return bool(self.moments.valid[self.sites.index(sensor)].mean() >= _LEAST_HEARD)

    def links_heard(self) -> float:
        """How many links count, where one whose sensors gave few of the moments counts in part; at least 1."""
        shares = np.array([self.moments.valid[list(ends)].all(axis=0).mean() for ends in self._ends])
        return max(float((shares / _LEAST_HEARD).clip(max=1).sum()), 1.0)

    def show_their_heading(self, start: Start) -> Array:
        """(S,) whether each sensor tilts from its stance, or travels, by more than a standing wearer sways."""
        if start not in self._shown:
            vectors = self.moments.vectors
            tilt = np.arccos(np.einsum("sa,san->sn", start.stance[:, 2], vectors[:, 2, :3]).clip(-1, 1))
            speed = np.linalg.norm(vectors[:, :2, 5], axis=1)  # Level, in the slower band.
            self._shown[start] = (tilt.mean(axis=1) > _SWAY_TILT) | (speed.mean(axis=1) > _SWAY_SPEED)
        return self._shown[start]

    def by_moment(self, explanation: Explanation) -> Array:
        """(N,) what each moment says of a weighed explanation."""
        numbers = [known[each] for known, each in zip(self._numbers, explanation.placements(), strict=True)]
        links = zip(self._ends, self._judged, strict=True)
        return _tempered(np.array([judged[numbers[a], numbers[b]][1] for (a, b), judged in links])).sum(
            axis=0
        )

    def hold_up(self, explanation: Explanation, sites: Sequence[str]) -> Array:
        """(N,) whether a weighed explanation has one of these forearms raised and slow, where it often is."""
        bones = dict(zip(self.sites, self._placed(explanation), strict=True))
        root = bones[self.root]
        held = np.zeros(len(self.moments.time), dtype=bool)
        for site in sites:
            along = bones[site][:, 0] * (1 if "left" in site else -1)
            from_root = np.einsum("ian,in->na", root[:, :3], along)
            often = (from_root @ from_root.T > np.cos(_SAME_POSTURE_RADIANS)).mean(axis=1) > _OFTEN
            slow = np.linalg.norm(bones[site][:, 3] - root[:, 3], axis=0) < _HELD_RADIANS_PER_SECOND
            held |= often & slow & (-along[2] < np.cos(_SAME_POSTURE_RADIANS))
        return held

    def apart(self, one: Explanation, other: Explanation) -> Array:
        """(S,) mean degrees between where two weighed explanations put each bone, as seen from the root."""
        root = self.sites.index(self.root)
        seen = [
            np.einsum("ian,sibn->sabn", axes[root], axes)
            for axes in (self._placed(each)[:, :, :3] for each in (one, other))
        ]
        cosine = ((seen[0] * seen[1]).sum(axis=(1, 2)) - 1) / 2
        return np.degrees(np.arccos(cosine.clip(-1, 1))).mean(axis=1)

    def _placed(self, explanation: Explanation) -> Array:
        """(S, 3, 8, N) the bones, as `place` gives them."""
        placed = zip(self._bones, self._numbers, explanation.placements(), strict=True)
        return np.array([bones[numbers[placement]] for bones, numbers, placement in placed])

    def _spend(self, effort: int) -> Work[None]:
        self._spent += effort
        if self._spent >= _SLICE:
            self._spent = 0
            yield

    def _place(self, site: int, placements: Sequence[Placement], of: Sequence[Explanation]) -> list[int]:
        """Number the placements of one site, and work out the bones of those that are new."""
        numbers, name = self._numbers[site], self.sites[site]
        new = {each: owner.start for each, owner in zip(placements, of, strict=True) if each not in numbers}
        if new:
            sources = [each.source for each in new]
            stances = np.array([start.stance[each.source] for each, start in new.items()])
            numbers.update({each: len(numbers) + index for index, each in enumerate(new)})
            self._bones[site].extend(
                place(self.moments.vectors[sources], name, *solve(name, list(new), stances))
            )
            self._sources[site] += sources
        return [numbers[each] for each in placements]

    def _judge(self, link: Link, first: int, second: int, pairs: list[tuple[int, int]]) -> Array:
        ends = list(zip((first, second), zip(*pairs, strict=True), strict=True))
        bones = [np.array([self._bones[site][number] for number in numbers]) for site, numbers in ends]
        sources = np.array([[self._sources[site][number] for number in numbers] for site, numbers in ends])
        heard = self.moments.valid[sources].all(axis=0)
        values = plausibility(link, bones[0], bones[1], self.moments.accelerometer[sources].all(axis=0))
        return values * heard / np.maximum(heard.mean(axis=1, keepdims=True), _LEAST_HEARD)


def _tempered(evidence: Array) -> Array:
    """Movement unlike any that was fitted on gives extreme values, which should not outvote the other links."""
    return _TEMPER * np.arcsinh(evidence / _TEMPER)


_HEADINGS = 7.0
_EACH_HEADING = 1.6
# More, unless a sensor that moves is 45° off. Magnetic headings are often some way apart, and the heading of a
# sensor that hardly moves shows only in its sway, which is easily misread.
_SMALL_HEADINGS = 10.0
_FACING = 8.0
_COMMON_FACINGS = {"pelvis": {180: 5.0, 90: 6.0}, "sternum": {180: 1.0, 90: 6.0}}
_SIDES, _EXCHANGE = 4.0, 7.0
_STILL_EXCHANGE = 2.0  # More for two sensors that only sway, since a stance can look like that.
_PALMS_FORWARD, _TWIST = {"t": 3.0, "n": 4.0}, 8.0
_SLIP = 14.0
_NO_POSE = 8.0
# More for each hand, since one that works bent or turned fits a passing posture better than a true pose.
_EACH_HAND = 4.0


def cost_of(explanation: Explanation, judge: Judge, own_headings: bool) -> float:
    """Of its start and all its mistakes. Headings are free if the sensors are known to have their own."""
    cost = explanation.start.cost + _exchanges(explanation, judge) + _twists(explanation)
    if explanation.start.mistake is Mistake.NO_POSE:
        cost += _NO_POSE * judge.breadth() + _EACH_HAND * sum(site.endswith("hand") for site in judge.sites)
    if explanation.slip:
        cost += _SLIP * judge.breadth(explanation.slip.site)
    if explanation.facing:
        cost += _COMMON_FACINGS[judge.root].get(abs(explanation.facing), _FACING) * judge.breadth(judge.root)
    turned = [
        (source, by) for source, by in zip(explanation.sources, explanation.headings, strict=True) if by
    ]
    if turned and not own_headings:
        shown = judge.show_their_heading(explanation.start)
        large = any(abs(by) >= 45 and shown[source] for source, by in turned)
        cost += _HEADINGS + _EACH_HEADING * len(turned) + _SMALL_HEADINGS * (not large)
    return cost


def _exchanges(explanation: Explanation, judge: Judge) -> float:
    """Swapping all of two arms' sensors is one mistake, and so is exchanging two parts on both sides."""
    pairs = explanation.exchanged.items()
    if any(judge.links_at[site] < judge.links_at[name] and not judge.is_heard(name) for site, name in pairs):
        return math.inf  # A silent sensor would always seem best at the site with the fewest links.
    shown = dict(zip(judge.sites, judge.show_their_heading(explanation.start), strict=True)) if pairs else {}
    still = any(not (shown[site] or shown[name]) for site, name in pairs)
    limbs = {site.endswith(ARM) for site, name in pairs if name == other_side(site)}
    parts = {frozenset((part_of(site), part_of(name))) for site, name in pairs if name != other_side(site)}
    return _SIDES * len(limbs) + _EXCHANGE * len(parts) + _STILL_EXCHANGE * still


def _twists(explanation: Explanation) -> float:
    if not any(explanation.twists):
        return 0.0
    forearms = [
        by for site, by in zip(explanation.sites, explanation.twists, strict=True) if "forearm" in site
    ]
    return _PALMS_FORWARD[explanation.start.pose] if forearms == [-90, -90] else _TWIST


_CIRCLE = [signed(degrees) for degrees in range(0, 360, 30)]
_QUARTERS = (0, 90, 180, -90)
_FEW_STARTS = 3
_ROUNDS = 5
_PREFERENCE = 6.0


class Search:
    """Tries plain explanations, then common mistakes together, then climbs from the best by single changes."""

    def __init__(self, judge: Judge, starts: Sequence[Start], moments: Moments, own_headings: bool) -> None:
        """`moments` are tried as poses. `own_headings` says that the sensors are known not to share a heading."""
        self.judge, self._starts, self._own_headings = judge, list(starts), own_headings
        self._sites, self._moments = judge.sites, moments
        self._arms, self._legs = (sides_of(judge.sites, parts) for parts in (ARM, LEG))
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
        if self._own_headings or self.scores[best] > self.scores[self.best] - _HEADINGS:
            yield from self._climb(best)

        best = self.best
        simplest = best if self._own_headings else Explanation.plain(best.start, self._sites)
        yield from self.best_of([*slips_of(best), *passing_postures(simplest, self._moments)])

    def prefer(self, explanation: Explanation) -> Work[None]:
        """Lift this explanation's start to the top, unless the movement speaks clearly against it."""
        best = self.best
        yield from self.best_of([explanation])
        lead = self.scores[best] - self.scores[explanation]
        if explanation != best and lead < explanation.start.cost + _PREFERENCE:
            yield from self._climb(explanation.untwisted(), keep_start=True)
            for each in self.scores:
                self.scores[each] += (each.start is explanation.start) * (lead + _PREFERENCE)

    def best_of(self, explanations: Iterable[Explanation]) -> Work[Explanation]:
        """Try these, and return the best of them."""
        tried = list(explanations)
        yield from self.judge.weigh([*tried, *(each.untwisted() for each in tried if any(each.twists))])
        for each in tried:
            if each not in self.scores:
                self.scores[each] = self.judge.total(each) - cost_of(each, self.judge, self._own_headings)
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
            swapped = exchanged(each, arms + legs)
            yield from (
                swapped._replace(facing=facing) for facing in (_QUARTERS if arms or legs else _CIRCLE)
            )
        for each in plain:
            yield from limb_exchanges(each)
            yield from (exchanged(each, [(root, site)]) for site in self._sites if site != root)

    def _climb(self, explanation: Explanation, keep_start: bool = False) -> Work[None]:
        yield from self.best_of([explanation])
        for _ in range(_ROUNDS + len(self._sites) * any(explanation.headings)):
            starts = [] if keep_start or explanation.start not in self._starts else self._starts
            changes = [
                *(explanation._replace(start=start) for start in starts),
                *other_facings(explanation),
                *other_headings(explanation, self._own_headings),
                *(exchanged(explanation, pairs) for pairs in self._likely_exchanges(explanation)),
                *other_twists(explanation),
            ]
            changes = [each for each in changes if each.start is explanation.start or not keep_start]
            best = yield from self.best_of([explanation, *changes])
            if best == explanation:
                return
            explanation = best

    def _with_free_headings(self, plain: Explanation) -> Work[list[Explanation]]:
        """With all sensors, and with each alone, at the heading that its link to the root likes best."""
        others = [index for index, site in enumerate(self._sites) if site != self.judge.root]
        turned = [with_headings(plain, dict.fromkeys(others, degrees)) for degrees in _CIRCLE]
        yield from self.best_of(turned)
        evidence = np.array([self.judge.evidence[each] for each in turned])
        liked = {
            self._sites.index(link.second): _CIRCLE[evidence[:, column].argmax()]
            for column, link in enumerate(self.judge.links)
            if link.first == self.judge.root
        }
        singly = [with_headings(plain, {index: degrees}) for index, degrees in liked.items()]
        return [with_headings(plain, liked), *singly]

    def _likely_exchanges(self, explanation: Explanation) -> list[Pairs]:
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


_MOMENTS = 48
# The lead over the calibration in use that it takes to correct a mistake, and not only to name it.
_SURE = 2.0
# The lead over a shared heading that it takes to turn a bone far. Free headings can also explain away an odd posture.
_SURE_OF_HEADINGS = 8.0
# Some passing posture often beats a true pose. Against one with this evidence per link, it needs this lead.
_PLAUSIBLE, _SURE_OF_NO_POSE = 0.75, 4.0
_DOUBTFUL = 1.0  # The lead over a plain calibration that it takes to doubt it.
_CLOSE = 1.5  # How far a rival may trail the best, and still leave a doubt.
_WORTH_NAMING = 5.0  # The same, to be named in one.
_SOON_AFTER_S = 20.0
_LIKE_THE_POSE = np.radians(25)
_DIFFERENT = 25.0  # Degrees by which a rival must move some bone to matter.


@dataclass(frozen=True)
class Conclusion:
    """The explanation to use, and those that the movement leaves possible or prefers."""

    chosen: Explanation
    suspects: list[Explanation] = field(default_factory=list)
    """Likeliest first; empty if there is no doubt."""
    score: float | None = None
    """Of the best explanation; None if there was too little movement to say anything."""
    fit: float | None = None
    """That score for each link that was judged. Sound calibrations have 1 to 4."""
    untwisted: bool = False
    """Whether the movement speaks clearly against any twist of the forearms."""


def conclude(movement: Movement, case: Case, in_use: Explanation | None = None) -> Work[Conclusion]:
    """`in_use` is kept unless something clearly fits better: live, every change interrupts the poses."""
    if len(case.sites) < 2 or not movement.is_telling():
        return Conclusion(in_use or case.first_guess())
    moments = moments_of(movement.after_the_pose(), _MOMENTS)
    # Where headings must be found, even a posture is better than nothing.
    judge = Judge(
        moments if case.own_headings else moments.without_resting_legs(case.sites, case.starts[0].stance),
        case.sites,
        case.root,
    )
    search = Search(judge, case.starts, moments, case.own_headings)
    yield from search.best_of([in_use or case.first_guess()])
    yield from search.run()
    yield from search.prefer(_deliberate(search.best, case))
    return _decide(search, case, in_use)


def _decide(search: Search, case: Case, in_use: Explanation | None = None) -> Conclusion:
    """Choose among the explanations that a search has tried."""
    judge, scores = search.judge, search.scores
    ranked = sorted(scores, key=lambda each: -scores[each])
    expected = {Mistake.HEADINGS} if case.own_headings else set()
    plain = next(each for each in ranked if each.mistakes <= expected)
    if judge.total(plain) > _PLAUSIBLE * judge.links_heard():
        bar = scores[plain] + _SURE_OF_NO_POSE
        ranked = [each for each in ranked if Mistake.NO_POSE not in each.mistakes or scores[each] > bar]
    best = ranked[0]
    allowed = [each for each in ranked if each.mistakes <= case.correctable]
    if Mistake.TWIST in allowed[0].mistakes and not _twist_is_shown(allowed[0], judge):
        allowed = [each for each in allowed if Mistake.TWIST not in each.mistakes]
    chosen = allowed[0]
    if Mistake.HEADINGS in chosen.mistakes - expected:
        shared = next(each for each in allowed if Mistake.HEADINGS not in each.mistakes)
        matters = judge.apart(chosen, shared).max() > _DIFFERENT
        if matters and scores[chosen] < scores[shared] + _SURE_OF_HEADINGS:
            chosen = shared
    # To fit less badly is not enough: a correction must make the links that it changes look like a person's.
    mended = judge.evidence[chosen][judge.evidence[chosen] != judge.evidence[plain]].sum() > 0
    if not mended or scores[chosen] < max(scores[plain] + _SURE, scores[best] - _WORTH_NAMING):
        chosen = plain
    if in_use and (
        scores[chosen] < scores[in_use] + _SURE or judge.apart(chosen, in_use).max() < _DIFFERENT / 2
    ):
        chosen = in_use

    # Where no mistake has been shown, only an explanation that does clearly better is a reason for doubt.
    least = scores[chosen] + _DOUBTFUL if chosen.mistakes <= expected else scores[best] - _CLOSE
    rivals: dict[object, Explanation] = {}
    for each in ranked:
        if scores[each] < scores[best] - _WORTH_NAMING or (not rivals and scores[each] <= least):
            break
        kind = each.mistakes, each.start.pose
        if kind not in rivals and np.max(judge.apart(each, chosen)) > _DIFFERENT:
            rivals[kind] = each
    untwisted = all(
        scores[each] < scores[chosen] - _TWIST for each in ranked if Mistake.TWIST in each.mistakes
    )
    fit = scores[best] / judge.links_heard()
    return Conclusion(chosen, list(rivals.values()), scores[best], fit, untwisted)


def _twist_is_shown(explanation: Explanation, judge: Judge) -> bool:
    """Even without the forearms that are held up: at work, people hold their palms any way."""
    free = ~judge.hold_up(explanation, list(compress(judge.sites, explanation.twists)))
    gains = (judge.by_moment(explanation) - judge.by_moment(explanation.untwisted())) * free
    return bool(gains.mean() / max(free.mean(), _LEAST_HEARD) > _twists(explanation) + _SURE)


def _deliberate(explanation: Explanation, case: Case) -> Explanation:
    """With the T-pose that follows, if there is one. People also stand with hanging arms when they only wait."""
    old = explanation.start
    if old.pose != "n" or explanation.slip or old.mistake is Mistake.NO_POSE:
        return explanation
    mountings = np.array(list(explanation.calibration().sensor_from_bone.values()))
    arms = np.array([site.endswith(ARM) for site in case.sites])
    wanted = np.array([bones_in("t")[site][2] for site in case.sites])
    for start in case.starts:
        if (
            arms.any()
            and start.pose == "t"
            and not start.mistake
            and 0 < start.time - old.time < _SOON_AFTER_S
        ):
            bones = start.stance[list(explanation.sources)] @ mountings
            upright = (bones[:, 2] * wanted).sum(axis=1) > np.cos(_LIKE_THE_POSE)
            level = np.abs(bones[arms, 2, 0]) < np.sin(_LIKE_THE_POSE)
            # Both arms' x axes point to the left, unless the arms are held forward.
            in_line = np.linalg.norm(bones[arms, :, 0].mean(axis=0)) > np.cos(1.3 * _LIKE_THE_POSE)
            if upright[~arms].all() and level.all() and (in_line or any(explanation.headings)):
                return explanation._replace(start=start)
    return explanation
