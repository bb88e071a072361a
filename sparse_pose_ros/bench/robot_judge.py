"""Judges a robot's motion by other code than made it: yourdfpy reads the URDF, and FCL finds the collisions."""

import io
import logging
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import require


class Judge:
    """A link is the convex hulls of its collision shapes or, if it has none, of its visual ones.

    Two hulls collide if they touch at all. Pairs that touch in the posture `at_rest` are left out, as are those
    of links with no more than one joint between them. Positions are (T, M), of the joints in `names`.
    """

    def __init__(self, urdf: str, packages: Path, names: list[str], at_rest: Array) -> None:
        yourdfpy, self._fcl = require("yourdfpy", "robot-bench"), require("fcl", "robot-bench")
        logging.getLogger("yourdfpy").setLevel(logging.ERROR)
        self._model = yourdfpy.URDF.load(io.BytesIO(urdf.encode()), load_meshes=False)
        self._names, self._packages = names, packages
        self._carrier = {joint.child: joint for joint in self._model.robot.joints}
        hulls = [
            (link.name, self._hull(shape))
            for link in self._model.robot.links
            for shape in link.collisions or link.visuals
        ]
        self._links = [link for link, _ in hulls]
        self._middles = np.array([hull.bounds.mean(axis=0) for _, hull in hulls])
        self._halves = np.array([hull.extents / 2 for _, hull in hulls])
        self._solids = [self._solid(hull) for _, hull in hulls]
        joints = [self._moving_joints(link) for link in self._links]
        pairs = [(a, b) for a, b in combinations(range(len(hulls)), 2) if len(joints[a] ^ joints[b]) > 1]
        self._pairs = np.array(pairs)
        touching = {pair for _, pair in self._contacts(at_rest[None])}
        self._pairs = np.array([pair for pair in pairs if pair not in touching])

    def frames(self, positions: Array, link: str) -> Array:
        """(T, 4, 4) root_from_link."""
        return self._frames(positions, link, {})

    def collisions(self, positions: Array) -> list[tuple[int, str, str]]:
        """Each row in which two links collide, with their names."""
        return [(row, self._links[a], self._links[b]) for row, (a, b) in self._contacts(positions)]

    def limits(self) -> Array:
        """(M, 3) each joint's lower, upper and velocity limit."""
        limits = [self._model.joint_map[name].limit for name in self._names]
        return np.array([(limit.lower, limit.upper, limit.velocity) for limit in limits])

    def _contacts(self, positions: Array) -> list[tuple[int, tuple[int, int]]]:
        known: dict[str, Array] = {}
        frames = np.stack([self._frames(positions, link, known) for link in self._links], axis=1)
        turns, shifts = frames[..., :3, :3], frames[..., :3, 3]
        middles = np.einsum("thij,hj->thi", turns, self._middles) + shifts
        halves = np.einsum("thij,hj->thi", np.abs(turns), self._halves)
        first, second = self._pairs.T
        boxes_overlap = (
            np.abs(middles[:, first] - middles[:, second]) <= halves[:, first] + halves[:, second]
        ).all(axis=2)
        contacts = []
        for row, index in zip(*np.nonzero(boxes_overlap), strict=True):
            a, b = self._pairs[index].tolist()
            for each in (a, b):
                self._solids[each].setTransform(self._fcl.Transform(turns[row, each], shifts[row, each]))
            if self._fcl.collide(self._solids[a], self._solids[b]):
                contacts.append((int(row), (a, b)))
        return contacts

    def _frames(self, positions: Array, link: str, known: dict[str, Array]) -> Array:
        if link not in known:
            known[link] = np.tile(np.eye(4), (len(positions), 1, 1))
            if joint := self._carrier.get(link):
                motion = known[link]
                if joint.type != "fixed":
                    travel = positions[:, self._names.index(joint.name), None] * joint.axis
                    if joint.type == "prismatic":
                        motion[:, :3, 3] = travel
                    else:
                        motion[:, :3, :3] = Rotation.from_rotvec(travel).as_matrix()
                origin = np.eye(4) if joint.origin is None else joint.origin
                known[link] = self._frames(positions, joint.parent, known) @ origin @ motion
        return known[link]

    def _moving_joints(self, link: str) -> set[str]:
        if (joint := self._carrier.get(link)) is None:
            return set()
        return self._moving_joints(joint.parent) | (set() if joint.type == "fixed" else {joint.name})

    def _hull(self, shape: Any) -> Any:
        trimesh, geometry = require("trimesh", "robot"), shape.geometry
        if geometry.mesh:
            path = self._packages / geometry.mesh.filename.removeprefix("package://").lstrip("/")
            scale = 1.0 if geometry.mesh.scale is None else geometry.mesh.scale
            points = trimesh.load(path, force="mesh", process=False).vertices * scale
        elif geometry.box:
            points = trimesh.creation.box(geometry.box.size).vertices
        elif geometry.cylinder:
            points = trimesh.creation.cylinder(geometry.cylinder.radius, geometry.cylinder.length).vertices
        else:
            points = trimesh.creation.icosphere(2, geometry.sphere.radius).vertices
        origin = np.eye(4) if shape.origin is None else shape.origin
        return trimesh.convex.convex_hull(trimesh.transform_points(points, origin))

    def _solid(self, hull: Any) -> Any:
        faces = np.column_stack([np.full(len(hull.faces), 3), hull.faces]).ravel()
        return self._fcl.CollisionObject(self._fcl.Convex(np.array(hull.vertices), len(hull.faces), faces))
