"""One IMU of a SlimeVR tracker: from its separate and sparing packets to whole, regular samples."""

import math

import numpy as np

from sparse_pose_ros.body.rotations import Array, angle_between, matrix_from_quaternion
from sparse_pose_ros.sensing.samples import GRAVITY, Sample

PAIRING = 0.008
"""Seconds for which a rotation waits for the acceleration that follows it."""
HOLD_PERIOD = 0.02
"""Seconds between repeats of an unchanged rotation."""
HOLD_LIMIT = 0.15
"""Seconds after the tracker's last packet at which repeats end. Wi-Fi may deliver ten times a second."""
_SHAKE = math.radians(30)


class Imu:
    """`name` is where it is worn, or None if the set-up does not say."""

    def __init__(self, name: str | None) -> None:
        self.name = name
        self.working = True
        self.own_heading = True
        """Until the tracker says that it uses a magnetometer."""
        self.moved_at = -math.inf
        """When it last completed a turn that is large enough to be deliberate."""
        self.world_from_sensor: Array | None = None
        """(3, 3) its last rotation."""
        self._orientation: Array | None = None
        self._before_turn = np.eye(3)
        self._free_acceleration: Array | None = None
        self._rotated_at = self._delivered_at = -math.inf

    def rotate(self, orientation: Array, time: float) -> list[Sample]:
        """Take a new rotation. Returns the one before, if no acceleration has followed that."""
        unpaired = self._flush()
        self.world_from_sensor = matrix_from_quaternion(orientation)
        if self._orientation is None:
            self._before_turn = self.world_from_sensor
        elif self.name is None and angle_between(self._before_turn, self.world_from_sensor) > _SHAKE:
            self._before_turn, self.moved_at = self.world_from_sensor, time
        self._orientation, self._rotated_at, self.working = orientation, time, True
        return unpaired

    def accelerate(self, free_acceleration: Array | None) -> list[Sample]:
        """Take an acceleration, or None for one that is withheld. It completes the rotation before it."""
        self._free_acceleration = free_acceleration
        return self._flush()

    def fail(self) -> None:
        """The tracker says that this IMU does not work: its last rotation is no longer known to hold."""
        self.working, self._orientation = False, None

    def tick(self, now: float, heard_at: float) -> list[Sample]:
        """What is due without a packet. `heard_at` is when the tracker last sent anything at all.

        A tracker does not resend an unchanged rotation. Silence alone proves nothing, so the rotation is
        repeated only once the tracker has spoken again, at a time when it would have sent a new one.
        """
        if self._rotated_at > self._delivered_at:
            return self._flush() if now - self._rotated_at > PAIRING else []
        unchanged = heard_at - self._rotated_at > HOLD_PERIOD and now - heard_at < HOLD_LIMIT
        if not unchanged or now - self._delivered_at < HOLD_PERIOD:
            return []
        if self._free_acceleration is not None:
            self._free_acceleration = np.zeros(3)
        return self._deliver(now)

    def _flush(self) -> list[Sample]:
        return self._deliver(self._rotated_at) if self._rotated_at > self._delivered_at else []

    def _deliver(self, time: float) -> list[Sample]:
        self._delivered_at = time
        if self.name is None or self._orientation is None or self.world_from_sensor is None:
            return []
        free = self._free_acceleration
        acceleration = None if free is None else free + GRAVITY * self.world_from_sensor[2]
        return [Sample(self.name, time, self._orientation.copy(), acceleration, own_heading=self.own_heading)]
