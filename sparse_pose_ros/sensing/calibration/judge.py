"""Weighs explanations against one movement, working out what they have in common only once."""

from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from typing import TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Placement, Start, solve
from sparse_pose_ros.sensing.calibration.movement import Moments
from sparse_pose_ros.sensing.calibration.plausibility import Link, links_of, place, plausibility

Result = TypeVar("Result")
Work = Generator[None, None, Result]
"""A computation that pauses every millisecond or two, so that a live caller can spread it over frames."""

_SLICE = 800  # Moments judged between pauses.
_SWAY_TILT, _SWAY_SPEED = np.radians(15), 0.05  # The speed in m/s.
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

    def apart(self, one: Explanation, other: Explanation) -> Array:
        """(S,) mean degrees between where two weighed explanations put each bone, as seen from the root."""
        seen = []
        for explanation in (one, other):
            placed = zip(self._bones, self._numbers, explanation.placements(), strict=True)
            axes = np.array([bones[numbers[placement]][:, :3] for bones, numbers, placement in placed])
            seen.append(np.einsum("ian,sibn->sabn", axes[self.sites.index(self.root)], axes))
        cosine = ((seen[0] * seen[1]).sum(axis=(1, 2)) - 1) / 2
        return np.degrees(np.arccos(cosine.clip(-1, 1))).mean(axis=1)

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
