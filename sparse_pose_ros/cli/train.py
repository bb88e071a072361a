"""`sparse-pose train`"""

import argparse
from importlib import import_module
from pathlib import Path

import yaml

from sparse_pose_ros.errors import require, unknown_name
from sparse_pose_ros.estimators.model import open_model, write_model
from sparse_pose_ros.training.corpus import Corpus, read_clips

CONFIGS = Path(__file__).parents[1] / "training" / "configs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("estimator", help="the plugin to train")
    parser.add_argument("--data", type=Path, required=True, help="a folder with train/ and val/")
    parser.add_argument("--out", type=Path, required=True, help="the model file to write (.npz)")
    parser.add_argument("--config", type=Path, help="a YAML file in place of the plugin's own")
    parser.add_argument(
        "--init", nargs="?", const="", metavar="MODEL", help="start from the shipped weights, or these"
    )


def run(arguments: argparse.Namespace) -> None:
    torch = require("torch", "train")
    require("onnx", "train")
    from sparse_pose_ros.training.loop import train

    known = sorted(file.stem for file in CONFIGS.glob("*.yaml"))
    if arguments.estimator not in known:
        raise unknown_name("trainable estimator", arguments.estimator, known)
    config = yaml.safe_load((arguments.config or CONFIGS / f"{arguments.estimator}.yaml").read_text())
    module, _, name = config["recipe"].partition(":")
    torch.manual_seed(config["training"].get("seed", 0))
    recipe = getattr(import_module(f"sparse_pose_ros.training.recipes.{module}"), name)(config)
    init = None if arguments.init is None else open_model(arguments.estimator, arguments.init)
    corpus = Corpus(list(read_clips(arguments.data / "train").values()))
    checkpoint = arguments.out.with_suffix(".checkpoint")
    model = train(arguments.estimator, recipe, corpus, read_clips(arguments.data / "val"), checkpoint, init)
    write_model(arguments.out, model)
