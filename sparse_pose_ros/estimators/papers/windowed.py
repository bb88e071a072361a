"""What the published systems share: a network that sees a window of past and future frames."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.papers.decoding import Spread, absences, lost_inputs
from sparse_pose_ros.sensing.frame import Frame, Frames
from sparse_pose_ros.validation import between, checked

_LONGEST_WINDOW = 1000
_FRAMES_PER_CALL = 512
"""Windows are batched up to about this many frames, which stay in the processor's cache."""
_OVERLAPS = 8
"""Offline, each frame lies in at least this many windows."""
_LONGEST_WHOLE = 6000
"""With `whole`, longer sequences are cut into pieces of this many frames, to bound the memory."""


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

    Offline, the network runs on overlapping windows of the length that it was trained on, and each frame gets
    their weighted mean. With `whole` it runs once over the whole sequence instead, as in the papers.
    """

    name: ClassVar[str]

    def __init__(
        self,
        model: str | Model | None = None,
        past: int | None = None,
        future: int | None = None,
        whole: bool = False,
    ):
        self.model = model if isinstance(model, Model) else open_model(self.name, model)
        window = self.model.config["window"]
        self.past = whole_number("past", window["past"] if past is None else past, 0, _LONGEST_WINDOW)
        self.future = whole_number(
            "future", window["future"] if future is None else future, 0, _LONGEST_WINDOW
        )
        self._whole = checked(whole, bool, "The option 'whole'")
        self._trained_length = self.model.config["batch"].get("frames", window["past"] + 1 + window["future"])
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
    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        """The network's outputs at the K `wanted` frames of each of `windows` (B, T, F), as B × K rows.

        They are in a form that can be averaged between windows.
        """

    @abstractmethod
    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        """The estimate for N frames in rising time, from their rows of `infer` and their features (N, F)."""

    def filtered(self, features: Array) -> Array:
        """Optional: the features (T, F) of the next frames since `reset`, as the network is to see them."""
        return features

    def body_shape(self) -> Array | None:
        """`Pose.joints`, from what was decoded since `reset`."""
        return None

    def reset(self) -> None:
        self._recent.clear()

    def step(self, frame: Frame) -> Pose | None:
        entry = (frame.time, self.filtered(self.features(frame)[None])[0], absences(frame, self.needs))
        self._recent.extend([entry] * (1 if self._recent else self.past + 1))
        if len(self._recent) <= self.past + self.future:
            return None
        time, features, absent = (np.array(column) for column in zip(*self._recent, strict=True))
        now = np.array([self.past])
        return self._poses(self.infer(features[None], now), now, time, features, absent)[0]

    def slide(self, frames: Frames, every: int = 1) -> Poses:
        """The poses that `step` would give, or every so many of them, at a fraction of its cost."""
        return self._one_window_each(frames, np.arange(0, max(len(frames) - self.future, 1), every))

    def run(self, frames: Frames) -> Poses:
        self.reset()
        features, count = self.filtered(self.features(frames)), len(frames)
        if self._whole:
            length = min(count, _LONGEST_WHOLE)
            starts = np.append(np.arange(0, count - length, max(length // 2, 1)), count - length)
        else:
            length = self._trained_length
            starts = np.arange(-(length // 2), count - length // 2, max(length // _OVERLAPS, 1))
        outputs = self._blended(features, starts, length)
        return self._poses(outputs, np.arange(count), frames.time, features, absences(frames, self.needs))

    def _one_window_each(self, frames: Frames, described: Array) -> Poses:
        """The poses of the frames with these indices, each from its own online window."""
        self.reset()
        features, now = self.filtered(self.features(frames)), np.array([self.past])
        batches = _batches(described - self.past, self.past + 1 + self.future)
        parts = [self.infer(features[index.clip(0, len(frames) - 1)], now) for index in batches]
        outputs = [np.concatenate(rows) for rows in zip(*parts, strict=True)]
        return self._poses(outputs, described, frames.time, features, absences(frames, self.needs))

    def _blended(self, features: Array, starts: Array, length: int) -> list[Array]:
        """Each frame's outputs, averaged over the windows that hold it.

        A Hann window weighs them: the middle, which has the most context, counts most, and no seam is left.
        """
        count, wanted = len(features), np.arange(length)
        hann = np.sin(np.pi * (wanted + 0.5) / length) ** 2
        sums: list[Array] = []
        total = np.zeros(count)
        for index in _batches(starts, length):
            outputs = self.infer(features[index.clip(0, count - 1)], wanted)
            sums = sums or [np.zeros((count, *output.shape[1:])) for output in outputs]
            for window, frames in enumerate(index):
                inside = wanted[(frames >= 0) & (frames < count)]
                total[frames[inside]] += hann[inside]
                for summed, output in zip(sums, outputs, strict=True):
                    summed[frames[inside]] += (output[window * length + inside].T * hann[inside]).T
        return [(summed.T / total).T for summed in sums]

    def _poses(
        self, outputs: list[Array], described: Array, time: Array, features: Array, absent: Array
    ) -> Poses:
        """The poses of the frames with the indices `described`, from their outputs."""
        estimate = self.decode(outputs, features[described])
        covariance = self.spread.covariance(estimate.covariance, lost_inputs(absent, described, self.needs))
        return Poses(
            time[described],
            estimate.rotations,
            covariance,
            estimate.world_from_root,
            joints=self.body_shape(),
        )

    def _network(self, **inputs: Array) -> list[Array]:
        """The graph's outputs, with the axes of windows and of wanted frames merged into one."""
        return [output.reshape(-1, *output.shape[2:]) for output in self._session.run(None, inputs)]


def _batches(starts: Array, length: int) -> Iterator[Array]:
    """The frame indices (B, length) of the windows that begin at `starts`, a few windows at a time."""
    size = max(_FRAMES_PER_CALL // length, 1)
    return (starts[at : at + size, None] + np.arange(length) for at in range(0, len(starts), size))


def whole_number(option: str, value: object, least: int, most: int) -> int:
    """The value of an option, if it is a whole number in range."""
    return checked(value, Annotated[int, between(least, most)], f"The option '{option}'")
