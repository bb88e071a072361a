"""Keeps delay from building up in front of an estimator."""

import math
import time

_OLDEST_S = 0.5
"""Seconds. A plugin that keeps up may work off a backlog this long, so a hiccup costs no frames."""


class Pacing:
    """Decides which frames to skip."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._last_skip = -math.inf
        self.step_time = 0.0
        """A running mean, in seconds."""
        self.skipped = 0
        self._slow_steps = 0

    def admits(self, age: float) -> bool:
        """Whether to process a frame that has waited `age` seconds. A slow plugin gets only fresh ones."""
        if age <= (2 * self._period if self._too_slow else _OLDEST_S):
            return True
        self.skipped += 1
        self._last_skip = time.monotonic()
        return False

    def took(self, seconds: float) -> None:
        """Note how long a step took."""
        self.step_time += 0.2 * (seconds - self.step_time)
        self._slow_steps = self._slow_steps + 1 if seconds > 0.8 * self._period else 0

    def trouble(self) -> str:
        """Why frames are being skipped, if they are."""
        if time.monotonic() - self._last_skip > 1:
            return ""
        if self._too_slow:
            return f"is too slow: a step takes {self.step_time * 1e3:.0f} ms, so frames are skipped"
        return "fell behind, and skipped frames to catch up"

    @property
    def _too_slow(self) -> bool:
        return self._slow_steps >= 3
