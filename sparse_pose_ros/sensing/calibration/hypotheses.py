"""The hypotheses about how the sensors were worn and calibrated: a still pose, and the mistakes made besides."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.plausibility import ARM, Moments, part_of
from sparse_pose_ros.sensing.calibration.pose import Stance, Stretch, arms_seem_to_hang
from sparse_pose_ros.sensing.calibration.solve import (
    Calibration,
    bones_in,
    facing_of,
    forward_axis,
    from_two_poses,
    tilts_in_a_bow,
)
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import root_of


class Mistake(Enum):
    """The kinds of departure from a plain calibration."""

    POSE = auto()
    """Another pose was held than the one that was named."""
    NO_POSE = auto()
    """The wearer held neither pose."""
    FACING = auto()
    """The root sensor sits elsewhere round the body."""
    EXCHANGE = auto()
    TWIST = auto()
    """The palms faced another way in the pose."""
    HEADINGS = auto()
    """Sensors do not share a heading."""
    SLIP = auto()
    """A sensor is turned on its bone, or its heading has changed, since the pose."""


@dataclass(frozen=True, eq=False)
class Start:
    """A still stretch, taken as one pose."""

    time: float
    """When the stretch ended."""
    pose: str
    stance: Array
    """(S, 3, 3) world_from_sensor during it."""
    headings: Array
    """(S,) as in `Calibration`, if no mistake was made."""
    cost: float = 0.0
    """The evidence that it takes to prefer this start to the likeliest."""
    mistake: Mistake | None = None
    """POSE or NO_POSE, for a start that is tried only to see whether it fits better than those allowed."""
    forward: Array | None = None
    """(3,) the root sensor's axis that the settings say points forward, if the headings rest on it."""

    def facing_by(self, old: Array, new: Array) -> Array:
        """The headings if the root sensor stood at `new` (3, 3) instead of `old`, with the same axis forward."""
        measured = old.T @ about_axis(2, -self.headings[0])[:, 0]
        x, y, _ = new @ (measured if self.forward is None else self.forward)
        return np.full(len(self.headings), -np.arctan2(y, x))


class Slip(NamedTuple):
    """What happened to the sensor at one site after the pose."""

    site: str
    turn: tuple[int, int, int] = (0, 0, 0)
    """Degrees, as a rotation vector in the bone's axes."""
    drift: int = 0
    """Degrees of heading."""


class Placement(NamedTuple):
    """All that decides where one site's bone is. Equal placements are judged once."""

    source: int
    stretch: float
    pose: str
    heading: float
    twist: int
    slip: Slip | None


class Explanation(NamedTuple):
    """Angles are whole degrees, and the tuples have one entry for each site."""

    start: Start
    sites: tuple[str, ...]
    sources: tuple[int, ...]
    """Which of the sensors is really at each site."""
    facing: int
    """By how much the wearer faced to the right of where the start says."""
    headings: tuple[int, ...]
    """What each sensor's heading needs on top of that."""
    twists: tuple[int, ...]
    """How each bone was turned about its own length in the pose."""
    slip: Slip | None = None

    @classmethod
    def plain(cls, start: Start, sites: tuple[str, ...]) -> "Explanation":
        """No mistake was made."""
        zeros = (0,) * len(sites)
        return cls(start, sites, tuple(range(len(sites))), 0, zeros, zeros)

    @property
    def is_mirror_image(self) -> bool:
        """Whether it turns the wearer round and exchanges all sides, as a wrong sign of the acceleration does."""
        sides = {site: other_side(site) for site in self.sites if other_side(site) != site}
        return abs(self.facing) > 150 and bool(sides) and self.exchanged == sides

    def untwisted(self) -> "Explanation":
        """With the palms as the pose has them."""
        return self._replace(twists=(0,) * len(self.sites))

    def twisted_sides(self) -> list[str]:
        """`left`, `right`, both or neither."""
        return sorted(
            {site.partition("_")[0] for site, by in zip(self.sites, self.twists, strict=True) if by}
        )

    @property
    def exchanged(self) -> dict[str, str]:
        """The name of the sensor at each site that has another's."""
        return {
            site: self.sites[k]
            for site, k in zip(self.sites, self.sources, strict=True)
            if site != self.sites[k]
        }

    @property
    def mistakes(self) -> frozenset[Mistake]:
        """The kinds of mistake that it holds to have been made."""
        made = {
            self.start.mistake: True,
            Mistake.FACING: self.facing,
            Mistake.EXCHANGE: self.exchanged,
            Mistake.TWIST: any(self.twists),
            Mistake.HEADINGS: any(self.headings),
            Mistake.SLIP: self.slip,
        }
        return frozenset(mistake for mistake, present in made.items() if mistake and present)

    def placements(self) -> list[Placement]:
        """One for each site."""
        start, slip, given = self.start, self.slip, self.start.headings.tolist()
        return [
            Placement(
                source,
                start.time,
                start.pose if site.endswith(ARM) else "t",  # Only the arms differ between the poses.
                given[source] + (self.facing + heading) % 360 * np.pi / 180,
                twist,
                slip if slip and slip.site == site else None,
            )
            for site, source, heading, twist in zip(
                self.sites, self.sources, self.headings, self.twists, strict=True
            )
        ]

    def calibration(self) -> Calibration:
        """The calibration that puts its mistakes right."""
        mountings, headings = {}, {}
        for site, placement in zip(self.sites, self.placements(), strict=True):
            mounting, heading = solve(site, [placement], self.start.stance[[placement.source]])
            mountings[site], headings[site] = mounting[0], float(np.angle(np.exp(1j * heading[0])))
        return Calibration(mountings, headings, self.exchanged)


