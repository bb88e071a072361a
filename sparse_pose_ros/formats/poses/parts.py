"""What the writers of poses share: working in bounded memory, and even frames for formats without stamps."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.tracks import MAX_HOURS

MAX_GAP_SECONDS, MAX_GAP_FRAMES = 3600, 1_000_000
"""Of all the gaps that are filled in one file."""
_FRAMES_AT_A_TIME = 2048
_log = logging.getLogger(__name__)


def in_parts(count: int) -> Iterator[slice]:
    """Slices that cover `count` frames."""
    return (slice(start, start + _FRAMES_AT_A_TIME) for start in range(0, count, _FRAMES_AT_A_TIME))


def even_frames(path: Path, time: Array, rate: float) -> Array:
    """For each tick of a clock at `rate`, the index of the latest pose. A gap repeats the pose before it."""
    if not ((np.diff(time) > 0).all() and time[-1] - time[0] <= MAX_HOURS * 3600):
        raise InputError(f"{path}: the times of the poses must rise, and span at most {MAX_HOURS} hours.")
    if (missing := time[-1] - time[0] - len(time) / rate) > (
        limit := min(MAX_GAP_SECONDS, MAX_GAP_FRAMES / rate)
    ):
        at = np.diff(time).argmax()
        raise InputError(
            f"{path}: the gaps between the poses add up to {missing:.0f} s, over the limit of {limit:.0f} s. "
            f"The longest gap is from {time[at]:.15g} to {time[at + 1]:.15g} s. Split the take there."
        )
    ticks = (time - time[0]) * rate
    frames = np.searchsorted(ticks, np.arange(round(ticks[-1]) + 1) + 0.5, side="right") - 1
    if held := int((np.diff(frames) == 0).sum()):
        _log.warning("%s: frames must be evenly spaced, so %d in gaps repeat the pose before.", path, held)
    return frames
