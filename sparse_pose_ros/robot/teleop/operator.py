"""What is known of the operator: the latest pose, and whether any pose may be followed now."""

import math
from collections.abc import Callable, Sequence

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.wearer import Wearer

SETTLE_TIME_S = 0.5
"""Seconds for which a new estimator's poses are not followed."""


class Operator:
    """Hands each good pose to `take`, with whether it continues the last. `now` is on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping, take: Callable[[Wearer, bool], None]) -> None:
        self._timeout, self._dead_man, self._take = mapping.timeout, mapping.dead_man, take
        self.wearer: Wearer | None = None
        self.calibrated = False
        self.doubt = ""
        """What the calibrator doubts, if anything."""
        self.position_covariance: Array | None = None
        """For the next pose."""
        self._pressed_at = -math.inf
        self._fault: str | None = "no pose has arrived"
        self._stamp = self._taken_at = self._swapped_at = self._sensed_at = -math.inf
        self._own_delay = 0.0
        self._sensing: Array | None = None
        self._epoch: int | None = None
        self._epoch_began = math.inf

    def observe_pose(
        self, names: Sequence[str], positions: Array, covariance: Array, stamp: float, age: float, now: float
    ) -> None:
        """Take a pose. `age` is how long ago its `stamp` was, on the clock of the stamps."""
        if 0 <= self._stamp - stamp <= self._timeout:
            return  # Repeated or out of order. A longer step back is a jump of the clock.
        try:
            wearer = Wearer.of_message(names, positions, covariance)
        except InputError as error:
            self._fault = f"the last pose is unusable: {error}"
            return
        if not -self._timeout <= age <= self._timeout + self._own_delay:
            self._fault = f"poses are stale: their stamps are {age:.2f} s old (do the clocks agree?)"
            return
        wearer.sensing = self._sensing if now - self._sensed_at < 1.0 else None
        wearer.position_covariance = self.position_covariance
        continues = self._stamp < stamp < self._epoch_began
        if not continues:
            self._epoch_began = math.inf
        self._take(wearer, continues)
        self.wearer, self._fault = wearer, None
        self._stamp, self._taken_at = stamp, now - max(age, 0.0)

    def observe_epoch(self, epoch: int, stamp: float) -> None:
        """Take the epoch of the pose with this stamp. The first pose of a new one does not continue the last."""
        if self._epoch not in (None, epoch):
            self._epoch_began = stamp
        self._epoch = epoch

    def observe_sensors(self, sensing: Array, now: float) -> None:
        """Take which sensors work, as `Pose.sensing`."""
        self._sensing, self._sensed_at = sensing, now

    def observe_estimator(self, rate: float, look_ahead: int, now: float) -> None:
        """An estimator has started. Its poses are late by its look-ahead, and by up to one frame."""
        self._own_delay = min((look_ahead + 1) / rate, 1.0) if rate > 0 else 0.0
        self._swapped_at = now

    def observe_dead_man(self, pressed: bool, now: float) -> None:
        """Take a message of the dead-man switch. Silence counts as released."""
        self._pressed_at = now if pressed else -math.inf

    def reason_to_hold(self, now: float) -> str | None:
        """Why no joint may follow, if so."""
        if self._dead_man and now - self._pressed_at > self._timeout:
            return f"the dead-man switch on {self._dead_man.topic} is not held"
        if not self.calibrated:
            return "waiting for calibration"
        if self.doubt:
            return f"the calibration is in doubt: {self.doubt}"
        if now - self._swapped_at < SETTLE_TIME_S:
            return "the estimator has changed"
        if self._fault is None and now - self._taken_at > self._timeout + self._own_delay:
            return f"poses are stale: the last is {now - self._taken_at:.1f} s old"
        if (
            self._fault is None
            and self.wearer
            and self.wearer.sensing is not None
            and self.wearer.sensing[0] < 0
        ):
            return "the pelvis sensor is lost"
        return self._fault
