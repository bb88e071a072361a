"""Keeping a robot's links apart: inequalities that let two hulls approach only as fast as they can stop."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import stoppable
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.solver import Rows

LEVER = 0.1
"""Metres. A hull is counted on to brake as a point this far from a joint's axis does."""
_FARTHEST = 0.15
"""Metres beyond their margin at which two hulls begin to be watched."""
_RETREAT = 0.3
"""rad/s at which hulls that are within their margin are parted."""
_TOUCHING = 1e-3
_VIOLATED_SHARE = 0.5
"""The share of their margin within which two hulls count as too close."""


class Clearance:
    """Watches every two hulls that the `driven` joints can bring together.

    Left out are neighbours across one joint, and those that touch in all of the `usual` postures. Those that are
    close even there get a smaller margin.
    """

    def __init__(self, robot: Kinematics, driven: list[int], usual: Sequence[Array], margin: float) -> None:
        self._robot, self._driven = robot, driven
        self._links = np.array([hull.link for hull in robot.hulls], dtype=int)
        self._geoms = np.array(
            [robot.model.geom(f"hull {index}").id for index in range(len(robot.hulls))], int
        )
        self._radii = robot.model.geom_rbound[self._geoms]
        moves = np.abs(robot.coupling.matrix[:, driven]).sum(axis=1) > 0
        carried = robot.carried[self._links]
        pairs = [
            (a, b)
            for a, b in combinations(range(len(self._links)), 2)
            if (between := carried[a] != carried[b]).sum() > 1 and moves[between].any()
        ]
        self._pairs = np.array(pairs, dtype=int).reshape(-1, 2)
        apart = np.zeros(len(pairs))
        for posture in usual:
            robot.place(posture)
            apart = np.maximum(apart, self._measure(np.arange(len(pairs)), 2 * margin)[0])
        self._pairs, self._margins = (
            self._pairs[apart > _TOUCHING],
            np.minimum(margin, apart[apart > _TOUCHING] / 2),
        )
        self._at_least, self._normals = np.zeros(len(self._pairs)), np.zeros((len(self._pairs), 3))
        """Each pair is known to be at least this far apart along this direction, from its first to its second."""
        self._centres, self._turns = self._placements()
        self.too_close: list[tuple[int, int]] = []
        """The pairs of links that the last `rows` found well within their margin."""

    def pairs(self) -> set[tuple[int, int]]:
        """The hulls that are watched, each pair in rising order."""
        return {(a, b) for a, b in self._pairs.tolist()}

    def gap(self) -> float:
        """Metres by which the closest pair is outside its margin, up to that margin; negative within it."""
        distances = self._measure(np.arange(len(self._pairs)), 2 * self._margins.max(initial=0))[0]
        return float((distances - self._margins).min(initial=np.inf))

    def rows(self, acceleration: float, dt: float) -> Rows:
        """The inequalities for the next step from the robot's present posture."""
        closing = self._closing()
        self._at_least -= closing

        # Only a pair that could have to brake in this step is measured.
        deceleration = LEVER * acceleration
        speed = np.maximum(closing, 0.0) / dt + 2 * deceleration * dt
        watched = self._margins + np.minimum(speed * dt + speed**2 / (2 * deceleration), _FARTHEST)
        due = np.flatnonzero(self._at_least < watched)
        distances, ends = self._measure(due, np.inf)
        self._at_least[due] = distances
        self._normals[due] = (ends[:, 1] - ends[:, 0]) / np.where(distances == 0, np.inf, distances)[:, None]
        near = distances < watched[due]
        pairs, distances, ends = due[near], distances[near], ends[near]

        jacobians = self._robot.jacobian(self._links[self._pairs[pairs]].ravel(), ends.reshape(-1, 3))
        parting = (jacobians[1::2] - jacobians[0::2])[:, :, self._driven]
        matrix = np.einsum("pi,pin->pn", self._normals[pairs], parting)
        gaps, levers = distances - self._margins[pairs], np.linalg.norm(matrix, axis=1)
        violated = pairs[distances < _VIOLATED_SHARE * self._margins[pairs]]
        self.too_close = [(a, b) for a, b in self._links[self._pairs[violated]].tolist()]
        retreat = np.minimum(-gaps / 2, _RETREAT * levers * dt)
        least = np.where(gaps < 0, retreat, -stoppable(gaps, deceleration, dt))
        return Rows(matrix[levers > 1e-4], least[levers > 1e-4])

    def _closing(self) -> Array:
        """The most by which each pair can have closed in along its normal since the last call."""
        centres, turns = self._placements()
        shifts = centres - self._centres
        sweeps = self._radii * np.linalg.norm(turns - self._turns, axis=1) / np.sqrt(2)
        self._centres, self._turns = centres, turns
        first, second = self._pairs.T
        return (
            np.einsum("pi,pi->p", self._normals, shifts[first] - shifts[second])
            + sweeps[first]
            + sweeps[second]
        )

    def _placements(self) -> tuple[Array, Array]:
        return self._robot.data.geom_xpos[self._geoms], self._robot.data.geom_xmat[self._geoms]

    def _measure(self, pairs: Array, limit: float) -> tuple[Array, Array]:
        """Signed distances (P,), none above `limit`, and the nearest point of each hull (P, 2, 3)."""
        robot, ends = self._robot, np.zeros((len(pairs), 6))
        distance, limit = robot.mujoco.mj_geomDistance, min(limit, 10.0)
        distances = [
            distance(robot.model, robot.data, a, b, limit, out)
            for (a, b), out in zip(self._geoms[self._pairs[pairs]].tolist(), ends, strict=True)
        ]
        return np.array(distances), ends.reshape(-1, 2, 3)
