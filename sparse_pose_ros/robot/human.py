"""What is known of the operator: targets for the robot's joints, and how far they can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.angles import HUMAN_ANGLES, human_angles
from sparse_pose_ros.robot.mapping import Mapping

SETTLE_TIME = 0.5
"""Seconds for which a new estimator's poses are not followed."""
RELEASE_SHARE = 0.85
"""An uncertain joint is released below this share of its threshold, so that it does not chatter."""
JUMP = 0.6
"""Radians between two poses that are no movement but a wrap, a flip or a fresh start."""


class Operator:
    """Times called `now` are on a steady clock, in seconds."""

    def __init__(self, mapping: Mapping) -> None:
        joints = mapping.joints.values()
        self._timeout = mapping.timeout
        self._human = [HUMAN_ANGLES.index(joint.human) for joint in joints]
        self._scale, self._offset = np.array([(joint.scale, joint.offset) for joint in joints]).T
        self._max_sigma = np.array([joint.max_sigma or mapping.max_sigma for joint in joints])
        self._angles = np.zeros(len(joints))
        self.sigma = np.zeros(len(joints))
        """Radians, of each joint's human angle."""
        self.uncertain = np.zeros(len(joints), dtype=bool)
        self._jumped = np.zeros(len(joints), dtype=bool)
        self.calibrated = False
        self._fault: str | None = "no pose has arrived"
        self._stamp = self._taken_at = self._swapped_at = -math.inf
        self._own_delay = 0.0

    @property
    def target(self) -> Array:
        """Where each joint of the robot should be, before its limits."""
        return self._scale * self._angles + self._offset

    def observe_pose(
        self, names: Sequence[str], positions: Array, covariance: Array, stamp: float, age: float, now: float
    ) -> None:
        """Take a pose. `age` is how long ago its `stamp` was, on the clock of the stamps."""
        if 0 <= self._stamp - stamp <= self._timeout:
            return  # Repeated or out of order. A longer step back is a jump of the clock.
        try:
            angles, sigma = (values[self._human] for values in human_angles(names, positions, covariance))
        except InputError as error:
            self._fault = f"the last pose is unusable: {error}"
            return
        if not -self._timeout <= age <= self._timeout + self._own_delay:
            self._fault = f"poses are stale: their stamps are {age:.2f} s old (do the clocks agree?)"
            return
        self._jumped |= (np.abs(angles - self._angles) > JUMP) | (stamp < self._stamp)
        self.uncertain = sigma > self._max_sigma * np.where(self.uncertain, RELEASE_SHARE, 1.0)
        self._angles, self.sigma, self._fault = angles, sigma, None
        self._stamp, self._taken_at = stamp, now - max(age, 0.0)

    def observe_estimator(self, rate: float, look_ahead: int, now: float) -> None:
        """An estimator has started. Its poses are late by its look-ahead, and by up to one frame."""
        self._own_delay = min((look_ahead + 1) / rate, 1.0) if rate > 0 else 0.0
        self._swapped_at = now

    def reason_to_hold(self, now: float) -> str | None:
        """Why no joint may follow, if so."""
        if not self.calibrated:
            return "waiting for calibration"
        if now - self._swapped_at < SETTLE_TIME:
            return "the estimator has changed"
        if self._fault is None and now - self._taken_at > self._timeout + self._own_delay:
            return f"poses are stale: the last is {now - self._taken_at:.1f} s old"
        return self._fault

    def take_jumps(self) -> Array:
        """Which targets have jumped since the last call."""
        jumped, self._jumped = self._jumped, np.zeros_like(self._jumped)
        return jumped
