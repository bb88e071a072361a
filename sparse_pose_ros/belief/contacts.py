"""A planted foot does not slide. What the estimate makes it slide is taken back out of the legs and the pelvis.

Tilting a bone whose vertical extent is z by the small angle t moves the ankle by z · t. So an ankle that must
shift by d gives the measurement d = p + z_thigh · t_thigh + z_shank · t_shank, where p is the pelvis's shift. With
Gaussian priors on p and on each t, the likeliest values follow in closed form. Level vectors are complex numbers.
"""

import math

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import joint_indices

_LIFTED, _PLANTED = 0.5, 0.95
"""Probabilities of contact."""
_MOST_SHIFT_M = 0.05
"""A foot that goes further than this is really moving, as in a shuffle."""
_RELEASE_S, _CREEP_S = 0.08, 2.0
"""The time constants with which a lifted foot, and a planted one, go back to where they are estimated."""
_PELVIS_M, _TILT_RAD, _ANKLE_M = 0.03, 0.04, 0.005
"""Standard deviations: of p, of each t, and of the measurement."""

_LEG_JOINTS = joint_indices(
    [f"{side}_{joint}" for side in ("left", "right") for joint in ("hip", "knee", "ankle")]
)
TILTED = np.delete(_LEG_JOINTS, [2, 5])
"""The thigh and the shank of each leg."""


class Contacts:
    """Follows how far each ankle has slid since it was planted."""

    def __init__(self, rate: float) -> None:
        self._release, self._creep = (1 - math.exp(-1 / (rate * each)) for each in (_RELEASE_S, _CREEP_S))
        self._ankles: list[complex | None] = [None, None]
        self._shifts = [0j, 0j]

    def corrections(self, points: Array, contacts: Array) -> tuple[Array, Array]:
        """For joints (T, 24, 3) in the world: the pelvis's level shift (T, 2), and to first order the turns of the
        TILTED bones (T, 4, 3, 3)."""
        legs, shifts, turns = points.take(_LEG_JOINTS, 1).reshape(-1, 2, 3, 3).tolist(), [], []
        for both, probabilities in zip(legs, contacts.tolist(), strict=True):
            extents = [(knee[2] - hip[2], ankle[2] - knee[2]) for hip, knee, ankle in both]
            wanted = [self._shift(side, complex(*both[side][2][:2]), probabilities[side]) for side in (0, 1)]
            left, right = (_ANKLE_M**2 + _TILT_RAD**2 * (thigh**2 + shank**2) for thigh, shank in extents)
            pelvis = (wanted[0] / left + wanted[1] / right) / (1 / _PELVIS_M**2 + 1 / left + 1 / right)
            shifts.append((pelvis.real, pelvis.imag))
            for shift, variance, leg in zip(wanted, (left, right), extents, strict=True):
                for extent in leg:
                    tilt = _TILT_RAD**2 * extent * (shift - pelvis) / variance
                    turns += [1, 0, tilt.real, 0, 1, tilt.imag, -tilt.real, -tilt.imag, 1]
        return np.array(shifts), np.array(turns).reshape(-1, len(TILTED), 3, 3)

    def _shift(self, side: int, ankle: complex, contact: float) -> complex:
        """d: what takes an ankle back to where it stands."""
        last, self._ankles[side] = self._ankles[side], ankle
        planted = min(max((contact - _LIFTED) / (_PLANTED - _LIFTED), 0.0), 1.0)
        shift = self._shifts[side] - (0 if last is None else planted * (ankle - last))
        shift *= 1 - self._creep - (1 - planted) * self._release
        self._shifts[side] = shift / (1 + (abs(shift) / _MOST_SHIFT_M) ** 8) ** (1 / 8)
        return self._shifts[side]
