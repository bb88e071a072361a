"""The pelvis's place in the world, from the feet and from the network's velocity."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ANKLES, pelvis_height
from sparse_pose_ros.estimators.stream.features import RATE

_PLANTED = 0.8
"""Contact probability above which a foot begins to count as fixed to the floor."""
_CREEPING, _BRISK = 0.1, 0.5
"""m/s. Up to the first speed, planted feet are the guide. From the second, feet roll from heel to toe, and the
learned velocity is the better one."""


class Odometry:
    """Starts above the origin. Assumes a level floor. Horizontal vectors are complex numbers."""

    def __init__(self, distance_scale: float) -> None:
        """`distance_scale` makes up for the share by which the learned velocity falls short."""
        self._distance_scale = distance_scale
        self._place = 0j
        self._ankles: list[complex] = []

    def update(
        self, points: Array, travel: Sequence[float], world_from_root: Array, resting: bool
    ) -> tuple[Array, Array]:
        """The position (3,) and the feet's contact probabilities (2,).

        `points` (24, 3) are the joints about the pelvis, in the world's axes. `travel` is the network's: two
        contact logits, the velocity in the root's axes, and the body's clearance above the floor.
        """
        contacts = [(1 + math.tanh(logit / 2)) / 2 for logit in travel[:2]]
        velocity = complex(*world_from_root[:2].dot(travel[2:5]).tolist())
        ankles = [complex(points.item(ankle, 0), points.item(ankle, 1)) for ankle in ANKLES]
        if self._ankles:
            planted = [
                1.0 if resting else max(contact - _PLANTED, 0) / (1 - _PLANTED) for contact in contacts
            ]
            slowness = 1.0 if resting else (_BRISK - abs(velocity)) / (_BRISK - _CREEPING)
            trust_in_feet = max(planted) * min(max(slowness, 0.0), 1.0)
            self._place += (1 - trust_in_feet) * self._distance_scale * velocity / RATE
            if trust_in_feet:
                moved = planted[0] * (ankles[0] - self._ankles[0]) + planted[1] * (
                    ankles[1] - self._ankles[1]
                )
                self._place -= trust_in_feet * moved / sum(planted)
        self._ankles = ankles
        height = float(pelvis_height(points)) + max(travel[5], 0.0) * (1 - max(contacts))
        return np.array([self._place.real, self._place.imag, height]), np.array(contacts)
