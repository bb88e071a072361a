"""A posed body in the scene: solid with its uncertainty, or as a ghost."""

import time
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from sparse_pose_ros.body.pose import Pose, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, about_axis, quaternion_from_matrix
from sparse_pose_ros.body.shapes import COLOURS, Part, body_parts, on_the_skin, relative_size
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    JOINTS,
    PARENTS,
    bone_offsets,
    global_from_local,
    joint_positions,
    still_pose,
)
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.body.uncertainty_shapes import (
    OPACITY,
    REGION_COLOUR,
    WRISTS,
    Cones,
    uncertainty_cones,
    unit_cone,
    wrist_regions,
)
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.view.text import rgb

_LATITUDE, _LONGITUDE = np.meshgrid(np.radians(np.arange(-75, 90, 15)), np.radians(np.arange(0, 360, 15)))
_RINGS = [np.sin(_LATITUDE), np.cos(_LATITUDE) * np.cos(_LONGITUDE), np.cos(_LATITUDE) * np.sin(_LONGITUDE)]
_BALL = np.vstack([np.stack(_RINGS, axis=-1).reshape(-1, 3), (1, 0, 0), (-1, 0, 0)])


def skin(part: Part, thickness: float = 1.0) -> tuple[Array, Array]:
    """Vertices (V, 3) and outward triangles (F, 3) of a part, with its radii scaled by `thickness`."""
    # With the balls' poles along the part, their rings join in even strips, which shade smoothly.
    ball = np.roll(_BALL, np.ptp(part.centres, axis=0).argmax(), axis=1)
    points = (part.centres[:, None] + thickness * part.radii[:, None, None] * ball).reshape(-1, 3)
    hull = ConvexHull(points)
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    inward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1, keepdims=True) < 0
    used, triangles = np.unique(
        np.where(inward, hull.simplices[:, ::-1], hull.simplices), return_inverse=True
    )
    return points[used], triangles.reshape(-1, 3)


_NO_SHADOW = {"cast_shadow": False, "receive_shadow": False}
_GHOST = {"opacity": 0.22, **_NO_SHADOW}
_SENSOR_M = 0.035
_CONE = {"opacity": OPACITY, "lod": "off", "flat_shading": True, **_NO_SHADOW}
_GHOST_THICKNESS = 0.93  # So that it hides inside a body that agrees with it.
_GAMMA = 2.2  # viser takes a batch's colours as linear, not as sRGB.
_TOES = [PARENTS.index(ankle) for ankle in ANKLES]
_TOE_HEIGHT = 0.02
_MOST_ANKLE_BEND = np.radians(40)
_RESHAPE_M = 0.02  # Metres by which a joint must move before the meshes are made again.
_RESHAPE_PERIOD_S = 2.0  # Seconds. An estimator that infers the body's shape changes it in every frame.

Colour = tuple[float, float, float]


