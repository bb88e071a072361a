"""An account of how the sensors were worn and calibrated: a still pose, and the mistakes made besides."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.plausibility import ARM, part_of
from sparse_pose_ros.sensing.calibration.solution import Calibration, bones_in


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
