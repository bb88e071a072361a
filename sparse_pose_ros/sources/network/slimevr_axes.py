"""How a SlimeVR sender means its acceleration, found from the motion.

Senders differ, and their packets do not say: the axes are turned about z by any right angle, and iPhones send
g with gravity. Read rightly, the acceleration in the world averages out, since a body never gets very fast.
Read wrongly, it does not once the sensor swings or turns.
"""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.sensing.samples import GRAVITY

_READINGS = {
    **{str(degrees): (about_axis(2, np.radians(degrees)).round(), 0.0) for degrees in (0, 90, 180, -90)},
    "g": (GRAVITY * np.eye(3), GRAVITY),
    "-g": (-GRAVITY * np.eye(3), GRAVITY),
}
"""For each way to read a packet: the matrix that takes it to m/s² in the sensor's axes, and the gravity in it."""
AXES = tuple(_READINGS)
"""The degrees by which to turn it about z; or `g` with gravity, which is `-g` if it points down at rest."""

# Packets carry no time and come in bursts, so these count packets, of which there are about 100 a second.
_SMOOTHING, _MEMORY = 100, 3000
# A wrong reading can cost half as much as the right one, where a walker turns round.
_CLEARLY, _MARGIN = 3.0, 30.0
_LARGEST_DRIFT = 2.0
"""m/s². A reading that leaves more than this is wrong, even if it is the best."""


def free_acceleration(axes: str, sent: Array, world_from_sensor: Array) -> Array:
    """(3,) m/s² in the sensor's axes, without gravity, from what was sent and one of AXES."""
    matrix, gravity = _READINGS[axes]
    return matrix @ sent - gravity * world_from_sensor[2]


class AxesFinder:
    """Weighs some of AXES against one IMU's packets. `found` is None until one is clearly the best."""

    def __init__(self, candidates: Sequence[str] = AXES) -> None:
        self.found: str | None = None
        self._candidates = list(candidates)
        self._matrices, self._gravity = (
            np.array([_READINGS[each][at] for each in candidates]) for at in (0, 1)
        )
        self._smoothed, self._drift = np.zeros(
            (2, len(candidates), 3)
        )  # The world's, smoothed once and twice.
        self._costs = np.zeros(len(candidates))

    def add(self, sent: Array, world_from_sensor: Array) -> None:
        """Take a packet's acceleration. A reading's cost is the recent sum of squares of its drift."""
        in_world = self._matrices @ sent @ world_from_sensor.T
        in_world[:, 2] -= self._gravity
        self._smoothed += (in_world - self._smoothed) / _SMOOTHING
        self._drift += (self._smoothed - self._drift) / _SMOOTHING
        squares = np.square(self._drift).sum(axis=1)
        self._costs += squares - self._costs / _MEMORY
        best, second = np.argsort(self._costs)[:2]
        if self._costs[second] > _CLEARLY * self._costs[best] + _MARGIN and squares[best] < _LARGEST_DRIFT**2:
            self.found = self._candidates[best]

    def allows(self, axes: str) -> bool:
        """Whether its own packets say little against a reading that others have found."""
        if axes not in self._candidates:
            return False
        return bool(self._costs[self._candidates.index(axes)] < 1.5 * self._costs.min() + _MARGIN / 3)
