"""A robot's looks and its links' places, from its URDF. It stands beside the wearer."""

import io
import logging
from collections.abc import Iterable, Mapping
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.robot.description.frames import PLACE, TABLE_HEIGHT, stand
from sparse_pose_ros.robot.description.locations import find_mesh

TABLE_SIZE, TABLE_COLOUR = (0.9, 0.8, TABLE_HEIGHT), (0.78, 0.78, 0.8)
_VISIBLE_M, _LINK_M = 0.01, 0.2
"""A link counts as elsewhere if a point this second distance from its origin has moved by the first."""


class RobotModel:
    """Boxes, cylinders, spheres, and the meshes that are on this machine. A small robot gets a table."""

    def __init__(self, urdf: str) -> None:
        yourdfpy = require("yourdfpy", "view")
        logging.getLogger("yourdfpy").setLevel(logging.ERROR)
        self.missing: list[str] = []
        """Why each mesh that is not drawn was not."""
        self.mesh_paths: dict[str, str] = {}
        """Of those that were found, by their names in the URDF."""
        try:
            ElementTree.fromstring(urdf)  # yourdfpy would mend broken XML silently.
            self.urdf = yourdfpy.URDF.load(io.BytesIO(urdf.encode()), filename_handler=self._find)
            pieces = self.urdf.scene.graph.nodes_geometry
        except Exception as error:  # yourdfpy does not validate, so a bad URDF can fail in any way.
            raise InputError(f"The robot's URDF cannot be read: {type(error).__name__}: {error}") from error
        if not pieces:
            raise InputError(
                " ".join(["The robot's URDF has no shapes that can be drawn.", *self.missing[:1]])
            )
        self.links = [link.name for link in self.urdf.robot.links if link.visuals]
        """The L links that have shapes."""
        height, on_table = stand(*self.urdf.scene.bounds[:, 2])
        self.place = np.add(PLACE, (0, 0, height))
        """(3,) of its root link, from the point on the floor that the camera follows."""
        self.table = np.add(PLACE, (0.3, 0, TABLE_HEIGHT / 2)) if on_table else None
        """(3,) its table's middle, from the same point."""
        self.materials = {material.name: material for material in self.urdf.robot.materials}
        self._joint_above = {joint.child: joint for joint in self.urdf.robot.joints}

    def posed(
        self, positions: Mapping[str, float], command: Mapping[str, float]
    ) -> tuple[Array, Array, Array]:
        """The links (L, 4, 4) where they are and where they are being sent, and (L,) whether that differs visibly."""
        sent = self._root_from_links({**positions, **command}) if command else None
        actual = self._root_from_links(positions)
        sent = actual if sent is None else sent
        gaps = np.abs(sent - actual)[:, :3] * (_LINK_M, _LINK_M, _LINK_M, 1)
        return actual, sent, gaps.max(axis=(1, 2)) > _VISIBLE_M

    def moved_by(self, joints: Iterable[str]) -> list[bool]:
        """For each link, whether the nearest movable joint above it is one of these."""
        names, moved = set(joints), []
        for link in self.links:
            joint = self._joint_above.get(link)
            while joint and joint.type == "fixed":
                joint = self._joint_above.get(joint.parent)
            moved.append(joint is not None and joint.name in names)
        return moved

    def _root_from_links(self, positions: Mapping[str, float]) -> Array:
        """(L, 4, 4) at these positions. A joint without a finite one stays as it was."""
        known = self.urdf.actuated_joint_names
        if usable := {
            name: value for name, value in positions.items() if name in known and np.isfinite(value)
        }:
            self.urdf.update_cfg(usable)
        return np.array([self.urdf.get_transform(link) for link in self.links])

    def _find(self, fname: str) -> str:
        """A mesh's path, or an empty one. yourdfpy names the argument."""
        try:
            self.mesh_paths[fname] = str(find_mesh(fname, None).absolute())
        except InputError as error:
            self.missing.append(str(error))
        return self.mesh_paths.get(fname, "")
