"""Notices a sensor whose driver keeps repeating its last reading, or its last orientation."""

import math
from collections.abc import Sequence

FROZEN_SECONDS = 0.5
_ZIGZAGS = 5
_TILTED = 3.0  # m/s², by which gravity changes in a tilt of 18°.
_AT_REST = 5e-4  # m/s²


class FreezeWatch:
    """A real accelerometer is noisy, so its readings never repeat for long.

    A sensor is judged only once it has shown noise, by readings that went up and down several times in
    a row: noise-free simulations and sensors without an accelerometer may rightly stand perfectly still.
    So may one whose free acceleration is exactly zero, which is how a tracker says that it rests.
    """

    def __init__(self) -> None:
        self.frozen = False
        """Whether the sensor was frozen when last heard."""
        self._last: Sequence[float] = (0.0, 0.0, 0.0)
        self._rising = False
        self._zigzags = self._repeats = 0

    def update(self, acceleration: Sequence[float], rate: float) -> bool:
        """Take the sensor's acceleration at the next of `rate` ticks a second, and return `frozen`."""
        last, self._last = self._last, acceleration
        if math.dist(acceleration, last) < 1e-9:
            self._repeats += max(map(abs, acceleration)) > _AT_REST
        else:
            self._repeats = 0
            if self._zigzags < _ZIGZAGS:
                change = acceleration[0] - last[0]
                zigzag = (change > 0) != self._rising and 1e-4 < abs(change) < 0.3
                self._zigzags, self._rising = self._zigzags + 1 if zigzag else 0, change > 0
        self.frozen = self._zigzags >= _ZIGZAGS and self._repeats >= round(FROZEN_SECONDS * rate)
        return self.frozen


class StickWatch:
    """An orientation may rightly stay the same, but not while gravity moves to another of the sensor's axes."""

    def __init__(self) -> None:
        self.stuck = False
        """Whether the orientation was stuck when last heard. It stays so until it changes."""
        self._orientation: Sequence[float] = ()
        self._first: Sequence[float] = ()
        self._smoothed: Sequence[float] = ()

    def update(self, orientation: Sequence[float], acceleration: Sequence[float], rate: float) -> bool:
        """Take the sensor's row at the next of `rate` ticks a second, and return `stuck`."""
        if not self._orientation or math.dist(orientation, self._orientation) > 1e-9:
            self._orientation, self._first, self._smoothed, self.stuck = (
                orientation,
                acceleration,
                acceleration,
                False,
            )
        elif not self.stuck:
            share = min(1 / (FROZEN_SECONDS * rate), 1)
            self._smoothed = [
                old + share * (new - old) for old, new in zip(self._smoothed, acceleration, strict=True)
            ]
            self.stuck = math.dist(self._smoothed, self._first) > _TILTED
        return self.stuck