class Figure:
    """The scene node `name` and all below it: the mannequin, or else an SMPL `mesh`.

    With a `ghost` colour it is see-through. It is hidden until it is shown a pose.
    """

    def __init__(
        self, scene: Any, name: str, *, ghost: Colour | None = None, mesh: SmplMesh | None = None
    ) -> None:
        self._scene, self._name, self._ghost, self._mesh = scene, name, ghost, mesh
        self._root = scene.add_frame(name, show_axes=False, visible=False)
        self._built_for = np.full((len(JOINTS), 3), np.inf)
        self._built_at = -np.inf
        self._joints = self._built_for  # The T-pose that is drawn. A mesh has proportions of its own.
        self._bones: list[Any] = []
        self._surface: Any = None
        self._cones: Any = None
        self._sensors: dict[str, Any] = {}
        self._regions: list[Any] = []

    def hide(self) -> None:
        """Draw nothing until the next `show`."""
        self._root.visible = False

    def show(self, pose: Pose, joints: Array, *, uncertainty: bool = False) -> None:
        """Draw a pose that has its root, on the body with T-pose `joints` (24, 3)."""
        assert pose.position is not None
        if not 0.1 < relative_size(joints) < 10:
            self.hide()
            return
        reshaped = np.abs(joints - self._built_for).max() > _RESHAPE_M
        if reshaped and time.monotonic() - self._built_at > _RESHAPE_PERIOD_S:
            self._build(joints)
        local = skeleton_rotations(pose)
        on_floor = ankles_on_floor(global_from_local(local), pose.position, self._joints)
        for ankle, bend in zip(ANKLES, on_floor, strict=True):
            if JOINTS[ankle] not in pose.extra_joints:
                local[ankle] = bend
        self._bones[0].position = pose.position
        for bone, quaternion in zip(self._bones, quaternion_from_matrix(local), strict=True):
            bone.wxyz = quaternion
        if self._mesh:
            local[0] = np.eye(3)  # The surface hangs from the pelvis's node, which is turned already.
            self._surface.vertices = self._mesh.scale_for(self._built_for) * self._mesh.vertices(local)
        if uncertainty:
            self._draw_cones(uncertainty_cones(pose, self._joints))
        if self._cones is not None:
            self._cones.visible = uncertainty
        self._draw_regions(pose if uncertainty else None)
        self._root.visible = True

    def show_sensors(self, colours: dict[str, Colour]) -> None:
        """Draw a ball of its colour at each of these sensors' places, and no others."""
        for name in self._sensors.keys() - colours.keys():
            self._sensors.pop(name).remove()
        for name in colours.keys() & SITES.keys() if self._bones else ():
            if name not in self._sensors:
                node, place = (
                    f"{self._bones[SITES[name].joint].name}/sensor",
                    on_the_skin(self._joints, *SITES[name]),
                )
                self._sensors[name] = self._scene.add_icosphere(node, _SENSOR_M, position=place)
            self._sensors[name].color = rgb(colours[name])

    def _build(self, joints: Array) -> None:
        if self._bones:
            self._bones[0].remove()
        self._sensors, self._regions = {}, []
        self._built_for, self._built_at, self._bones, self._cones = joints, time.monotonic(), [], None
        self._joints = self._mesh.scale_for(joints) * self._mesh.joints if self._mesh else joints
        for name, parent, offset in zip(JOINTS, PARENTS, bone_offsets(self._joints), strict=True):
            above = self._name if parent < 0 else self._bones[parent].name
            self._bones.append(self._scene.add_frame(f"{above}/{name}", show_axes=False, position=offset))
        if self._mesh:
            vertices = self._mesh.vertices(still_pose("t"))
            self._surface = self._scene.add_mesh_simple(
                f"{self._bones[0].name}/smpl", vertices, self._mesh.triangles, **self._look("skin")
            )
            return
        for index, part in enumerate(body_parts(joints)):
            mesh = skin(part, _GHOST_THICKNESS if self._ghost else 1.0)
            self._scene.add_mesh_simple(
                f"{self._bones[part.joint].name}/part{index}", *mesh, **self._look(part.colour)
            )

    def _look(self, colour: str) -> dict[str, Any]:
        return (
            _GHOST | {"color": self._ghost}
            if self._ghost
            else {"color": COLOURS[colour], "receive_shadow": False}
        )

    def _draw_regions(self, pose: Pose | None) -> None:
        known = pose is not None and pose.position_covariance is not None
        if pose and known:
            look = {"color": rgb(REGION_COLOUR[:3]), "opacity": REGION_COLOUR[3], **_NO_SHADOW}
            self._regions = self._regions or [
                self._scene.add_icosphere(f"{self._bones[JOINTS.index(wrist)].name}/region", 1.0, **look)
                for wrist in WRISTS
            ]
            for region, axes, radii in zip(self._regions, *wrist_regions(pose), strict=True):
                region.wxyz, region.scale = quaternion_from_matrix(axes), tuple(radii.round(3).tolist())
        for region in self._regions:
            region.visible = known

    def _draw_cones(self, cones: Cones) -> None:
        batch = {
            "batched_positions": cones.tip.astype(np.float32),
            "batched_wxyzs": quaternion_from_matrix(cones.rotation).astype(np.float32),
            "batched_scales": cones.scale.astype(np.float32),
            "batched_colors": (255 * cones.colour**_GAMMA).astype(np.uint8),
        }
        if self._cones is not None and len(self._cones.batched_positions) == len(cones.limbs):
            for name, values in batch.items():
                setattr(self._cones, name, values)
            return
        if self._cones is not None:
            self._cones.remove()
        self._cones = self._scene.add_batched_meshes_simple(
            f"{self._bones[0].name}/uncertainty", *unit_cone(24), **batch, **_CONE
        )


def ankles_on_floor(world_from_bone: Array, position: Array, joints: Array) -> Array:
    """(2, 3, 3) the bend that lifts each foot's toes out of the floor, for ankles that are not estimated."""
    height = position[2] + joint_positions(world_from_bone, joints)[ANKLES, 2]
    _, up_y, up_z = world_from_bone[ANKLES, 2].T
    _, toe_y, toe_z = bone_offsets(joints)[_TOES].T
    # Bent by an angle, the toes are cosine · cos(angle) + sine · sin(angle) above the ankle.
    cosine, sine = up_y * toe_y + up_z * toe_z, up_z * toe_y - up_y * toe_z
    needed = np.clip((_TOE_HEIGHT - height) / np.maximum(np.hypot(cosine, sine), 1e-6), -1, 1)
    return about_axis(0, np.clip(np.arctan2(sine, cosine) + np.arccos(needed), -_MOST_ANKLE_BEND, 0))
