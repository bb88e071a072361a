"""A planted foot does not slide. What the estimate makes it slide is taken back out of the legs and the pelvis."""

import numpy as np

from sparse_pose_ros.belief.prior import SOURCES
from sparse_pose_ros.body.ground import ANKLES
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import JOINTS

_LIFTED, _PLANTED = 0.5, 0.95
"""Probabilities of contact."""
_MOST_SHIFT_M = 0.05
"""A foot that goes further than this is really moving, as in a shuffle."""
_RELEASE_S, _CREEP_S = 0.08, 2.0
"""The time constants with which a lifted foot, and a planted one, go back to where they are estimated."""
_PELVIS_M, _ANKLE_M = 0.03, (0.003, 0.003, 0.01)
"""Standard deviations: of the pelvis's level position, and of the measurement that an ankle stands."""

_IN_LEGS = np.repeat([JOINTS[bone].endswith(("hip", "knee")) for bone in SOURCES], 3)
_BY_PELVIS = _PELVIS_M * np.tile(np.eye(3, 2), (2, 1))
_NOISE = _BY_PELVIS @ _BY_PELVIS.T + np.diag(np.tile(_ANKLE_M, 2) ** 2)


class Contacts:
    """Follows how far each ankle has slid since it was planted. Level vectors are complex numbers."""

    def __init__(self, rate: float) -> None:
        self._release, self._creep = 1 - np.exp(-1 / (rate * np.array([_RELEASE_S, _CREEP_S])))
        self._last: list[complex] = []
        self._shifts = [0j, 0j]

    def shifts(self, ankles: Array, contacts: Array) -> Array:
        """(T, 6) what takes the `ankles` (T, 2, 3) in the world back to where they stand."""
        rows = []
        for places, probabilities in zip(ankles.tolist(), contacts.tolist(), strict=True):
            now = [complex(x, y) for x, y, _ in places]
            self._shifts = [
                self._next(shift, place - last, contact)
                for shift, place, last, contact in zip(
                    self._shifts, now, self._last or now, probabilities, strict=True
                )
            ]
            self._last = now
            rows.append([value for shift in self._shifts for value in (shift.real, shift.imag, 0.0)])
        return np.array(rows)

    def _next(self, shift: complex, step: complex, contact: float) -> complex:
        planted = min(max((contact - _LIFTED) / (_PLANTED - _LIFTED), 0.0), 1.0)
        shift = (shift - planted * step) * (1 - self._creep - (1 - planted) * self._release)
        return shift / (1 + (abs(shift) / _MOST_SHIFT_M) ** 8) ** (1 / 8)


def likeliest_errors(jacobian: Array, shifts: Array) -> tuple[Array, Array]:
    """The legs' u (..., 3 M) and the pelvis's level shift (..., 2) that best explain the ankles' `shifts` (..., 6).

    For a measurement z = H x + v with x ~ N(0, I), that is x = Hᵀ (H Hᵀ + R)⁻¹ z.
    """
    by_legs = jacobian.take(ANKLES, -3).reshape(*shifts.shape, -1) * _IN_LEGS
    weights = inverse(np.linalg.solve(by_legs @ inverse(by_legs) + _NOISE, shifts[..., None]))
    return (weights @ by_legs)[..., 0, :], _PELVIS_M * (weights @ _BY_PELVIS)[..., 0, :]
