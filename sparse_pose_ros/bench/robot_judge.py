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
    """A link is its collision shapes or, if it has none, its visual ones.

    Two shapes collide if their surfaces touch at all. Pairs whose convex hulls touch in the posture `at_rest` are left
    out, as are those of links with no more than one joint between them. Positions are (T, M), of the joints in `names`.
    """

    def __init__(self, urdf: str, packages: Path, names: list[str], at_rest: Array) -> None:
        yourdfpy, self._fcl = require("yourdfpy", "robot-bench"), require("fcl", "robot-bench")
        logging.getLogger("yourdfpy").setLevel(logging.ERROR)
        self._model = yourdfpy.URDF.load(io.BytesIO(urdf.encode()), load_meshes=False)
        self._names, self._packages = names, packages
        self._carrier = {joint.child: joint for joint in self._model.robot.joints}
        meshes = [
            (link.name, self._mesh(shape))
            for link in self._model.robot.links
            for shape in link.collisions or link.visuals
        ]
        hulls = [(link, mesh.convex_hull) for link, mesh in meshes]
        self._links, self._corners = (
            [link for link, _ in hulls],
            [np.array(hull.vertices) for _, hull in hulls],
        )
        self._surfaces = [self._surface(mesh) for _, mesh in meshes]
        self._middles = np.array([hull.bounds.mean(axis=0) for _, hull in hulls])
        self._halves = np.array([hull.extents / 2 for _, hull in hulls])
        self._solids = [self._solid(hull) for _, hull in hulls]
        joints = [self._moving_joints(link) for link in self._links]
        pairs = [(a, b) for a, b in combinations(range(len(hulls)), 2) if len(joints[a] ^ joints[b]) > 1]
        self._pairs = np.array(pairs)
        touching = {pair for _, pair in self._contacts(at_rest[None], [self._solids])}
        self._pairs = np.array([pair for pair in pairs if pair not in touching])

    def frames(self, positions: Array, link: str) -> Array:
        """(T, 4, 4) root_from_link."""
        return self._frames(positions, link, {})

    def collisions(self, positions: Array) -> list[tuple[int, str, str]]:
        """Each row in which two links collide, with their names."""
        return [
            (row, self._links[a], self._links[b])
            for row, (a, b) in self._contacts(positions, [self._solids, self._surfaces])
        ]

    def lowest(self, positions: Array, world_from_root: Array) -> Array:
        """(T,) the height of the robot's lowest point, with its root link at (T, 4, 4)."""
        known: dict[str, Array] = {}
        ups = [(world_from_root @ self._frames(positions, link, known))[:, 2] for link in self._links]
        return np.min(
            [(up[:, :3] @ own.T).min(axis=1) + up[:, 3] for up, own in zip(ups, self._corners, strict=True)],
            axis=0,
        )

    def limits(self) -> Array:
        """(M, 3) each joint's lower, upper and velocity limit."""
        limits = [self._model.joint_map[name].limit for name in self._names]
        return np.array([(limit.lower, limit.upper, limit.velocity) for limit in limits])

    def _contacts(self, positions: Array, models: list[list[Any]]) -> list[tuple[int, tuple[int, int]]]:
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
                self._solids[each].setTransform(
                    place := self._fcl.Transform(turns[row, each], shifts[row, each])
                )
                self._surfaces[each].setTransform(place)
            if all(self._fcl.collide(each[a], each[b]) for each in models):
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

    def _mesh(self, shape: Any) -> Any:
        trimesh, geometry = require("trimesh", "robot"), shape.geometry
        if geometry.mesh:
            path = self._packages / geometry.mesh.filename.removeprefix("package://").lstrip("/")
            mesh = trimesh.load(path, force="mesh", process=False)
            mesh.vertices = mesh.vertices * (1.0 if geometry.mesh.scale is None else geometry.mesh.scale)
        elif geometry.box:
            mesh = trimesh.creation.box(geometry.box.size)
        elif geometry.cylinder:
            mesh = trimesh.creation.cylinder(geometry.cylinder.radius, geometry.cylinder.length)
        else:
            mesh = trimesh.creation.icosphere(2, geometry.sphere.radius)
        return mesh.apply_transform(np.eye(4) if shape.origin is None else shape.origin)

    def _surface(self, mesh: Any) -> Any:
        model = self._fcl.BVHModel()
        model.beginModel(len(mesh.vertices), len(mesh.faces))
        model.addSubModel(np.array(mesh.vertices), np.array(mesh.faces))
        model.endModel()
        return self._fcl.CollisionObject(model)

    def _solid(self, hull: Any) -> Any:
        faces = np.column_stack([np.full(len(hull.faces), 3), hull.faces]).ravel()
        return self._fcl.CollisionObject(self._fcl.Convex(np.array(hull.vertices), len(hull.faces), faces))
