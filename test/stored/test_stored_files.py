"""Files as earlier releases wrote them, which must go on opening. Never write them anew.

`version_1` holds a third of a second of the simulated demo, its calibration, a tiny untrained `stream` model,
and the poses that the first release estimated from those three.
"""

from pathlib import Path

import numpy as np
import pytest

from sparse_pose_ros.cli.main import main
from sparse_pose_ros.estimators.model import open_model, write_model
from sparse_pose_ros.formats.poses.files import read_poses

STORED = Path(__file__).parent / "version_1"


def assert_gives_the_stored_poses(model, out):
    options = ["--estimator", model, "--calibration", STORED / "calibration.yaml", "--out", out]
    assert main(["estimate", *map(str, [STORED / "recording.csv", *options])]) == 0
    found, stored = read_poses(out), read_poses(STORED / "poses.npz")
    assert len(stored) == 20
    for name in ("time", "rotations", "covariance", "world_from_root", "position", "joints"):
        np.testing.assert_allclose(getattr(found, name), getattr(stored, name), atol=1e-4, err_msg=name)


def test_a_stored_recording_calibration_and_model_give_the_poses_they_gave(tmp_path):
    assert_gives_the_stored_poses(STORED / "stream.npz", tmp_path / "poses.npz")


def test_a_stored_models_weights_mean_the_same_to_todays_training(tmp_path):
    pytest.importorskip("torch")
    pytest.importorskip("onnx")
    from sparse_pose_ros.training.config import load_config
    from sparse_pose_ros.training.export import export_model, load_weights
    from sparse_pose_ros.training.recipes.stream.recipe import StreamRecipe

    stored = open_model("stream", str(STORED / "stream.npz"))
    recipe = StreamRecipe(load_config("stream", init=stored))
    load_weights(recipe.network, stored)
    exported = export_model("stream", recipe.config, recipe.network.eval(), recipe.graphs())
    exported.extras = stored.extras
    write_model(tmp_path / "again.npz", exported)
    assert_gives_the_stored_poses(tmp_path / "again.npz", tmp_path / "poses.npz")
