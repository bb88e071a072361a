"""What is known of a calibration before the movement is looked at: its possible starts, and what is settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparse_pose_ros.body.rotations import about_axis
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Mistake, Start
from sparse_pose_ros.sensing.calibration.solution import (
    Calibration,
    Stance,
    bones_in,
    facing_of,
    forward_axis,
    from_two_poses,
    tilts_in_a_bow,
)
from sparse_pose_ros.sensing.calibration.stretches import Stretch, arms_seem_to_hang
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import root_of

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


def case_of_one_pose(stretches: Sequence[Stretch], settings: CalibrationSettings, own_headings: bool) -> Case:
    """Any of these stretches may have been the pose. Raises NoPoseError if the first cannot have been."""
    sites, starts = tuple(stretches[0].stance), []
    for index, (time, stance) in enumerate(stretches):
        rotations, headings = (
            np.array(list(stance.values())),
            np.full(len(sites), facing_of(stance, settings)),
        )
        named = settings.pose in ("t", "n")
        likelier = settings.pose if named else "n" if arms_seem_to_hang(stance) else "t"
        start = Start(
            time, likelier, rotations, headings, _LATER * bool(index), forward=forward_axis(sites, settings)
        )
        cost, mistake = (_UNNAMED_POSE, Mistake.POSE) if named else (_SECOND_POSE, None)
        starts += [start, replace(start, pose=_other(likelier), cost=start.cost + cost, mistake=mistake)]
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
