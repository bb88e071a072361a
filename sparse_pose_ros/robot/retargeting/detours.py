"""Freeing a limb that has wound itself against its joint limits.

Three joints can give a bone its orientation in two ways. An arm that circles past their singularity changes to the
other way, and soon meets a limit. Small steps never lead back, so a better posture is searched for on the side.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.postures import improve_posture
from sparse_pose_ros.robot.retargeting.tasks import Task, Vectors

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
