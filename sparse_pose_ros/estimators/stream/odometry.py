"""The pelvis's place in the world, from the feet and from the network's velocity."""

import math
import operator

import numpy as np

from sparse_pose_ros.body.ground import ANKLES, CLEARANCE
from sparse_pose_ros.body.rotations import Array

_CLEARANCE = CLEARANCE.tolist()
_LEFT, _RIGHT = map(int, ANKLES)
_PLANTED = 0.8
"""Contact probability above which a foot begins to count as fixed to the floor."""
_BRISK = 0.5
"""m/s. At this speed and above, feet roll from heel to toe, and the learned velocity is the better guide."""


class Odometry:
    """Starts above the origin. Assumes a level floor. Horizontal vectors are complex numbers."""

    def __init__(self, step: float) -> None:
        """`step` takes the network's velocity to a frame's travel."""
        self._step = step
        self._place = 0j
        self._ankles: tuple[complex, complex] | None = None

    def update(
        self, points: Array, outputs: list[float], world_from_root: Array, resting: bool
    ) -> tuple[Array, Array]:
        """The position (3,) and the feet's contact probabilities (2,), from the joints (3, 24) about the pelvis
        and the network's contact logits, velocity in the root's axes and clearance above the floor."""
        left_logit, right_logit, x, y, z, clearance = outputs
        left, right = (1 + math.tanh(left_logit / 2)) / 2, (1 + math.tanh(right_logit / 2)) / 2
        east, north, _ = world_from_root.tolist()
        velocity = complex(
            east[0] * x + east[1] * y + east[2] * z, north[0] * x + north[1] * y + north[2] * z
        )
        xs, ys, zs = points.tolist()
        ankles = complex(xs[_LEFT], ys[_LEFT]), complex(xs[_RIGHT], ys[_RIGHT])
        if self._ankles is not None:
            on_left, on_right, trust = (1.0, 1.0, 1.0) if resting else _support(left, right, abs(velocity))
            self._place += (1 - trust) * self._step * velocity
            if trust:
                moved = on_left * (ankles[0] - self._ankles[0]) + on_right * (ankles[1] - self._ankles[1])
                self._place -= trust * moved / (on_left + on_right)
        self._ankles = ankles
        height = max(map(operator.sub, _CLEARANCE, zs)) + max(clearance, 0.0) * (1 - max(left, right))
        result = np.array((self._place.real, self._place.imag, height, left, right))
        return result[:3], result[3:]


def _support(left: float, right: float, speed: float) -> tuple[float, float, float]:
    """How firmly each foot stands, and how far the feet are trusted over the learned velocity."""
    on_left, on_right = (
        max(left - _PLANTED, 0.0) / (1 - _PLANTED),
        max(right - _PLANTED, 0.0) / (1 - _PLANTED),
    )
    return on_left, on_right, max(on_left, on_right) * min(max(1.25 - 1.25 * speed / _BRISK, 0.0), 1.0)
