"""Puts the stamps of live sensors on one clock, whatever their drivers wrote into them.

Stamps that agree with each other are kept exactly, even if they are old, as those of a bag are. Once one
sensor's clock is unrelated to the root sensor's, each clock that is unrelated to the receiver's is
shifted onto it by its least delay so far. Stamps that are zero, stuck or erratic give way to arrival times.
"""

from collections.abc import Sequence
from dataclasses import dataclass

CLOCK_JUMP_S = 0.5
"""Seconds by which a stamp must go back, or run ahead of its arrival, to count as a jump of the clock."""
_UNRELATED, _RELATED = 0.25, 0.1
_DRIFT = 0.002  # s/s by which a least delay may rise again, to follow a slow clock.
_STUCK = 10
_ERRATIC = 5.0


@dataclass
class _Clock:
    stamp: float
    arrival: float
    delay: float | None = None
    shifted: bool = False
    repeats: int = 0
    jumps: float = 0.0
    """Recent ones; they are forgotten at one a second."""
    by_arrival: bool = False


class Clocks:
    """The clocks of several sensors. The first of the `roots` that has been heard gives the common one."""

    def __init__(self, roots: Sequence[str]) -> None:
        self._roots = roots
        self._clocks: dict[str, _Clock] = {}
        self._on_receiver = False
        self.timeline = 0
        """Rises when the times given from now on cannot be compared with earlier ones."""

    def time_of(self, sensor: str, stamp: float, arrival: float) -> float:
        """The common time of a sample. Both times are seconds; `arrival` is on the receiver's clock."""
        clock = self._clocks.get(sensor)
        if clock is None:
            clock = self._clocks[sensor] = _Clock(stamp, arrival, repeats=-1)
        step, waited = stamp - clock.stamp, arrival - clock.arrival
        clock.stamp, clock.arrival = stamp, arrival
        clock.repeats = clock.repeats + 1 if step == 0 else 0
        clock.jumps = max(clock.jumps - abs(waited), 0.0)
        jumped = step < -CLOCK_JUMP_S or step - waited > CLOCK_JUMP_S
        clock.jumps = min(clock.jumps + jumped, 2 * _ERRATIC)
        by_arrival = (
            stamp == 0 != arrival
            or clock.repeats >= _STUCK
            or clock.jumps > (0 if clock.by_arrival else _ERRATIC)
        )
        if by_arrival != clock.by_arrival or waited < -CLOCK_JUMP_S or (jumped and not by_arrival):
            self._restart()
        clock.by_arrival = by_arrival
        if by_arrival:
            stamp = arrival
        delay = arrival - stamp
        if clock.delay is None or waited > CLOCK_JUMP_S:
            clock.delay = delay
        clock.delay = min(delay, clock.delay + _DRIFT * max(waited, 0.0))

        base = 0.0
        if not self._on_receiver:
            if (root_delay := self._root_delay(arrival)) is None:
                return stamp
            base = root_delay
        clock.shifted = abs(clock.delay - base) > (_RELATED if clock.shifted else _UNRELATED)
        if clock.shifted and abs(base) > CLOCK_JUMP_S + _UNRELATED:
            self._on_receiver, base = True, 0.0
            self.timeline += 1
        return stamp + clock.delay - base if clock.shifted else stamp

    def remark(self, sensor: str) -> str:
        """What is unusual about a sensor's clock, if anything."""
        clock = self._clocks.get(sensor)
        if clock is not None and clock.by_arrival:
            return "its stamps are zero, stuck or erratic, so arrival times are used"
        if clock is not None and clock.shifted and clock.delay is not None:
            return f"its own clock is {-clock.delay:+.2f} s from this node's, and is corrected"
        return ""

    def _root_delay(self, now: float) -> float | None:
        """That of the first root which has one, as long as any root is still heard."""
        roots = [
            clock for root in self._roots if (clock := self._clocks.get(root)) and clock.delay is not None
        ]
        return roots[0].delay if any(now - root.arrival <= CLOCK_JUMP_S for root in roots) else None

    def _restart(self) -> None:
        self.timeline += 1
        self._on_receiver = False
        for clock in self._clocks.values():
            clock.delay, clock.shifted = None, False
