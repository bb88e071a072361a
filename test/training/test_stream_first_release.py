from pathlib import Path

import numpy as np
import pytest
from support.takes import routine

torch = pytest.importorskip("torch")

from sparse_pose_ros.estimators.model import read_model  # noqa: E402
from sparse_pose_ros.estimators.stream.first_release import FirstRelease  # noqa: E402
from sparse_pose_ros.evaluation.benchmark import benchmark_takes  # noqa: E402
from sparse_pose_ros.evaluation.wear import lose_sensor  # noqa: E402
from sparse_pose_ros.training.config import load_config  # noqa: E402
from sparse_pose_ros.training.export import load_weights  # noqa: E402
from sparse_pose_ros.training.recipe import build_recipe  # noqa: E402
from sparse_pose_ros.training.recipes.stream.first_release import features  # noqa: E402

STORED = Path(__file__).parents[1] / "stored" / "first_release" / "models" / "stream.npz"


def test_fine_tuning_feeds_the_network_what_the_stored_graph_does():
    model = read_model(STORED)
    recipe = build_recipe(load_config("stream", init=model))
    load_weights(recipe.network, model)
    frames = benchmark_takes({"demo": routine()}, recipe.needs, "worn")["demo"].frames.part(slice(300, 360))
    lose_sensor(frames, 2, slice(20, 40))

    live = FirstRelease(model, correct_heading=False)
    for index, x in enumerate(torch.from_numpy(features(frames)).float()):
        live._memory.state[:] = 0
        live.step(frames[index])
        hidden = recipe.network(x[None, None])[1][0]
        np.testing.assert_allclose(live._memory._recent[-1][0], hidden.detach()[0, 0], atol=1e-4)
