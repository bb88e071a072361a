"""Keeping a robot's links apart: inequalities that let two hulls approach only as fast as they can stop."""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import stoppable
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.solver import Rows

LEVER_M = 0.1
"""Metres. A hull is counted on to brake as a point this far from a joint's axis does."""
_FARTHEST_M = 0.15
"""Metres beyond their margin at which two hulls begin to be watched."""
_RETREAT_RAD_PER_S = 0.3
"""rad/s at which hulls that are within their margin are parted."""
TOUCHING = 1e-3
_NEAR_JOINTS = 3
"""Links with at most this many joints between them are near: those of one hip, shoulder, waist or wrist."""
_VIOLATED_SHARE = 0.5
"""The share of their margin within which two hulls count as too close."""


def hull_pairs(robot: Kinematics, driven: Sequence[int], only_near: bool = False) -> Array:
    """(P, 2) the hulls that these joints move against each other, but for neighbours and the maker's exclusions."""
    links, names = np.array([hull.link for hull in robot.hulls], dtype=int), robot.description.links
    between = robot.carried[:, None] != robot.carried
    moves, count = np.abs(robot.coupling.matrix[:, driven]).sum(axis=1) > 0, between.sum(axis=2)
    watched = (count > 1) & between[..., moves].any(axis=2)
    index = {link.name: i for i, link in enumerate(names)}
    for a, b in (
        map(index.get, pair) for pair in robot.description.exclusions if len(pair & index.keys()) == 2
    ):
        watched[a, b] = watched[b, a] = False
    near, against = (
        (count <= _NEAR_JOINTS)[links][:, links],
        np.array([hull.against for hull in robot.hulls], str),
    )
    suits = np.where(near, against != "far", (against != "near") & (not only_near))
    return np.argwhere(np.triu(watched[links][:, links] & suits & suits.T & ~robot.unwatched))


class Clearance:
    """Watches every two hulls that the `driven` joints can bring together.

    Left out are those that touch in all of the `usual` postures. Those that are close even there, or that pass close
    by each other within a joint's range, get a smaller margin.
    """

    def __init__(self, robot: Kinematics, driven: list[int], usual: Sequence[Array], margin: float) -> None:
        self._robot, self._driven = robot, driven
        self._links = np.array([hull.link for hull in robot.hulls], dtype=int)
        self._pairs = pairs = hull_pairs(robot, driven)
        apart = np.zeros(len(pairs))
        for posture in usual:
            robot.place(posture)
            apart = np.maximum(apart, robot.distances(pairs, 2 * margin)[0])
        passing = np.array([robot.margins.get((a, b), np.inf) for a, b in pairs.tolist()])
        self._pairs, self._margins = (
            pairs[apart > TOUCHING],
            np.minimum(np.minimum(apart / 2, passing), margin)[apart > TOUCHING],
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
        distances = self._robot.distances(self._pairs, 2 * self._margins.max(initial=0))[0]
        return float((distances - self._margins).min(initial=np.inf))

    def rows(self, acceleration: float, dt: float) -> Rows:
        """The inequalities for the next step from the robot's present posture."""
        closing = self._closing()
        self._at_least -= closing

        # Only a pair that could have to brake in this step is measured.
        deceleration = LEVER_M * acceleration
        speed = np.maximum(closing, 0.0) / dt + 2 * deceleration * dt
        watched = self._margins + np.minimum(speed * dt + speed**2 / (2 * deceleration), _FARTHEST_M)
        due = np.flatnonzero(self._at_least < watched)
        distances, ends = self._robot.distances(self._pairs[due], np.inf)
        self._at_least[due] = distances
        self._normals[due] = (ends[:, 1] - ends[:, 0]) / np.where(distances == 0, np.inf, distances)[:, None]
        near = distances < watched[due]
        pairs, distances, ends = due[near], distances[near], ends[near]

        jacobians = self._robot.jacobian(self._links[self._pairs[pairs]].ravel(), ends.reshape(-1, 3))
        parting = (jacobians[1::2] - jacobians[0::2])[:, :, self._driven]
        matrix = np.einsum("pi,pin->pn", self._normals[pairs], parting)
        gaps, levers = distances - self._margins[pairs], np.linalg.norm(matrix, axis=1)
        violated = pairs[gaps < -np.maximum(_VIOLATED_SHARE * self._margins[pairs], 2 * TOUCHING)]
        self.too_close = [(a, b) for a, b in self._links[self._pairs[violated]].tolist()]
        retreat = np.minimum(-gaps / 2, _RETREAT_RAD_PER_S * levers * dt)
        least = np.where(gaps < 0, retreat, -stoppable(gaps, deceleration, dt))
        return Rows(matrix[levers > 1e-4], least[levers > 1e-4])

    def _closing(self) -> Array:
        """The most by which each pair can have closed in along its normal since the last call."""
        centres, turns = self._placements()
        shifts = centres - self._centres
        sweeps = self._robot.radii * np.linalg.norm(turns - self._turns, axis=1) / np.sqrt(2)
        self._centres, self._turns = centres, turns
        first, second = self._pairs.T
        return (
            np.einsum("pi,pi->p", self._normals, shifts[first] - shifts[second])
            + sweeps[first]
            + sweeps[second]
        )

    def _placements(self) -> tuple[Array, Array]:
        return self._robot.data.geom_xpos[self._robot.geoms], self._robot.data.geom_xmat[self._robot.geoms]
