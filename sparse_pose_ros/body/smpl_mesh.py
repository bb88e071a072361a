"""The mesh of a user's SMPL model file in a pose. It is for drawing, so it needs neither torch nor smplx."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.body.skeleton import PELVIS_HEIGHT, global_from_local, joint_positions, leg_scale
from sparse_pose_ros.body.smpl import read_smpl
from sparse_pose_ros.errors import InputError


class SmplMesh:
    """The model's mean shape, in the model's own size, with its pelvis at the origin."""

    def __init__(self, path: Path) -> None:
        arrays = read_smpl(path)
        joints = arrays["J_regressor"] @ arrays["v_template"].astype(float)
        self.joints = joints - joints[0]
        """(24, 3) the T-pose."""
        self.triangles = arrays["f"].astype(np.uint32)
        self._template = (arrays["v_template"] - joints[0]).astype(np.float32)
        self._corrections = arrays["posedirs"].reshape(self._template.size, -1).astype(np.float32)
        self._weights = arrays["weights"].astype(np.float32)
        self._pelvis_height = -float(self._template[:, 1].min())
        if not 0 < -self.joints[:, 1].min() < 2 * self._pelvis_height:
            raise InputError(f"{path} is not a usable SMPL model: its body does not stand with y up.")

    def scale_for(self, joints: Array) -> float:
        """The factor that puts the soles on the floor, in poses of the body with T-pose `joints` (24, 3)."""
        return PELVIS_HEIGHT * leg_scale(joints) / self._pelvis_height

    def vertices(self, local: Array) -> Array:
        """(V, 3) for the joints' rotations (24, 3, 3): SMPL's pose corrections, then linear blend skinning."""
        bends = (local[1:] - np.eye(3)).astype(np.float32).ravel()
        rest = self._template + (self._corrections @ bends).reshape(-1, 3)
        turns = global_from_local(local)
        shifts = joint_positions(turns, self.joints) - rotate(turns, self.joints)
        blended_turns = (self._weights @ turns.reshape(-1, 9).astype(np.float32)).reshape(-1, 3, 3)
        return rotate(blended_turns, rest) + self._weights @ shifts.astype(np.float32)
