"""Where a robot's links are, and how its joints move them. All is in the frame of the root link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.errors import require
from sparse_pose_ros.robot.description.hulls import Hull
from sparse_pose_ros.robot.description.model import Coupling, compile_model, model_xml
from sparse_pose_ros.robot.description.urdf import Description

_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).swapaxes(1, 2)
"""(3, 3, 3): the cross product a × p is p · (_CROSS · a)."""


class Point(NamedTuple):
    """A point that is fixed to a link."""

    link: int
    offset: Array = np.zeros(3)


class Kinematics:
    """A robot in the posture last given to `place`. A posture is (N,), for the free joints in `names`."""

    def __init__(self, description: Description, hulls: Sequence[Hull]) -> None:
        self.mujoco = require("mujoco", "robot")
        self.description, self.hulls = description, list(hulls)
        self.margins: dict[tuple[int, int], float] = {}
        """For hulls that pass close by each other within a joint's range, the greatest margin that lets them.
        It is negative where a shell slides over another."""
        self.unwatched = np.zeros((len(hulls), len(hulls)), dtype=bool)
        """(H, H), above the diagonal: the hulls that overlap by design."""
        self.coupling = Coupling(description)
        self.names = self.coupling.free
        self.model = compile_model(model_xml(description, hulls))
        self.data = self.mujoco.MjData(self.model)
        self.origins: Array = self.data.xpos[1:]
        """(L, 3) of each link."""
        self.rotations: Array = self.data.xmat[1:].reshape(-1, 3, 3)
        """(L, 3, 3) root_from_link."""
        self.geoms = np.array([self.model.geom(f"hull {index}").id for index in range(len(hulls))], dtype=int)
        """(H,) each hull's number in the model."""
        self.radii: Array = self.model.geom_rbound[self.geoms]
        """(H,) of a ball around each hull's centre that holds it."""
        paths = [description.path(link) for link in range(len(description.links))]
        self.carried = np.array(
            [[link in path for link in self.coupling.links] for path in paths], dtype=float
        )
        """(L, M) 1 where a link is moved by a movable joint."""
        self._slides = np.array([joint.kind == "prismatic" for joint in self.coupling.joints], dtype=bool)
        self.turned_by = self.carried * ~self._slides
        """(L, M) the same for hinges alone."""
        self.zero = np.clip(0.0, *self.coupling.ranges().T)
        """The posture nearest to all zeros."""
        self.span = np.clip(self.coupling.ranges().T, self.zero - np.pi, self.zero + np.pi)
        """(2, N) the lower and the upper end of each joint's range, within half a turn of `zero`."""
        self.place(self.zero)

    def place(self, posture: Array) -> None:
        """Move all links."""
        self.data.qpos[:] = self.coupling.movable(posture)
        self.mujoco.mj_kinematics(self.model, self.data)

    def where(self, links: Array | int, offsets: Array) -> Array:
        """(..., 3) the points at `offsets` in these links."""
        return self.origins[links] + rotate(self.rotations[links], offsets)

    def axis(self, link: int) -> Array:
        """(3,) that of the movable joint which carries this link."""
        return self.data.xaxis[self.coupling.links.index(link)].copy()

    def jacobian(self, links: Array, points: Array) -> Array:
        """(P, 3, N) the derivative by the posture of `points` (P, 3), each fixed to one of `links`."""
        axes, anchors = self.data.xaxis.T, self.data.xanchor.T
        turning = _CROSS @ (axes * ~self._slides)  # A hinge moves a point by axis × (point − anchor).
        at_origin = axes * self._slides - (anchors[:, None] * turning).sum(axis=0)
        motion = (points @ turning.reshape(3, -1)).reshape(len(points), *axes.shape) + at_origin
        return (motion * self.carried[links, None]) @ self.coupling.matrix

    def distances(self, pairs: Array, limit: float) -> tuple[Array, Array]:
        """For pairs of hulls (P, 2): signed distances (P,), none above `limit`, and the nearest points (P, 2, 3)."""
        points, limit, distance = np.zeros((len(pairs), 6)), min(limit, 10.0), self.mujoco.mj_geomDistance
        distances = [
            distance(self.model, self.data, a, b, limit, out)
            for (a, b), out in zip(self.geoms[pairs].tolist(), points, strict=True)
        ]
        return np.array(distances), points.reshape(-1, 2, 3)

    def below(self, link: int) -> list[int]:
        """This link and all that hang from it."""
        return [each for each in range(len(self.origins)) if link in self.description.path(each)]

    def extent(self, link: int) -> Array:
        """(K, 3) the origins and the hulls' corners of this link and all that hang from it."""
        links = self.below(link)
        corners = [self.where(hull.link, hull.corners) for hull in self.hulls if hull.link in links]
        return np.concatenate([self.origins[links], *corners])

    def centre(self, link: int) -> Point:
        """The middle of `extent`."""
        local = (self.extent(link) - self.origins[link]) @ self.rotations[link]
        return Point(link, (local.min(axis=0) + local.max(axis=0)) / 2)
