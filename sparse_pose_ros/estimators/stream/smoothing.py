"""Takes the accelerometers' noise out of the network's outputs, the more firmly the more slowly the body moves."""

from sparse_pose_ros.body.rotations import Array

_QUICK, _SLOW = 0.8, 5.0
"""Frames by which each stage trails, in the quickest movement and at rest."""
_HALFWAY = 3.0
"""rad/s of the quickest sensor at which it is midway between the two."""
_CALMING = 0.05
"""The share per frame by which the speed that it goes by follows a body that slows down. It rises at once."""


class Smoother:
    """Three running means in a row, and a step ahead along their slope to make up for their delay."""

    def __init__(self) -> None:
        self._stages: tuple[Array, Array, Array] | None = None
        self._speed = _HALFWAY

    def __call__(self, values: Array, speed: float) -> Array:
        """The next smoothed values. `speed` is that of the quickest sensor, in rad/s."""
        self._speed = max(speed, self._speed + _CALMING * (speed - self._speed))
        delay = _QUICK + (_SLOW - _QUICK) / (1 + (self._speed / _HALFWAY) ** 2)
        gain = 1 / (1 + delay)
        first, second, third = self._stages or (values, values, values)
        first = first + gain * (values - first)
        second = second + gain * (first - second)
        third = third + gain * (second - third)
        self._stages = first, second, third
        return third + 3 * (second - third)  # Their difference is what one stage trails by.
