"""No lurch: a robot's forearm may not turn much further than the wearer's arm has just done."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.solver import Rows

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
