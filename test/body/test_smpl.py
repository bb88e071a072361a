import pickle

import numpy as np
import pytest
from support.smpl import GROWTH, PELVIS, write_smpl_model

from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import global_from_local, joint_positions, rest_joints
from sparse_pose_ros.body.smpl import load_smpl, smpl_joints
from sparse_pose_ros.errors import InputError

torch = pytest.importorskip("torch")
pytest.importorskip("smplx")


@pytest.fixture(params=[False, True], ids=["smpl", "smplh"])
def model_path(tmp_path, request):
    return write_smpl_model(tmp_path / "model.npz", hands=request.param, betas=16 if request.param else 10)


def test_betas_shape_the_skeleton(model_path):
    np.testing.assert_allclose(smpl_joints(model_path, np.zeros(300)), rest_joints(), atol=1e-6)
    np.testing.assert_allclose(smpl_joints(model_path, [2]), rest_joints() * (1 + 2 * GROWTH), atol=1e-6)


def test_the_mesh_follows_our_kinematics_and_is_differentiable(model_path):
    model = load_smpl(model_path)
    rotvecs = np.random.default_rng(0).normal(0, 0.4, (2, 24, 3))
    pose = torch.tensor(rotvecs.reshape(2, 72), dtype=torch.float32, requires_grad=True)
    output = model(betas=torch.zeros(2, model.num_betas), body_pose=pose[:, 3:], global_orient=pose[:, :3])
    expected = joint_positions(global_from_local(matrix_from_rotvec(rotvecs)), rest_joints()) + PELVIS
    np.testing.assert_allclose(output.joints[:, :24].detach(), expected, atol=1e-5)
    centres = output.vertices.detach().reshape(2, -1, 4, 3).mean(dim=2)
    np.testing.assert_allclose(centres[:, :23], expected[:, :23], atol=1e-5)
    output.vertices.square().sum().backward()
    assert pose.grad[:, 3:66].abs().min() > 0


def test_nothing_is_unpickled(model_path, tmp_path):
    arrays = dict(np.load(model_path))
    np.savez(model_path, **arrays, notes=np.array([{"any": "object"}]))
    assert smpl_joints(model_path, [0]).shape == (24, 3)
    np.savez(tmp_path / "objects.npz", **arrays | {"f": np.array([{}])})
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(arrays))
    for name, cause in (
        ("objects.npz", "Object arrays"),
        ("model.pkl", "pickled"),
        ("no.npz", "No such file"),
    ):
        with pytest.raises(InputError, match=cause):
            load_smpl(tmp_path / name)


def test_a_file_of_another_layout_is_named(model_path):
    arrays = dict(np.load(model_path))
    np.savez(model_path, **arrays | {"J_regressor": np.zeros((3, 3))})
    with pytest.raises(InputError, match="J_regressor"):
        load_smpl(model_path)
