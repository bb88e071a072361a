"""What the published systems share: a network that sees a window of past and future frames."""

from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.papers.uncertainty import Spread, absences, lost_inputs
from sparse_pose_ros.sensing.frame import Frame, Frames

_LONGEST_WINDOW = 1000
_FRAMES_PER_CALL = 512
"""Windows are batched up to about this many frames, which stay in the processor's cache."""
_WHOLE = 6000
"""Offline, longer sequences are cut into pieces of this many frames, to bound the memory."""
_OVERLAP = 120


@dataclass
class Estimate:
    """What a network says of N frames."""

    rotations: Array
    """(N, 15, 3, 3) parent_from_joint."""
    covariance: Array | None = None
    """(N, 15, 3, 3) before it is scaled; None if the network predicts none."""
    world_from_root: Array | None = None


class Windowed(Estimator):
    """Gives each frame's pose from the `past` frames before it and the `future` frames after it.

    Until there is that much past, the first frame stands in for it.
    """

    name: ClassVar[str]

    def __init__(self, model: str | Model | None = None, past: int | None = None, future: int | None = None):
        self.model = model if isinstance(model, Model) else open_model(self.name, model)
        window = self.model.config["window"]
        self.past = whole_number("past", window["past"] if past is None else past, 0, _LONGEST_WINDOW)
        self.future = whole_number(
            "future", window["future"] if future is None else future, 0, _LONGEST_WINDOW
        )
        self.needs = replace(self.needs, rate=float(self.model.config["rate"]), look_ahead=self.future)
        self.spread = Spread(**self.model.extras)
        self._session = self.model.session("window")
        self._recent: deque[tuple[float, Array, Array]] = deque(maxlen=self.past + 1 + self.future)
        self.reset()

    @staticmethod
    @abstractmethod
    def features(frames: Frame | Frames) -> Array:
        """The network's input, (F,) or (T, F)."""

    @abstractmethod
    def infer(self, windows: Array, wanted: Array) -> Estimate:
        """The estimate at the K `wanted` frames of each of `windows` (B, T, F), as B × K rows in order."""

    def body_shape(self) -> Array | None:
        """`Pose.joints`, from what was inferred since `reset`."""
        return None

    def offline_tiles(self, length: int) -> tuple[int, int, int]:
        """How a sequence is cut offline: frames of context before, frames kept, frames of context after."""
        return (0, length, 0) if length <= _WHOLE else (_OVERLAP, _WHOLE, _OVERLAP)

    def reset(self) -> None:
        self._recent.clear()

    def step(self, frame: Frame) -> Pose | None:
        entry = (frame.time, self.features(frame), absences(frame, self.needs))
        self._recent.extend([entry] * (1 if self._recent else self.past + 1))
        if len(self._recent) <= self.past + self.future:
            return None
        time, features, absent = (np.array(column) for column in zip(*self._recent, strict=True))
        return self._poses(time, features, absent, np.array([self.past]), (self.past, 1, self.future))[0]

    def run(self, frames: Frames) -> Poses:
        tiles = self.offline_tiles(len(frames))
        return self._sequence(frames, np.arange(0, len(frames), tiles[1]), tiles)

    def slide(self, frames: Frames, every: int = 1) -> Poses:
        """The poses that `step` would give, or every so many of them, at a fraction of its cost."""
        starts = np.arange(0, max(len(frames) - self.future, 1), every)
        return self._sequence(frames, starts, (self.past, 1, self.future))

    def _sequence(self, frames: Frames, starts: Array, tiles: tuple[int, int, int]) -> Poses:
        self.reset()
        return self._poses(frames.time, self.features(frames), absences(frames, self.needs), starts, tiles)

    def _poses(
        self, time: Array, features: Array, absent: Array, starts: Array, tiles: tuple[int, int, int]
    ) -> Poses:
        before, kept, after = tiles
        wanted = before + np.arange(kept)
        per_call = max(_FRAMES_PER_CALL // sum(tiles), 1)
        rotations, covariances, roots = [], [], []
        for first in range(0, len(starts), per_call):
            index = starts[first : first + per_call, None] + np.arange(-before, kept + after)
            index = index.clip(0, len(time) - 1)
            estimate = self.infer(features[index], wanted)
            lost = lost_inputs(absent[index], wanted, self.needs).reshape(len(index) * kept, -1)
            rotations.append(estimate.rotations)
            covariances.append(self.spread.covariance(estimate.covariance, lost))
            if estimate.world_from_root is not None:
                roots.append(estimate.world_from_root)
        described = (starts[:, None] + np.arange(kept)).ravel()
        real = described < len(time)
        return Poses(
            time[described[real]],
            np.concatenate(rotations)[real],
            np.concatenate(covariances)[real],
            np.concatenate(roots)[real] if roots else None,
            joints=self.body_shape(),
        )

    def _network(self, **inputs: Array) -> list[Array]:
        """The graph's outputs, their axes of windows and of wanted frames made one."""
        return [output.reshape(-1, *output.shape[2:]) for output in self._session.run(None, inputs)]


def whole_number(option: str, value: object, least: int, most: int) -> int:
    """The value of an option, if it is a whole number in range."""
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"The option '{option}' takes a whole number from {least} to {most}, not {value!r}.")
    return value
