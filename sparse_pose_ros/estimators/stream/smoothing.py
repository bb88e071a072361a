"""Takes the accelerometers' noise out of the network's outputs, the more firmly the more slowly the body moves."""

from sparse_pose_ros.body.rotations import Array

_QUICK, _SLOW = 0.7, 4.3
"""The filter's time constant in frames, in the quickest movement and at rest."""
_HALFWAY = 3.0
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
        self._speed = _HALFWAY

    def __call__(self, values: Array, speed: float) -> Array:
        """The next smoothed values. `speed` is that of the quickest sensor, in rad/s."""
        self._speed = max(speed, self._speed + _CALMING * (speed - self._speed))
        frames = _QUICK + (_SLOW - _QUICK) / (1 + (self._speed / _HALFWAY) ** 2)
        inertia, to_value, to_slope = frames / 2, 1 / frames, 1 / (2 * frames**2)
        smoothed, slope, miss = self._state or (values, 0 * values, 0 * values)
        predicted = smoothed + slope
        # An implicit step, which is stable at any time constant: the miss is what remains after the corrections.
        miss = (inertia * miss + values - predicted) / (inertia + 1 + to_value + to_slope)
        self._state = predicted + (to_value + to_slope) * miss, slope + to_slope * miss, miss
        return self._state[0]
