"""The pelvis's place in the world, from the feet and from the network's velocity."""

import math
import operator

import numpy as np

from sparse_pose_ros.body.ground import ANKLES, CLEARANCE
from sparse_pose_ros.body.rotations import Array

_CLEARANCE = CLEARANCE.tolist()
_PLANTED = 0.8
"""Contact probability above which a foot begins to count as fixed to the floor."""
_BRISK = 0.5
"""m/s. At this speed and above, feet roll from heel to toe, and the learned velocity is the better guide."""


class Odometry:
    """Starts above the origin. Assumes a level floor."""

    def __init__(self, step: float) -> None:
        """`step` takes the network's velocity to a frame's travel."""
        self._step = step
        self._x = self._y = 0.0
        self._ankles: list[list[float]] | None = None

    def update(
        self, points: Array, outputs: list[float], world_from_root: Array, resting: bool
    ) -> tuple[Array, Array]:
        """The position (3,) and the feet's contact probabilities (2,), from the joints (3, 24) about the pelvis
        and the network's contact logits, velocity in the root's axes and clearance above the floor."""
        left_logit, right_logit, x, y, z, clearance = outputs
        left, right = (1 + math.tanh(left_logit / 2)) / 2, (1 + math.tanh(right_logit / 2)) / 2
        east, north, _ = world_from_root.tolist()
        vx, vy = east[0] * x + east[1] * y + east[2] * z, north[0] * x + north[1] * y + north[2] * z
        xs, ys, zs = points.tolist()
        ankles = [[xs[joint], ys[joint]] for joint in ANKLES]
        if self._ankles is not None:
            weights = (
                [1.0, 1.0]
                if resting
                else [max(contact - _PLANTED, 0) / (1 - _PLANTED) for contact in (left, right)]
            )
            trust = (
                1.0
                if resting
                else max(weights) * min(max(1.25 - 1.25 * (vx * vx + vy * vy) ** 0.5 / _BRISK, 0), 1)
            )
            self._x += (1 - trust) * vx * self._step
            self._y += (1 - trust) * vy * self._step
            for weight, now, before in zip(weights, ankles, self._ankles, strict=True):
                share = trust and trust * weight / sum(weights)
                self._x -= share * (now[0] - before[0])
                self._y -= share * (now[1] - before[1])
        self._ankles = ankles
        airborne = max(clearance, 0) * (1 - max(left, right))
        return np.array((self._x, self._y, max(map(operator.sub, _CLEARANCE, zs)) + airborne)), np.array(
            (left, right)
        )
