import pytest
from support.papers import routine_part, write_motion

from sparse_pose_ros.estimators.model import open_model
from sparse_pose_ros.evaluation import comparisons
from sparse_pose_ros.training.config import load_config, merged

pytest.importorskip("torch")
pytest.importorskip("onnx")


def test_the_command_fills_its_table_and_keeps_finished_models(tmp_path, monkeypatch):
    small = {"batch": {"size": 4, "pool": 4}, "network": {"width": 8}}
    monkeypatch.setattr(comparisons, "load_config", lambda plugin: merged(load_config(plugin), small))
    for split, span in (("train", (-12, -9)), ("val", (-9, -8)), ("test", (-8, -6))):
        write_motion(tmp_path / f"corpus/{split}/clip.npz", routine_part(*span))
    page = tmp_path / "page.md"
    page.write_text("<!-- table: comparisons -->\n\n")
    words = [
        *map(str, (tmp_path / "corpus", tmp_path / "work", page)),
        "--steps",
        "2",
        "--only",
        "birae_tilt",
    ]
    assert comparisons.main(words) == 0
    text = page.read_text(encoding="utf-8")
    assert "| `birae_tilt` | unchanged | 2 |" in text and "| `birae_tilt` | tilt without rate | 2 |" in text
    written = {file: file.stat().st_mtime_ns for file in (tmp_path / "work").iterdir()}
    assert comparisons.main(words) == 0
    assert {file: file.stat().st_mtime_ns for file in (tmp_path / "work").iterdir()} == written
    assert page.read_text(encoding="utf-8") == text


def test_every_variant_changes_its_configuration():
    for plugin, variants in comparisons.VARIANTS.items():
        for changes in variants.values():
            assert merged(load_config(plugin), changes) != load_config(plugin)


@pytest.mark.parametrize(
    "rivals",
    [("birae", "birae_tilt"), ("aagc_lstm", "aagc_lstm_staged"), ("imunet", "videonet", "fusionnet")],
)
def test_rivals_are_configured_and_shipped_with_equal_budgets(rivals):
    first, *others = (load_config(plugin) for plugin in rivals)
    for other in others:
        assert (other["training"], other["batch"]) == (first["training"], first["batch"])
    for shipped in (open_model(plugin).config for plugin in rivals):
        assert shipped["training"].items() <= first["training"].items() and shipped["batch"] == first["batch"]


@pytest.mark.parametrize("plugin", comparisons.VARIANTS)
def test_the_paper_presets_use_plain_adam(plugin):
    training = load_config(plugin, "paper")["training"]
    plain = {"weight_decay": 0, "muon": False, "warm_up": 0, "beta2": 0.999, "bfloat16": False}
    assert {key: training[key] for key in plain} == plain
    assert training["decay"] is not None
