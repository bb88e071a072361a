"""Train the papers' own comparisons at one budget, and write their errors into docs/validation.md.

After an interruption the same command goes on: finished models are kept, and the others have checkpoints.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.estimators.model import write_model
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.evaluation.benchmark import benchmark_clips
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.evaluation.report import comparison, table_span, update_table
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.training.config import Config, load_config, merged
from sparse_pose_ros.training.dataset import Split, read_dataset

VARIANTS: dict[str, dict[str, Config]] = {
    "dip": {
        "one-directional": {"network": {"bidirectional": False}, "window": {"past": 25, "future": 0}},
        "no acceleration loss": {"loss": {"acceleration": 0.0}},
    },
    "birae_tilt": {"tilt without rate": {"angular_rate": False}},
    "aagc_lstm": {
        "no loss weighting": {"loss": {"longitudinal": False}},
        "no mirroring": {"augmentation": {"mirror": False}},
    },
    "tcn_kinematic": {
        "regression only": {"network": {"decoder": "regression"}},
        "MLP": {"network": {"decoder": "mlp"}},
    },
    **{plugin: {} for plugin in ("birae", "aagc_lstm_staged", "imunet", "videonet", "fusionnet")},
}
"""Changes to each plugin's configuration. The plugin as it is gets a row too."""


def main(argv: Sequence[str] | None = None) -> int:
    """Fill the table `comparisons`, one plugin at a time."""
    parser = argparse.ArgumentParser(
        prog="python -m sparse_pose_ros.evaluation.comparisons", description=__doc__
    )
    parser.add_argument("corpus", type=Path, help="a folder with train/, val/ and test/")
    parser.add_argument("work", type=Path, help="a folder for the models and checkpoints")
    parser.add_argument("page", type=Path, help="docs/validation.md")
    parser.add_argument("--steps", type=int, default=600, help="the budget of every network (default: 600)")
    parser.add_argument("--only", nargs="+", choices=list(VARIANTS), default=list(VARIANTS), help="plugins")
    try:
        return _run(parser.parse_args(argv))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


def _run(arguments: argparse.Namespace) -> int:
    require("torch", "train")
    require("onnx", "train")
    table_span(arguments.page, "comparisons")
    arguments.work.mkdir(parents=True, exist_ok=True)
    clips = benchmark_clips(arguments.corpus / "test")
    data = read_dataset(arguments.corpus, None, Setup(), None)
    budget = {"training": {"steps": arguments.steps, "validate_every": arguments.steps}}
    for plugin in arguments.only:
        rows = []
        for title, changes in {"unchanged": {}, **VARIANTS[plugin]}.items():
            config = merged(load_config(plugin), changes | budget)
            rows.append(
                comparison(load_estimator(str(_trained(config, title, data, arguments.work))), title, clips)
            )
            print(" | ".join(rows[-1].values()), flush=True)
        update_table(arguments.page, "comparisons", rows)
    return 0


def _trained(config: Config, title: str, data: tuple[Split, Split], work: Path) -> Path:
    """The file of a model of this configuration, which is trained unless it is there."""
    from sparse_pose_ros.training.loop import train
    from sparse_pose_ros.training.recipe import build_recipe

    plugin, (training, validation) = config["plugin"], data
    path = work / f"{plugin}-{title.replace(' ', '_')}-{config['training']['steps']}.npz"
    if not path.exists():
        corpus = Corpus(
            list(training.clips.values()), mirror=config.get("augmentation", {}).get("mirror", True)
        )
        model = train(plugin, build_recipe(config), corpus, validation.clips, path.with_suffix(".checkpoint"))
        assert model is not None
        write_model(path, model)
    return path


if __name__ == "__main__":
    sys.exit(main())