def solve(site: str, placements: list[Placement], stances: Array) -> tuple[Array, Array]:
    """sensor_from_bone (H, 3, 3) and heading (H,) of H placements, given their sensors' stances (H, 3, 3)."""
    headings = np.array([each.heading for each in placements])
    bones = np.array([bones_in(each.pose)[site] for each in placements])
    if part_of(site) in ARM:
        bones = bones @ about_axis(0, np.radians([each.twist for each in placements]))
    mountings = inverse(about_axis(2, headings) @ stances) @ bones
    if any(each.slip for each in placements):
        slips = [each.slip or Slip(site) for each in placements]
        mountings = mountings @ matrix_from_rotvec(np.radians([slip.turn for slip in slips]))
        headings = headings + np.radians([slip.drift for slip in slips])
    return mountings, headings


def signed(degrees: float) -> int:
    """The same angle in whole degrees, above -180 and up to 180."""
    return 180 - (180 - round(degrees)) % 360


# The evidence that it takes to prefer a start: the less likely pose, one that was not named, a later stretch.
_SECOND_POSE, _UNNAMED_POSE, _LATER = 0.5, 8.0, 5.0


@dataclass(frozen=True)
class Case:
    """A calibration that is yet to be tested."""

    sites: tuple[str, ...]
    starts: tuple[Start, ...]
    """The first is the one to use if the movement says nothing."""
    correctable: frozenset[Mistake] = frozenset()
    """Other mistakes are only named, since the user has settled them."""
    own_headings: bool = False
    """Whether the sensors are known not to share a heading."""
    given: Calibration | None = None
    """A calibration that is to be used as it is."""

    @property
    def root(self) -> str:
        """The site that the others are judged against."""
        return root_of(self.sites)

    @property
    def sensors(self) -> tuple[str, ...]:
        """The names of the sensors that are taken to be at the sites."""
        return self.given.sensors_at(self.sites) if self.given else self.sites

    def first_guess(self) -> Explanation:
        """What holds until the movement says otherwise."""
        return Explanation.plain(self.starts[0], self.sites)

    def calibration(self, explanation: Explanation | None = None) -> Calibration:
        """The one to use under an explanation, by default the first guess."""
        return self.given or (explanation or self.first_guess()).calibration()


def case_of_one_pose(
    stretches: Sequence[Stretch], settings: CalibrationSettings, own_headings: bool, likelier: str = ""
) -> Case:
    """Any of these stretches may have been the pose. Raises NoPoseError if the first cannot have been.

    Unless the settings name the pose, `likelier` is tried first; by default, the one that the mountings suggest.
    """
    sites, starts = tuple(stretches[0].stance), []
    for index, (time, stance) in enumerate(stretches):
        rotations, headings = (
            np.array(list(stance.values())),
            np.full(len(sites), facing_of(stance, settings)),
        )
        named = settings.pose in ("t", "n")
        pose = settings.pose if named else likelier or ("n" if arms_seem_to_hang(stance) else "t")
        start = Start(
            time, pose, rotations, headings, _LATER * bool(index), forward=forward_axis(sites, settings)
        )
        cost, mistake = (_UNNAMED_POSE, Mistake.POSE) if named else (_SECOND_POSE, None)
        starts += [start, replace(start, pose=_other(pose), cost=start.cost + cost, mistake=mistake)]
    correctable = {Mistake.EXCHANGE, Mistake.TWIST, Mistake.HEADINGS}
    if settings.pelvis_outward == CalibrationSettings.pelvis_outward or "pelvis" not in sites:
        correctable.add(Mistake.FACING)
    return Case(sites, tuple(starts), frozenset(correctable), own_headings)


def case_of_two_poses(first: Stretch, bow: Stance, settings: CalibrationSettings) -> Case:
    """The bow has measured each heading, but the feet's; the movement may choose those, and which pose came first."""
    sites = tuple(first.stance)
    starts: list[Start] = []
    for pose in [settings.pose] if settings.pose in ("t", "n") else ["t", "n"]:
        headings = np.array(list(from_two_poses(first.stance, bow, pose).heading.values()))
        starts.append(
            Start(
                first.time, pose, np.array(list(first.stance.values())), headings, _SECOND_POSE * len(starts)
            )
        )
    return Case(
        sites, tuple(starts), frozenset([] if all(map(tilts_in_a_bow, sites)) else [Mistake.HEADINGS])
    )


def case_of_given(calibration: Calibration, sensors: Sequence[str]) -> Case:
    """For those of the sensors that it covers. It is tested as if it had been made in either pose."""
    sites = calibration.sites_of(sensors)
    headings = np.array([calibration.heading[site] for site in sites])
    starts = []
    for unreal_time, pose in ((-1.0, "n"), (-2.0, "t")):
        in_pose = np.array([bones_in(pose)[site] @ calibration.sensor_from_bone[site].T for site in sites])
        starts.append(Start(unreal_time, pose, about_axis(2, -headings) @ in_pose, headings))
    return Case(sites, tuple(starts), given=calibration)


def _other(pose: str) -> str:
    return "n" if pose == "t" else "t"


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
