"""Notices a sensor whose driver keeps repeating its last reading."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.stages.readings import ACCELERATION

FROZEN_SECONDS = 0.5
_ZIGZAGS = 5
_AT_REST = 5e-4  # m/s²


class FreezeWatch:
    """A real accelerometer is noisy, so its readings never repeat for long.

    A sensor is judged only once it has shown noise, by readings that went up and down several times in
    a row: noise-free simulations and sensors without an accelerometer may rightly stand perfectly still.
    So may one whose free acceleration is exactly zero, which is how a tracker says that it rests.
    """

    def __init__(self, sensors: int, rate: float) -> None:
        self._limit = round(FROZEN_SECONDS * rate)
        self._last: list[list[float]] = [[0.0, 0.0, 0.0]] * sensors
        self._rising = [False] * sensors
        self._zigzags = [0] * sensors
        self._repeats = [0] * sensors

    def invalidate(self, rows: Array, valid: Array) -> None:
        """Take the next T ticks, and clear `valid` (T, S) where a sensor is frozen."""
        for tick, (readings, present) in enumerate(
            zip(rows[..., ACCELERATION].tolist(), valid.tolist(), strict=True)
        ):
            for sensor, reading in enumerate(readings):
                if present[sensor] and self._update(sensor, reading):
                    valid[tick, sensor] = False

    def is_frozen(self, sensor: int) -> bool:
        """Whether this sensor was frozen when last heard."""
        return self._zigzags[sensor] >= _ZIGZAGS and self._repeats[sensor] >= self._limit

    def _update(self, sensor: int, reading: list[float]) -> bool:
        last, self._last[sensor] = self._last[sensor], reading
        change = reading[0] - last[0]
        if abs(change) + abs(reading[1] - last[1]) + abs(reading[2] - last[2]) < 1e-9:
            self._repeats[sensor] += max(map(abs, reading)) > _AT_REST
            return self.is_frozen(sensor)
        self._repeats[sensor] = 0
        if self._zigzags[sensor] < _ZIGZAGS:
            zigzag = (change > 0) != self._rising[sensor] and 1e-4 < abs(change) < 0.3
            self._zigzags[sensor] = self._zigzags[sensor] + 1 if zigzag else 0
            self._rising[sensor] = change > 0
        return False
