"""The still stretches that might be the calibration pose, and what can be said of one without any movement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import angle_between, quaternion_from_matrix
from sparse_pose_ros.sensing.calibration.solution import Stance
from sparse_pose_ros.sensing.calibration.stillness import (
    STILL_SECONDS,
    are_apart,
    most_turn_of,
    stance_of,
    unrest,
)
from sparse_pose_ros.sensing.stages.alignment import Aligned
from sparse_pose_ros.sensing.stages.readings import QUATERNION

_EVERY = 0.1  # Seconds between the ends of the windows that are looked at.
_FLAT, _UPRIGHT = np.cos(np.radians([12, 28]))


class Stretch(NamedTuple):
    """The wearer was still for STILL_SECONDS up to this time."""

    time: float
    stance: Stance


def later_stretches(aligned: Aligned, rate: float, last: Stretch) -> Iterator[Stretch]:
    """Those after `last`, each in another posture than the one before. All sensors of `last` must be there."""
    aligned, ticks = aligned.of(tuple(last.stance)), round(STILL_SECONDS * rate)
    quaternions, valid = aligned.rows[..., QUATERNION], aligned.valid
    limits = np.array([most_turn_of(sensor) for sensor in aligned.sensors])
    first = max(int(np.searchsorted(aligned.time, last.time)), ticks - 1)
    ends = np.arange(first, len(aligned.time), max(round(_EVERY * rate), 1))
    for lag in (
        ticks - 1,
        ticks // 2,
        ticks // 4,
    ):  # A quick test, which most of a moving wearer's windows fail.
        turned = are_apart(quaternions[ends], quaternions[ends - lag], 2 * limits)
        ends = ends[~(turned & valid[ends] & valid[ends - lag]).any(axis=1)]
    while len(ends):
        posture = quaternion_from_matrix(np.array(list(last.stance.values())))
        changed = (are_apart(quaternions[ends], posture, 4 * limits) & valid[ends]).any(axis=1)
        windows = ((end, aligned.part(slice(end + 1 - ticks, end + 1))) for end in ends[changed])
        end, window = next((each for each in windows if unrest(each[1], ticks)[0] <= 1), (0, None))
        if window is None:
            return
        last, ends = Stretch(float(window.time[-1]), stance_of(window)), ends[ends > end]
        yield last


def lies_flat(stance: Stance) -> bool:
    """Whether every sensor's z axis is vertical, as on a table."""
    return len(stance) > 1 and all(abs(rotation[2, 2]) > _FLAT for rotation in stance.values())


def arms_seem_to_hang(stance: Stance) -> bool:
    """A first guess between the poses, for sensors that are strapped on squarely.

    Such a sensor's x or y axis runs along its limb, and so is vertical on a hanging arm. Of sensors that are
    mounted at random, those on the trunk and the legs would not be square either.
    """
    arms = [rotation for name, rotation in stance.items() if name.endswith("arm")]
    others = [rotation for name, rotation in stance.items() if name.endswith(("pelvis", "shank", "thigh"))]
    alike = all(angle_between(arm, other) < np.radians(25) for arm in arms for other in others)
    square = all(np.abs(rotation[2, :2]).max() > _UPRIGHT for rotation in (*arms, *others))
    return len(arms) + len(others) > 2 and square and not alike
