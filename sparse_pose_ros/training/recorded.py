"""Real recordings paired with reference motion, such as `walk.csv` beside `walk.bvh`."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.real.files import PairFiles, read_pair
from sparse_pose_ros.evaluation.real.pairing import Pair, take_part
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import Setup

_SHARE = 0.75
"""Of training takes that are real. The rest are synthesised, which keeps old skills from being forgotten."""


@dataclass
class Recorded:
    """Unbroken takes from real sensors."""

    train: list[Take] = field(default_factory=list)
    val: list[Take] = field(default_factory=list)

    def draw(self, rng: np.random.Generator, frames: int, most: int = 1) -> Take | None:
        """A copy of `frames` frames, or of up to `most` times as many; None when it is synthesis's turn."""
        if not self.train or rng.random() > _SHARE:
            return None
        starts = np.array([max(len(take.frames) - frames + 1, 0) for take in self.train])
        if not starts.any():
            raise InputError(f"Training needs a recording with {frames} frames in a row; all are shorter.")
        take = self.train[rng.choice(len(starts), p=starts / starts.sum())]
        length = frames * min(most, len(take.frames) // frames)
        return take_part(take, rng.integers(len(take.frames) - length + 1) + np.arange(length))


def paired_takes(path: Path, reference: Motion, needs: Needs, setup: Setup) -> list[Take]:
    """The takes of a recording, and of a motion that is already in memory."""
    return takes_to_learn(read_pair(PairFiles(path, Path()), Reference(reference), needs, setup))


def takes_to_learn(pair: Pair) -> list[Take]:
    """A pair's takes, timed from the recording's start. A pair that may not belong together is refused."""
    if pair.doubt:
        raise InputError(pair.doubt)
    for take in pair.takes:
        take.frames.time = take.frames.time - pair.prepared.frames.time[0]
    return pair.takes
