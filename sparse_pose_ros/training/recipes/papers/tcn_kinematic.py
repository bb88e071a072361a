"""Training the temporal convolutional encoder and kinematic regression decoder."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS, bone_offsets, rest_joints
from sparse_pose_ros.body.smpl import load_smpl
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.papers.decoding import joint_rotations
from sparse_pose_ros.estimators.papers.tcn_kinematic import TcnKinematic
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.training.recipe import Batch
from sparse_pose_ros.training.recipes.papers.geometry import chain, distance, joint_centres
from sparse_pose_ros.training.recipes.papers.tcn_network import Shape, TcnNetwork
from sparse_pose_ros.training.recipes.papers.windowed import WindowedRecipe, true_bones

_OFFSETS = torch.from_numpy(bone_offsets(rest_joints())).float()


class TcnRecipe(WindowedRecipe):
    """Eqs. 3 to 6, on a body of constant shape."""

    plugins = (TcnKinematic,)
    outputs = ("rotations",)
    inputs = 5 * 12

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        shape = Shape(**config["network"])
        if self.window % 2**shape.blocks:
            raise InputError(f"{shape.blocks} blocks cannot each halve a window of {self.window} frames.")
        self.network = TcnNetwork(shape)
        self._smpl: Any = None

    def use_smpl(self, path: Path) -> None:
        self._smpl = load_smpl(path)

    def targets(self, take: Take) -> dict[str, Array]:
        return {"pose": joint_rotations(true_bones(take))}

    def example_inputs(self) -> dict[str, Tensor]:
        return {"features": super().example_inputs()["features"]}

    def loss(self, batch: Batch) -> Tensor:
        weights = self.config["loss"]
        pose, truth = self.network(batch["features"])[:, 0], batch["pose"][:, self.past]
        with torch.autocast(pose.device.type, enabled=False):
            centres, true_centres = (joint_centres(chain(each), _OFFSETS.to(pose)) for each in (pose, truth))
            loss = weights["keypoints"] * distance((centres - true_centres).flatten(1))
            loss = loss + weights["pose"] * distance((pose - truth).flatten(1))
            if self._smpl is not None:
                loss = loss + weights["vertices"] * (self._mesh(pose) - self._mesh(truth)).abs().sum((1, 2))
            return loss.mean()

    def _mesh(self, pose: Tensor) -> Tensor:
        local = torch.eye(3).to(pose).repeat(len(pose), len(JOINTS), 1, 1)
        local[:, ESTIMATED] = pose
        betas = pose.new_zeros(len(pose), self._smpl.num_betas)
        smpl = self._smpl.to(pose.device)
        return smpl(betas=betas, global_orient=local[:, :1], body_pose=local[:, 1:], pose2rot=False).vertices
