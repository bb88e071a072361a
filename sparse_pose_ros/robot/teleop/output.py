"""The output stage: the one way to a live robot, and the owner of its limits.

It keeps a plan: a path of constant acceleration between knots, which always ends at rest. Each step replaces only the
part that lies beyond the command delay. The controller is sent a window of the plan around the present, stamped on
its own clock. So it does not matter when a window arrives, and if no more come, the robot brakes.

The plan has a clock of its own, which runs at the robot's speed scaling.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Limits, Step
from sparse_pose_ros.robot.retargeting.follower import LONGEST_STEP_S

_HISTORY_S = 3 / 64
"""How far a window reaches into the past, for a robot whose clock is a little behind. It is exact in binary."""
_JITTER_S = 0.004
"""Poses that come up to this much late keep their even spacing."""
_CLOSEST_KNOTS_S = 1e-5


class Window(NamedTuple):
    """K points of N joints, to be joined by cubic splines. The last is at rest."""

    start: float | None
    """Seconds on the robot's clock, or None for "on arrival"."""
    times: Array
    """(K,) seconds from the start."""
    positions: Array
    velocities: Array
    """Both (K, N)."""


class OutputStage:
    """For N joints. `period` is the time between commands, and `delay` the time that one has to arrive."""

    def __init__(
        self, limits: Limits, position: Array, period: float, delay: float, robot_time: float
    ) -> None:
        self._limits, self._period, self._delay = limits, period, delay
        # A moving average over this time keeps all other limits, and turns a change of 2 a into the jerk limit.
        self._smoothing = float((2 * limits.acceleration / limits.jerk).max())
        self._range = np.minimum(limits.lower, position), np.maximum(limits.upper, position)
        self._time, self._robot_time = 0.0, robot_time
        self.stop_at(position)

    @property
    def set_point(self) -> Array:
        """(N,) where the plan is now."""
        return self._sample(np.array([self._time]))[0][0]

    @property
    def at_rest(self) -> bool:
        """Whether the plan has ended."""
        return bool(self._time >= self._times[-1] + self._smoothing or not self._velocities.any())

    def stop_at(self, position: Array) -> None:
        """Drop the plan, for a robot that stands at `position` (N,)."""
        self._planned_until = self._time
        since = self._time - _HISTORY_S - self._smoothing
        self._set_knots(np.array([since]), position[None], np.zeros((1, len(position))))

    def tick(self, robot_time: float, scaling: float) -> None:
        """Let the plan's clock run up to this time on the robot's."""
        self._time += max(robot_time - self._robot_time, 0.0) * scaling
        self._robot_time = robot_time

    def extend(
        self,
        propose: Callable[[Step], Array],
        room: tuple[Array, Array],
        scaling: float,
        clock: Callable[[], float],
    ) -> None:
        """Plan one more period, as near to the displacements that are proposed as the limits and the `room` allow."""
        lead = (self._planned_until - self._time) / scaling - self._delay
        if lead > self._period + _JITTER_S:
            return
        steps = math.ceil(self._period / LONGEST_STEP_S)
        dt = scaling * self._period / steps * (0.95 if lead > _JITTER_S else 1.0)
        for _ in range(steps):
            start, position, step = self._next_step(dt, room, scaling)
            displacement = propose(step)
            self.tick(clock(), scaling)
            if (
                start < self._time + scaling * self._delay / 2
            ):  # Solving took so long that the robot has gone on.
                start, position, step = self._next_step(dt, room, scaling)
            usable = np.isfinite(displacement).all()
            self._append(start, position, step, displacement if usable else step.braking, room)

    def window(self, scaling: float, controller_scaling: float) -> Window:
        """What to send now to a controller that itself slows trajectories by `controller_scaling`.

        Such a controller starts each trajectory at its stamp, and only then slows down. That costs a step of
        (1 − scaling) times the jitter in delivery. Without a stamp the step is scaling times it, which may be less.
        """
        stamped = controller_scaling >= 0.5
        pace = scaling / controller_scaling if scaling else 1.0
        first = self._time - _HISTORY_S * pace * stamped
        knots = np.unique(
            [*self._times, *(self._times + self._smoothing), self._time + pace * self._delay * 2]
        )
        knots = np.append(first, knots[knots > first])
        knots = knots[np.append(True, np.diff(knots) > _CLOSEST_KNOTS_S)]
        positions, velocities = self._sample(knots)
        velocities[-1] = 0.0
        start = self._robot_time - _HISTORY_S if stamped else None
        return Window(start, (knots - first) / pace, positions, velocities * pace)

    def _next_step(self, dt: float, room: tuple[Array, Array], scaling: float) -> tuple[float, Array, Step]:
        """When the next step starts, where the plan is then, and what the step may do.

        The path is a quadratic B-spline, and steps go from one of its control points to the next.
        """
        start = max(self._planned_until, self._time + scaling * self._delay)
        position, velocity = self._path(start), self._path(start, 1)
        return start, position, self._limits.step(position + velocity * dt / 2, velocity, dt, room)

    def _append(
        self, start: float, position: Array, step: Step, displacement: Array, room: tuple[Array, Array]
    ) -> None:
        """Replace the plan from `start` on with this step, and with braking to rest after it."""
        displacement = np.clip(displacement, step.lower, step.upper)
        end, velocity = step.position + displacement / 2, displacement / step.dt
        self._planned_until = start + step.dt

        # All joints stop together, along the line they are on, but for those that have no room for it.
        speed = np.maximum(np.abs(velocity), 1e-12)
        lowest, highest = np.maximum(room[0], self._limits.lower), np.minimum(room[1], self._limits.upper)
        ahead = np.where(velocity > 0, highest - end, end - lowest) - np.abs(displacement) / 2
        quickest = speed / self._limits.acceleration
        stops = np.clip(2 * ahead / speed, quickest, quickest.max()).clip(min=_CLOSEST_KNOTS_S)
        after = np.append(0.0, np.unique(stops))
        braked = np.minimum(after[:, None], stops)

        oldest = np.searchsorted(self._times, self._time - _HISTORY_S - self._smoothing, "right") - 1
        kept = slice(max(int(oldest), 0), np.searchsorted(self._times, start))
        self._set_knots(
            np.concatenate([self._times[kept], [start], self._planned_until + after]),
            np.vstack([self._positions[kept], position, end + velocity * (braked - braked**2 / (2 * stops))]),
            np.vstack([self._velocities[kept], step.velocity, velocity * (1 - braked / stops)]),
        )

    def _set_knots(self, times: Array, positions: Array, velocities: Array) -> None:
        self._times, self._positions, self._velocities = times, positions, velocities
        ends = np.append(times, times[-1] + 1.0)  # The last piece stands still, and goes on for ever.
        accelerations = np.diff(velocities, axis=0, append=0.0) / np.diff(ends)[:, None]
        self._path = PPoly.construct_fast(np.array([accelerations / 2, velocities, positions]), ends)

    def _sample(self, times: Array) -> tuple[Array, Array]:
        """The positions and the velocities (K, N) that the robot is to have: the path's moving average."""
        if width := self._smoothing:
            area = self._path.antiderivative()
            positions, velocities = (
                (each(times) - each(times - width)) / width for each in (area, self._path)
            )
        else:
            positions, velocities = self._path(times), self._path(times, 1)
        return np.clip(positions, *self._range), velocities
