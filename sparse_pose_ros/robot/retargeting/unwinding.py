"""Freeing a limb that has wound itself against its joint limits, without a lurch.

Three joints can give a bone its orientation in two ways. An arm that circles past their singularity changes to the
other way, and soon meets a limit. Small steps never lead back, so a better posture is searched for on the side.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.solver import Rows
from sparse_pose_ros.robot.retargeting.tasks import Task, Vectors, improve_posture

_WINDOW_S = 0.31
_AT_ONCE_RAD, _IN_THE_WINDOW_RAD = np.radians([8.0, 21.0])
"""By how much the robot may outdo the wearer. Between the two, it grows with the time."""
_WATCHED_RAD = np.radians(20.0)


class TurnLimit:
    """For the A links that the robot's elbows turn."""

    def __init__(self, robot: Kinematics, elbows: list[int]) -> None:
        self._robot, self._elbows = robot, np.array(elbows)
        self.forget()

    def forget(self) -> None:
        """Start without a past."""
        self._ages, self._past = np.empty(0), np.empty((0, len(self._elbows), 3, 3, 3))

    def rows(self, bones: Array, following: Array, dt: float) -> Rows:
        """Inequalities on the next step from the robot's posture, for the arms (A,) that have finished their ramp.

        `bones` (A, 2, 3, 3) are the wearer's upper arms and forearms, as of that step's end.
        """
        robot, kept = self._robot, self._ages < _WINDOW_S
        now = np.concatenate([robot.rotations[self._elbows, None], bones], axis=1)
        past, ages = self._past[kept], self._ages[kept]
        if len(past):  # The robot's last step has ended where it is now.
            past[-1, :, 0] = now[:, 0]
            past[:, ~following] = now[~following]
        self._past, self._ages = np.concatenate([past, now[None]]), np.append(ages + dt, dt)
        if not len(past):
            return Rows(np.empty((0, len(robot.names))), np.empty(0))
        turns = np.arccos(np.clip(((past * now).sum(axis=(3, 4)) - 1) / 2, -1, 1))
        allowed = _AT_ONCE_RAD + (_IN_THE_WINDOW_RAD - _AT_ONCE_RAD) * np.minimum(ages / _WINDOW_S, 1)
        room = allowed[:, None] + turns[..., 1:].max(axis=2) - turns[..., 0]
        room[turns[..., 0] < 0.02] = np.inf  # Such a turn has no axis to speak of.
        tightest, arms = room.argmin(axis=0), np.flatnonzero(following & (room.min(axis=0) < _WATCHED_RAD))
        if not len(arms):
            return Rows(np.empty((0, len(robot.names))), np.empty(0))
        turn = now[arms, 0] @ inverse(past[tightest[arms], arms, 0])
        axes = (turn - inverse(turn))[:, (2, 0, 1), (1, 2, 0)]
        axes /= np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12
        speeds = (axes @ robot.data.xaxis.T * robot.turned_by[self._elbows[arms]]) @ robot.coupling.matrix
        return Rows(-speeds, -np.maximum(room[tightest[arms], arms], 0.0))


_STUCK, _AT_LIMIT = 0.15, 0.02
"""Radians: a limb's weighted error, and a joint's distance from its limit."""
_SETTLED, _GIVEN_UP = 5, 15
"""Steps, each of which makes one iteration of a search. A detour that gets no nearer is given up as soon."""
_ELSEWHERE, _ARRIVED = 1.5, 0.4
"""Radians by which some joint differs in a posture that is worth a detour, and at its end."""


class Detour:
    """For the limb that has these of the robot's free joints, and these of the goal's tasks."""

    def __init__(self, robot: Kinematics, rest: Array, joints: list[int], tasks: dict[int, Task]) -> None:
        self._robot, self._rest, self.joints = robot, rest, joints
        self._tasks, self._vectors = list(tasks), Vectors(list(tasks.values()))
        self.stop()

    def stop(self) -> None:
        """End any search or detour."""
        self.destination: Array | None = None
        """Where the limb's joints should go for now, whatever the tasks say."""
        self._candidate, self._iterations = self._rest[self.joints], 0
        self._nearest, self._blocked = np.inf, 0

    def update(self, posture: Array, aims: Array, weights: Array, errors: Array) -> None:
        """Take one step's posture, and all tasks' aims, weights and errors. This may move the robot's links."""
        own, weights = posture[self.joints], weights[self._tasks]
        error = float(np.linalg.norm(weights * errors[self._tasks]))
        if self.destination is None and not (error > _STUCK and self._is_at_a_limit(own)):
            self.stop()
            return
        trial = posture.copy()
        trial[self.joints] = self._candidate
        preferred = trial.copy()
        preferred[self.joints] = self._rest[self.joints]
        cost, step = improve_posture(
            self._robot, self._vectors, aims[self._tasks], weights, self.joints, trial, preferred
        )
        self._candidate, self._iterations = self._candidate + step, self._iterations + 1
        distance = np.abs(self._candidate - own).max()
        if self.destination is not None:
            self.destination = self._candidate
            self._nearest, self._blocked = (
                min(distance, self._nearest),
                (self._blocked + 1) * (distance >= self._nearest),
            )
            if distance < _ARRIVED or self._blocked > _GIVEN_UP or not weights.any():
                self.stop()
        elif self._iterations >= _SETTLED and distance > _ELSEWHERE and np.sqrt(cost) < 0.7 * error:
            self.destination = self._candidate
        elif self._iterations >= _GIVEN_UP:
            self.stop()

    def _is_at_a_limit(self, own: Array) -> bool:
        return bool((np.abs(self._robot.span[:, self.joints] - own) < _AT_LIMIT).any())
