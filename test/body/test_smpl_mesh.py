import numpy as np
import pytest
from support.smpl import write_smpl_model

from sparse_pose_ros.body.rotations import matrix_from_rotvec
from sparse_pose_ros.body.skeleton import PELVIS_HEIGHT, rest_joints, still_pose
from sparse_pose_ros.body.smpl import load_smpl
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.errors import InputError


def changed(path, change, hands=False):
    arrays = dict(np.load(write_smpl_model(path, hands)))
    np.savez(path, **arrays | change(arrays))
    return path


@pytest.mark.parametrize("hands", [False, True])
def test_the_posed_mesh_is_the_one_that_smplx_gives(tmp_path, hands):
    torch = pytest.importorskip("torch")
    pytest.importorskip("smplx")
    random = np.random.default_rng(0)

    def soften(arrays):
        weights = arrays["weights"] + 0.02 * random.random(arrays["weights"].shape)
        posedirs = random.normal(0, 0.003, arrays["posedirs"].shape)
        return {"weights": weights / weights.sum(axis=1, keepdims=True), "posedirs": posedirs}

    path, rotvecs = changed(tmp_path / "model.npz", soften, hands), random.normal(0, 0.5, (24, 3))
    model, pose = load_smpl(path), torch.tensor(rotvecs.reshape(1, 72), dtype=torch.float32)
    output = model(betas=torch.zeros(1, model.num_betas), body_pose=pose[:, 3:], global_orient=pose[:, :3])
    expected = (output.vertices[0] - output.joints[0, 0]).detach().numpy()
    np.testing.assert_allclose(SmplMesh(path).vertices(matrix_from_rotvec(rotvecs)), expected, atol=1e-5)


@pytest.mark.parametrize("height", [1.5, 1.9])
def test_the_scaled_mesh_stands_on_the_floor(tmp_path, height):
    mesh = SmplMesh(
        changed(tmp_path / "model.npz", lambda arrays: {"v_template": 0.9 * arrays["v_template"]})
    )
    vertices = mesh.scale_for(rest_joints(height)) * mesh.vertices(still_pose("t"))
    assert vertices[:, 1].min() == pytest.approx(-PELVIS_HEIGHT * height / 1.75, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda arrays: {"f": arrays["f"] + 1}, "do not fit its vertices"),
        (lambda arrays: {"f": arrays["f"].ravel()}, "'f' should be"),
        (lambda arrays: {"v_template": arrays["v_template"] * np.nan}, "'v_template' is not finite"),
        (lambda arrays: {"v_template": arrays["v_template"] * 0}, "does not stand"),
    ],
)
def test_a_damaged_model_is_named(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        SmplMesh(changed(tmp_path / "model.npz", change))
