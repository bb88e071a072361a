"""A posed body in the scene: solid with its uncertainty, or as a ghost."""

import time
from typing import Any

import numpy as np

from sparse_pose_ros.body.ground import ANKLES
from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, about_axis, quaternion_from_matrix
from sparse_pose_ros.body.shapes import COLOURS, body_parts, relative_size
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    PARENTS,
    all_joints,
    bone_offsets,
    global_from_local,
    joint_positions,
)
from sparse_pose_ros.body.uncertainty_shapes import LIMBS, OPACITY, uncertainty_cones, unit_cone
from sparse_pose_ros.view.skin import skin

_GHOST = {"color": (150, 110, 230), "opacity": 0.22, "cast_shadow": False, "receive_shadow": False}
_GHOST_THICKNESS = 0.93  # So that it hides inside a body that agrees with it.
_GAMMA = 2.2  # viser takes a batch's colours as linear, not as sRGB.
_TOES = [PARENTS.index(ankle) for ankle in ANKLES]
_TOE_HEIGHT = 0.02
_MOST_ANKLE_BEND = np.radians(40)
_RESHAPE = 0.02  # Metres by which a joint must move before the meshes are made again.
_RESHAPE_PERIOD = 2.0  # Seconds. An estimator that infers the body's shape changes it in every frame.


class Figure:
    """The scene node `name` and all below it. It is hidden until it is shown a pose."""

    def __init__(self, scene: Any, name: str, *, ghost: bool = False) -> None:
        self._scene, self._name, self._ghost = scene, name, ghost
        self._root = scene.add_frame(name, show_axes=False, visible=False)
        self._joints = np.full((len(JOINTS), 3), np.inf)
        self._built = -np.inf
        self._bones: list[Any] = []
        self._cones: Any = None

    def hide(self) -> None:
        """Draw nothing until the next `show`."""
        self._root.visible = False

    def show(self, pose: Pose, joints: Array, *, uncertainty: bool = False) -> None:
        """Draw a pose that has its root, on the body with T-pose `joints` (24, 3)."""
        assert pose.position is not None
        if not 0.1 < relative_size(joints) < 10:
            self.hide()
            return
        if (
            np.abs(joints - self._joints).max() > _RESHAPE
            and time.monotonic() - self._built > _RESHAPE_PERIOD
        ):
            self._build(joints)
        joints = self._joints
        local = all_joints(pose.rotations, pose.world_from_root)
        local[ANKLES] = ankles_on_floor(global_from_local(local), pose.position, joints)
        quaternions = quaternion_from_matrix(local)
        self._bones[0].position = pose.position
        for joint in (0, *ESTIMATED, *ANKLES):
            self._bones[joint].wxyz = quaternions[joint]
        if uncertainty:
            cones = uncertainty_cones(pose, joints)
            self._cones.batched_positions = cones.tip.astype(np.float32)
            self._cones.batched_wxyzs = quaternion_from_matrix(cones.rotation).astype(np.float32)
            self._cones.batched_scales = cones.scale.astype(np.float32)
            self._cones.batched_colors = (255 * cones.colour**_GAMMA).astype(np.uint8)
        self._cones.visible = uncertainty
        self._root.visible = True

    def _build(self, joints: Array) -> None:
        if self._bones:
            self._bones[0].remove()
        self._joints, self._bones, self._built = joints, [], time.monotonic()
        for name, parent, offset in zip(JOINTS, PARENTS, bone_offsets(joints), strict=True):
            above = self._name if parent < 0 else self._bones[parent].name
            self._bones.append(self._scene.add_frame(f"{above}/{name}", show_axes=False, position=offset))
        for index, part in enumerate(body_parts(joints)):
            look = _GHOST if self._ghost else {"color": COLOURS[part.colour], "receive_shadow": False}
            mesh = skin(part, _GHOST_THICKNESS if self._ghost else 1.0)
            self._scene.add_mesh_simple(f"{self._bones[part.joint].name}/part{index}", *mesh, **look)
        count = len(LIMBS)
        self._cones = self._scene.add_batched_meshes_simple(
            f"{self._bones[0].name}/uncertainty",
            *unit_cone(24),
            batched_wxyzs=np.tile([1.0, 0, 0, 0], (count, 1)),
            batched_positions=np.zeros((count, 3)),
            batched_scales=np.ones((count, 3)),
            batched_colors=np.zeros((count, 3), dtype=np.uint8),
            opacity=OPACITY,
            lod="off",
            flat_shading=True,
            cast_shadow=False,
            receive_shadow=False,
            visible=False,
        )


def ankles_on_floor(world_from_bone: Array, position: Array, joints: Array) -> Array:
    """(2, 3, 3) the bend that lifts each foot's toes out of the floor. Ankles are not estimated."""
    height = position[2] + joint_positions(world_from_bone, joints)[ANKLES, 2]
    _, up_y, up_z = world_from_bone[ANKLES, 2].T
    _, toe_y, toe_z = bone_offsets(joints)[_TOES].T
    # Bent by an angle, the toes are cosine · cos(angle) + sine · sin(angle) above the ankle.
    cosine, sine = up_y * toe_y + up_z * toe_z, up_z * toe_y - up_y * toe_z
    needed = np.clip((_TOE_HEIGHT - height) / np.maximum(np.hypot(cosine, sine), 1e-6), -1, 1)
    return about_axis(0, np.clip(np.arctan2(sine, cosine) + np.arccos(needed), -_MOST_ANKLE_BEND, 0))
