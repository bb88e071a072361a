"""A robot in the browser's scene."""

from collections.abc import Iterable, Mapping
from typing import Any

from sparse_pose_ros.body.rotations import quaternion_from_matrix
from sparse_pose_ros.scene.robot import TABLE_COLOUR, TABLE_SIZE, RobotModel
from sparse_pose_ros.scene.state import COMMAND_COLOUR, LEVEL_COLOURS
from sparse_pose_ros.sensing.health import Level
from sparse_pose_ros.view.text import rgb

_NAME = "/robot"


class Robot:
    """Its held limbs are coloured, and links that are being sent elsewhere have a ghost there."""

    def __init__(self, scene: Any, model: RobotModel) -> None:
        self.model, self._scene = model, scene
        self._root = scene.add_frame(_NAME, show_axes=False, position=model.place)
        if model.table is not None:
            scene.add_box(f"{_NAME}/table", TABLE_COLOUR, TABLE_SIZE, position=model.table - model.place)
        self._links = [scene.add_frame(f"{_NAME}/link{i}", show_axes=False) for i in range(len(model.links))]
        self._ghosts: dict[int, Any] = {}
        self._parts: list[tuple[int, Any, tuple[int, ...]]] = []
        graph = model.urdf.scene.graph
        for index, piece in enumerate(graph.nodes_geometry):
            name = graph.transforms.parents[piece]
            link, (link_from_piece, geometry) = model.links.index(name), graph.get(piece, name)
            mesh = model.urdf.scene.geometry[geometry].copy().apply_transform(link_from_piece)
            paint = getattr(
                mesh.visual, "material", mesh.visual
            )  # Of a texture, only its base colour is drawn.
            colour = tuple(paint.main_color[:3].tolist())
            look = {"color": colour, "flat_shading": True, "receive_shadow": False}
            part = scene.add_mesh_simple(
                f"{self._links[link].name}/part{index}", mesh.vertices, mesh.faces, **look
            )
            self._parts.append((link, part, colour))
        self._shown: object = None
        self.show({}, {}, ())

    def show(self, positions: Mapping[str, float], command: Mapping[str, float], held: Iterable[str]) -> None:
        """Its joints' positions, where they are being sent, and the names of those that are held."""
        is_held = self.model.moved_by(held)
        if self._shown == (positions, command, is_held):
            return
        self._shown = dict(positions), dict(command), is_held
        actual, sent, apart = self.model.posed(positions, command)
        ghosts = [(self._ghost(link), sent[link]) for link in apart.nonzero()[0].tolist()]
        for frame, place in (*zip(self._links, actual, strict=True), *ghosts):
            frame.wxyz, frame.position = quaternion_from_matrix(place[:3, :3]), place[:3, 3]
        for link, ghost in self._ghosts.items():
            ghost.visible = bool(apart[link])
        for link, part, colour in self._parts:
            part.color = rgb(LEVEL_COLOURS[Level.WARN]) if is_held[link] else colour

    def remove(self) -> None:
        """Take it out of the scene."""
        self._root.remove()

    def _ghost(self, link: int) -> Any:
        """Its meshes are sent to the page only once they are needed."""
        if link not in self._ghosts:
            frame = self._ghosts[link] = self._scene.add_frame(f"{_NAME}/command{link}", show_axes=False)
            look = {"color": COMMAND_COLOUR, "opacity": 0.35, "cast_shadow": False, "receive_shadow": False}
            for index, (own, part, _) in enumerate(self._parts):
                if own == link:
                    self._scene.add_mesh_simple(
                        f"{frame.name}/part{index}", part.vertices, part.faces, **look
                    )
        return self._ghosts[link]
