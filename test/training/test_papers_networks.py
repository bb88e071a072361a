from contextlib import nullcontext

import numpy as np
import pytest
from support.papers import PLUGINS, routine_part, take_for
from support.smpl import write_smpl_model

from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS
from sparse_pose_ros.estimators.model import open_model
from sparse_pose_ros.estimators.papers.shin import VideoNet
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.training.config import load_config, merged

torch = pytest.importorskip("torch")
pytest.importorskip("onnx")

from sparse_pose_ros.training.export import load_weights  # noqa: E402
from sparse_pose_ros.training.recipe import build_recipe  # noqa: E402
from sparse_pose_ros.training.recipes.papers import aagc  # noqa: E402

PAPER_OUTPUTS = {
    "dip": [(135 + 15,)] * 2,
    "birae": [(45,)] * 2,
    "birae_tilt": [(45 + 18,)] * 2,
    "aagc_lstm": [(15, 9)],
    "aagc_lstm_staged": [(15, 3), (15, 3), (15, 9)],
    "tcn_kinematic": [(15, 3, 3)],
} | dict.fromkeys(("imunet", "videonet", "fusionnet"), ((15, 3, 3), (3, 3), (23,)))


def listed(outputs):
    return [outputs] if torch.is_tensor(outputs) else list(outputs)


def recipe_and_batch(name, changes=None):
    recipe = build_recipe(merged(load_config(name), (changes or {}) | {"batch": {"size": 4, "pool": 4}}))
    return recipe, next(recipe.batches(Corpus([routine_part(-12, -6)]), np.random.default_rng(0)))


@pytest.mark.parametrize("name", PLUGINS)
def test_the_paper_preset_has_the_published_shape(name):
    recipe = build_recipe(load_config(name, "paper"))
    inputs = {key: value.to("meta") for key, value in recipe.example_inputs().items()}
    outputs = listed(recipe.network.eval().to("meta")(**inputs))
    assert [output.shape[2:] for output in outputs] == list(PAPER_OUTPUTS[name])
    if name in ("dip", "birae", "birae_tilt"):
        lstm = recipe.network.lstm
        assert (lstm.input_size, lstm.hidden_size, lstm.num_layers, lstm.bidirectional) == (512, 512, 2, True)
        assert recipe.inputs == {"dip": 60, "birae": 30, "birae_tilt": 36}[name]


def test_the_graph_lstm_has_the_published_number_of_parameters():
    network = build_recipe(load_config("aagc_lstm", "paper")).network
    assert sum(weight.numel() for weight in network.parameters()) == 8_412_123


@pytest.mark.parametrize("name", PLUGINS)
def test_the_shipped_graph_computes_what_the_network_does(name):
    model = open_model(name)
    recipe = build_recipe(load_config(name, init=model))
    load_weights(recipe.network, model)
    features = recipe.plugin.features(take_for(recipe.needs, -9, -6).frames)
    frames = recipe.window + (0 if name.endswith(("net", "kinematic")) else 3)
    inputs = {
        "features": torch.from_numpy(features[: 3 * frames].reshape(3, frames, -1)),
        "wanted": torch.tensor([1, 5]),
        "masks": torch.rand(3, model.config["network"].get("width", 1)),
    }
    inputs = {key: inputs[key] for key in recipe.example_inputs()}
    exported = model.session("window").run(None, {key: value.numpy() for key, value in inputs.items()})
    for actual, expected in zip(exported, listed(recipe.network.eval()(**inputs)), strict=True):
        np.testing.assert_allclose(actual, expected.detach(), atol=1e-3)


@pytest.mark.parametrize("name", PLUGINS)
def test_the_loss_reaches_every_weight(name):
    recipe, batch = recipe_and_batch(name)
    recipe.loss(batch).backward()
    for key, weight in recipe.network.named_parameters():
        assert weight.grad.isfinite().all(), key
        assert weight.grad.any() or key.endswith("key.bias"), key  # Softmax ignores that bias.


@pytest.mark.parametrize("name", PLUGINS)
def test_the_loss_stays_on_the_networks_device(name, monkeypatch):
    """PyTorch's meta device stands in for a GPU: it too refuses to mix with tensors on the CPU."""
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # It has none.
    recipe, batch = recipe_and_batch(name)
    recipe.network.to("meta")
    assert recipe.loss({key: value.to("meta") for key, value in batch.items()}).device.type == "meta"


@pytest.mark.parametrize(("name", "first"), [("dip", 135), ("birae_tilt", 45)])
def test_the_reconstruction_of_the_input_is_trained(name, first):
    recipe, batch = recipe_and_batch(name)
    recipe.loss(batch).backward()
    assert recipe.network.mean[-1].bias.grad[first:].all()


def test_the_graph_lstm_follows_its_equations():
    torch.manual_seed(0)
    layer = aagc.GraphLstm(4, aagc.Shape([4], 0, 0)).requires_grad_(False)
    layer.adjacency.normal_(0, 0.3)
    layer.bias.normal_()
    graph = torch.randn(5, 15, 2, 4)
    expected = torch.zeros(5, 15, 4)
    for gates, times in ((range(4), range(5)), (range(4, 8), reversed(range(5)))):
        hidden = carry = torch.zeros(15, 4)
        for time in times:
            x = torch.cat([graph[time, :, 1], hidden], dim=1)
            i, f, c, o = (layer.adjacency[gate] @ x @ layer.weight[gate] + layer.bias[gate] for gate in gates)
            carry = carry * f.sigmoid() + i.sigmoid() * c.tanh()
            hidden = carry.tanh() * o.sigmoid()
            expected[time] += hidden.tanh()
    np.testing.assert_allclose(layer(graph)[:, :, 1], expected, atol=1e-5)


