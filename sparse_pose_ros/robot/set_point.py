"""Where each trajectory starts.

`joint_trajectory_controller` would start it at the measured position. A joint that sags would then lose its sag
again with every message, and sink. So each trajectory names its own start: where the one before has got to.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array

_SAG, _DELAY = 0.05, 0.1
"""Radians, and seconds at full speed, by which a robot is expected to trail its set point."""
_PATIENCE = 0.1
"""For a robot that is softer or slower, the lead grows by this share of full speed, and by the robot's progress."""


class SetPoint:
    """The set point of one controller's N joints. It waits for a robot that is held up, and never retreats."""

    def __init__(self, start: Array, max_velocity: Array, period: float) -> None:
        self._start = self._end = self._measured = start
        self._max_velocity, self._period = max_velocity, period
        self._duration = period
        self._lead = self._usual_lead = _SAG + _DELAY * max_velocity

    def toward(self, command: Array, measured: Array, dt: float) -> tuple[Array, float]:
        """The start (N,) and the duration of a trajectory to `command`, `dt` seconds after the last one."""
        on_time = self._duration <= self._period * 1.001
        share = 1.0 if on_time else min(dt / self._duration, 1.0)
        reached = self._end - (1 - share) * (self._end - self._start)
        behind = np.minimum(measured - self._lead, self._start)
        ahead = np.maximum(measured + self._lead, self._start)
        self._start, self._end = np.clip(reached, behind, ahead), command

        progress = np.maximum((measured - self._measured) * np.sign(command - measured), 0.0)
        creep = _PATIENCE * self._max_velocity * dt
        growth = np.where(self._start != reached, progress + creep, -creep)
        self._lead, self._measured = np.maximum(self._lead + growth, self._usual_lead), measured
        self._duration = max(self._period, float((np.abs(command - self._start) / self._max_velocity).max()))
        return self._start, self._duration
