"""`sparse-pose train`"""

import argparse
from pathlib import Path

from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.estimators.model import open_model, write_model
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.training.config import load_config
from sparse_pose_ros.training.dataset import Split, read_dataset
from sparse_pose_ros.training.recorded import Recorded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("estimator", help="the plugin to train")
    parser.add_argument(
        "--data", type=Path, required=True, nargs="+", help="folders of motion files, or with train/ and val/"
    )
    parser.add_argument("--out", type=Path, required=True, help="the model file to write (.npz)")
    parser.add_argument("--preset", help="`paper` for the published size")
    parser.add_argument("--config", type=Path, help="a YAML file of changes to the plugin's configuration")
    parser.add_argument(
        "--init", nargs="?", const="", metavar="MODEL", help="fine-tune the shipped weights, or these"
    )
    parser.add_argument("--setup", type=Path, help="the set-up YAML of the recordings among the data")
    parser.add_argument("--smpl", type=Path, help="an SMPL model (.npz), for body shapes and the vertex loss")


def run(arguments: argparse.Namespace) -> None:
    require("torch", "train")
    require("onnx", "train")
    from sparse_pose_ros.training.loop import train
    from sparse_pose_ros.training.recipe import build_recipe
    from sparse_pose_ros.training.workers import join_workers

    plugin, out = arguments.estimator, arguments.out
    if out.suffix != ".npz" or not out.parent.is_dir() or out.is_dir():
        raise InputError(f"--out takes the name of an .npz file in a folder that exists, not {out}.")
    load_config(plugin)  # Names an unknown plugin before its model is looked for.
    init = None if arguments.init is None else open_model(plugin, arguments.init)
    config = load_config(plugin, arguments.preset, arguments.config, init)
    recipe = build_recipe(config)
    if arguments.smpl:
        recipe.use_smpl(arguments.smpl)
    setup = read_setup(arguments.setup) if arguments.setup else Setup()
    training, validation = _joined(
        [read_dataset(folder, recipe.needs, setup, arguments.smpl, plugin) for folder in arguments.data]
    )
    recipe.recorded = Recorded(training.recorded, validation.recorded)
    config["data"] = {  # Kept in the model, and tells this run's checkpoint from another's.
        "clips": len(training.clips),
        "frames": sum(len(clip.poses) for clip in training.clips.values()),
        "recorded_frames": sum(len(take.frames) for take in training.recorded),
        "fine_tuned": init is not None,
        "smpl": arguments.smpl is not None,
    }
    mirror = config.get("augmentation", {}).get("mirror", True)
    corpus = Corpus(list(training.clips.values()), mirror=mirror, names=list(training.clips))
    with join_workers() as workers:
        model = train(plugin, recipe, corpus, validation.clips, out.with_suffix(".checkpoint"), init, workers)
    if model is not None:
        write_model(out, model)
        print(f"wrote {out}")


def _joined(datasets: list[tuple[Split, Split]]) -> tuple[Split, Split]:
    """The folders' splits for training and for validation. A clip whose name is taken gets its folder's number."""
    joined = Split({}, []), Split({}, [])
    for number, splits in enumerate(datasets):
        for whole, split in zip(joined, splits, strict=True):
            for name, clip in split.clips.items():
                whole.clips[f"{number}/{name}" if name in whole.clips else name] = clip
            whole.recorded += split.recorded
    return joined
