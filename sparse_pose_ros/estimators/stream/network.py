"""The network on ONNX Runtime: its memory from frame to frame, the rest that holds it, and its smoothed outputs."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.features import RATE, STRIDE

_REST_AFTER_S = 1.0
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
        return self._still_frames > _REST_AFTER_S * RATE

    def watch(self, world_from_bone: Array) -> None:
        """Take the next frame's orientations (S, 3, 3)."""
        self._still_frames += 1
        if (
            self._still_frames % _REST_LOOK == 0
            and np.abs(world_from_bone - self._anchor).max() > _REST_WITHIN
        ):
            self._anchor, self._still_frames = world_from_bone, 0


INPUTS, OUTPUTS = ("features", "upper", "lower"), ("outputs", "next_upper", "next_lower")
"""Of the graph `step`. `upper` and `lower` are the recurrent states of the network's two parts."""


class Network:
    """Runs on the body and on its mirror image, as a batch of two."""

    def __init__(self, model: Model) -> None:
        self._graph = model.checked_session("step", INPUTS, OUTPUTS)
        self._shapes = {entry.name: entry.shape for entry in self._graph.get_inputs()}
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._upper, self._lower = Memory(self._shapes["upper"]), Memory(self._shapes["lower"])

    def run(self, features: Array, hold_upper: bool, hold_lower: bool) -> Array:
        """The outputs (2, n) for these features (17, PER_SENSOR). A part that is held keeps its memory as it is."""
        inputs = {"features": features, "upper": self._upper.state, "lower": self._lower.state}
        outputs, upper, lower = self._graph.run(OUTPUTS, inputs)
        self._upper.advance(upper, hold_upper)
        self._lower.advance(lower, hold_lower)
        return outputs


_QUICK, _SLOW = 0.7, 4.3
"""The filter's time constant in frames, in the quickest movement and at rest."""
_HALFWAY_RAD_PER_S = 3.0
"""rad/s of the quickest sensor at which it is midway between the two."""
_CALMING = 0.05
"""The share per frame by which the speed that it goes by follows a body that slows down. It rises at once."""


class Smoother:
    """Follows the values and their slope, steered by a running mean of what it misses them by.

    For a time constant T its response is (1 + 2Ts) / (1 + 2Ts + 2T²s² + T³s³). The numerator keeps it from trailing a
    steady movement. With these poles, Butterworth's, a swinging one is trailed half as far as with three running means.
    """

    def __init__(self) -> None:
        self._state: tuple[Array, Array, Array] | None = None
        self._speed = _HALFWAY_RAD_PER_S

    def __call__(self, values: Array, speed: float) -> Array:
        """The next smoothed values. `speed` is that of the quickest sensor, in rad/s."""
        self._speed = max(speed, self._speed + _CALMING * (speed - self._speed))
        frames = _QUICK + (_SLOW - _QUICK) / (1 + (self._speed / _HALFWAY_RAD_PER_S) ** 2)
        inertia, to_value, to_slope = frames / 2, 1 / frames, 1 / (2 * frames**2)
        smoothed, slope, miss = self._state or (values, 0 * values, 0 * values)
        predicted = smoothed + slope
        # An implicit step, which is stable at any time constant: the miss is what remains after the corrections.
        miss = (inertia * miss + values - predicted) / (inertia + 1 + to_value + to_slope)
        self._state = predicted + (to_value + to_slope) * miss, slope + to_slope * miss, miss
        return self._state[0]
