"""A robot from its URDF, standing beside the person."""

import io
import logging
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import quaternion_from_matrix
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.robot.urdf.frames import PLACE, TABLE_HEIGHT, stand
from sparse_pose_ros.robot.urdf.locations import find_mesh

_NAME = "/robot"


class Robot:
    """Draws boxes, cylinders, spheres, and the meshes that are on this machine. A small robot gets a table."""

    def __init__(self, scene: Any, urdf: str) -> None:
        yourdfpy = require("yourdfpy", "view")
        logging.getLogger("yourdfpy").setLevel(logging.ERROR)
        self.missing: list[str] = []
        """Why each mesh that is not drawn was not."""
        try:
            ElementTree.fromstring(urdf)  # yourdfpy would mend broken XML silently.
            self._model = yourdfpy.URDF.load(io.BytesIO(urdf.encode()), filename_handler=self._find)
            pieces = self._model.scene.graph.nodes_geometry
        except Exception as error:  # yourdfpy does not validate, so a bad URDF can fail in any way.
            raise InputError(f"The robot's URDF cannot be read: {type(error).__name__}: {error}") from error
        if not pieces:
            raise InputError(
                " ".join(["The robot's URDF has no shapes that can be drawn.", *self.missing[:1]])
            )

        height, on_table = stand(*self._model.scene.bounds[:, 2])
        self._root = scene.add_frame(_NAME, show_axes=False, position=np.add(PLACE, (0, 0, height)))
        if on_table:
            middle = (0.3, 0.0, TABLE_HEIGHT / 2 - height)
            scene.add_box(f"{_NAME}/table", (200, 200, 205), (0.9, 0.8, TABLE_HEIGHT), position=middle)
        self._links: dict[str, Any] = {}
        graph = self._model.scene.graph
        for index, piece in enumerate(pieces):
            link = graph.transforms.parents[piece]
            if link not in self._links:
                self._links[link] = scene.add_frame(f"{_NAME}/link{len(self._links)}", show_axes=False)
            link_from_piece, geometry = graph.get(piece, link)
            mesh = self._model.scene.geometry[geometry].copy().apply_transform(link_from_piece)
            paint = getattr(
                mesh.visual, "material", mesh.visual
            )  # A texture is not drawn, only its base colour.
            scene.add_mesh_simple(
                f"{self._links[link].name}/part{index}",
                mesh.vertices,
                mesh.faces,
                color=tuple(paint.main_color[:3].tolist()),
                flat_shading=True,
                receive_shadow=False,
            )
        self._place_links()

    def move(self, positions: Mapping[str, float]) -> None:
        """Set joints by name. Names that the robot lacks and values that are not finite are ignored."""
        known = self._model.actuated_joint_names
        usable = {name: value for name, value in positions.items() if name in known and np.isfinite(value)}
        if usable:
            self._model.update_cfg(usable)
            self._place_links()

    def remove(self) -> None:
        """Take it out of the scene."""
        self._root.remove()

    def _find(self, fname: str) -> str:
        """A mesh's path, or an empty one. yourdfpy names the argument."""
        try:
            return str(find_mesh(fname, None))
        except InputError as error:
            self.missing.append(str(error))
            return ""

    def _place_links(self) -> None:
        transforms = np.array([self._model.get_transform(link) for link in self._links])
        quaternions = quaternion_from_matrix(transforms[:, :3, :3])
        for frame, quaternion, transform in zip(self._links.values(), quaternions, transforms, strict=True):
            frame.wxyz, frame.position = quaternion, transform[:3, 3]
