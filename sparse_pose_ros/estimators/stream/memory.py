"""The network's memory from frame to frame, and the rest during which it is held."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.stream.features import STRIDE
from sparse_pose_ros.estimators.stream.history import RATE

_REST_AFTER = 1.0  # Seconds.
_REST_WITHIN = 0.06  # Of any entry of a bone's rotation matrix: about 3.5°.
_REST_LOOK = 6  # Frames between looks.


class Memory:
    """The recurrent state of a network that was trained on every STRIDE-th frame and runs on all.

    A frame starts from the state of STRIDE frames ago, averaged with its two neighbours. Without that, STRIDE
    separate chains of states would drift apart, and the pose would jitter between them.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.state: Array = np.zeros(shape, dtype=np.float32)
        """What the next frame starts from."""
        self._recent: deque[Array] = deque(maxlen=STRIDE + 1)

    def advance(self, next_state: Array, hold: bool) -> None:
        """Take the state that a frame ended with, unless the memory is to `hold`."""
        if not hold:
            self._recent.extend([next_state] * (1 if self._recent else STRIDE + 1))
            self.state = (self._recent[0] + self._recent[1] + self._recent[2]) / 3


class RestWatch:
    """Tells when bones have hardly turned for a second.

    A body at rest tells the network nothing new, and a memory left running would fade from sitting to standing.
    """

    def __init__(self) -> None:
        self._anchor = np.zeros(1)
        self._still_frames = 0

    @property
    def resting(self) -> bool:
        """As of the last frame watched."""
        return self._still_frames > _REST_AFTER * RATE

    def watch(self, world_from_bone: Array) -> None:
        """Take the next frame's orientations (S, 3, 3)."""
        self._still_frames += 1
        if (
            self._still_frames % _REST_LOOK == 0
            and np.abs(world_from_bone - self._anchor).max() > _REST_WITHIN
        ):
            self._anchor, self._still_frames = world_from_bone, 0