def test_longitudinal_weights_are_the_papers():
    sets = {1.0: [0, 1, 3, 4], 0.5: [8, 9, 11, 12, 13, 14], 0.25: [2, 5, 6, 7, 10]}
    assert {weight: np.flatnonzero(weight == aagc.LONGITUDINAL_WEIGHTS).tolist() for weight in sets} == sets


def test_joints_are_regressed_from_the_leaves_to_the_root():
    recipe, batch = recipe_and_batch("tcn_kinematic")
    network = recipe.network.eval().requires_grad_(False)
    before = network(batch["features"])
    network.regressors[ESTIMATED_JOINTS.index("left_shoulder")].bias += 1
    moved = (network(batch["features"]) - before).abs().amax((0, 1, 3, 4)) > 0
    expected = {"left_shoulder", "left_collar", "spine3", "spine2", "spine1"}
    assert {name for name, changed in zip(ESTIMATED_JOINTS, moved, strict=True) if changed} == expected


def test_the_vertex_loss_is_the_l1_distance_of_smplx_meshes(tmp_path):
    pytest.importorskip("smplx")
    from sparse_pose_ros.body.rotations import rotvec_from_matrix
    from sparse_pose_ros.body.skeleton import all_joints
    from sparse_pose_ros.body.smpl import load_smpl

    recipe, batch = recipe_and_batch("tcn_kinematic")
    without = recipe.loss(batch)
    path = write_smpl_model(tmp_path / "smpl.npz")
    recipe.use_smpl(path)
    added = recipe.loss(batch) - without

    def mesh(rotations):
        pose = torch.tensor(rotvec_from_matrix(all_joints(rotations.detach().numpy()))).float().flatten(1)
        return load_smpl(path)(torch.zeros(4, 10), pose[:, 3:], pose[:, :3]).vertices

    difference = mesh(recipe.network(batch["features"])[:, 0]) - mesh(batch["pose"][:, recipe.past])
    assert added.item() == pytest.approx(0.01 * difference.abs().sum().item() / 4, rel=1e-3)
    assert torch.autograd.grad(added, recipe.network.regressors[0].weight)[0].abs().max() > 1e-4


def test_camera_noise_has_the_papers_mean_of_41_mm():
    noisy, clean = (take_for(VideoNet.needs, 0, 20, condition).frames for condition in ("worn", "ideal"))
    assert np.linalg.norm(noisy.keypoints - clean.keypoints, axis=-1).mean() == pytest.approx(
        0.041, abs=0.004
    )


def test_the_one_directional_network_does_not_see_the_future():
    recipe, batch = recipe_and_batch("dip", {"network": {"bidirectional": False}})
    before = recipe.network(batch["features"], batch["wanted"])[0]
    batch["features"][:, 10:] += 1
    moved = (recipe.network(batch["features"], batch["wanted"])[0] != before).any(2).any(0)
    assert moved.tolist() == [False] * 10 + [True] * 16


def test_without_the_acceleration_loss_its_outputs_are_not_trained():
    recipe, batch = recipe_and_batch("dip", {"loss": {"acceleration": 0.0}})
    recipe.loss(batch).backward()
    gradient = recipe.network.mean[-1].bias.grad
    assert gradient[:135].all() and not gradient[135:].any()


def test_tilt_alone_ignores_the_angular_rate():
    recipe, batch = recipe_and_batch("birae_tilt", {"angular_rate": False})
    recipe.loss(batch).backward()
    frames = take_for(recipe.needs).frames
    outputs = []
    for factor in (1, 5):
        frames.angular_velocity *= factor
        outputs.append(recipe.network(torch.from_numpy(recipe.plugin.features(frames))[None], [3])[0])
    assert outputs[0].shape == (1, 1, 45) and torch.equal(*outputs)


def test_without_longitudinal_weights_all_joints_count_alike():
    for longitudinal, ratio in ((True, 4), (False, 1)):
        recipe, batch = recipe_and_batch("aagc_lstm", {"loss": {"longitudinal": longitudinal}})
        losses = []
        for joint in ("left_hip", "spine1"):
            batch["bones"] = recipe.network(batch["features"], batch["wanted"])[-1].detach().clone()
            batch["bones"][:, :, ESTIMATED_JOINTS.index(joint)] += 1
            losses.append(recipe.loss(batch).item())
        assert losses[0] / losses[1] == pytest.approx(ratio)


@pytest.mark.parametrize("decoder", ["regression", "mlp"])
def test_the_simpler_decoders_have_no_attention_and_train(decoder):
    recipe, batch = recipe_and_batch("tcn_kinematic", {"network": {"decoder": decoder}})
    recipe.loss(batch).backward()
    parts = {key.partition(".")[0] for key, weight in recipe.network.named_parameters() if weight.grad.any()}
    assert parts == {"extractor", "encoder", "mlp" if decoder == "mlp" else "regressors"}
