"""The folder that `sparse-pose train` is given, as clips to train on and clips to validate on."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.corpus import motion_files
from sparse_pose_ros.evaluation.real.data_sets import TOTAL_CAPTURE, DataSet, find_data_set, paper_of
from sparse_pose_ros.evaluation.real.files import (
    PairFiles,
    pair_capture,
    read_pair,
    recording_beside,
    solved_mvnx_files,
)
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.motion import read_reference
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.training.recorded import takes_to_learn

_MOST_VALIDATION_CLIPS = 150
_log = logging.getLogger(__name__)

Item = TypeVar("Item")


@dataclass
class Split:
    """Motion by name, and the takes of the real recordings that belong to some of it."""

    clips: dict[str, Motion] = field(default_factory=dict)
    recorded: list[Take] = field(default_factory=list)


def read_dataset(
    folder: Path, needs: Needs | None, setup: Setup, smpl: Path | None, plugin: str = ""
) -> tuple[Split, Split]:
    """The folder's train/ and val/; or if it has none, all under it, with every tenth clip for validation.

    DIP-IMU and Total Capture are split as in the paper that `plugin` comes from.
    """
    if (folder / "train").is_dir():
        train, val = _motion_files(folder / "train"), _motion_files(folder / "val")
    elif data_set := find_data_set(folder, paper_of(plugin)):
        if (data_set.name, data_set.paper) == (TOTAL_CAPTURE, "huang"):
            _log.warning("Subjects 1 to 3 are trained on, so evaluate this model with --paper puchert.")
        return _read_takes(data_set, "train", needs, smpl), _read_takes(data_set, "val", needs, smpl)
    else:
        files = _motion_files(folder)
        if len(files) < 2:
            raise InputError(f"Training needs two clips or more, to validate on one. {folder} has one.")
        val = files[:: -max(10, len(files) // _MOST_VALIDATION_CLIPS)][::-1]
        train = sorted(set(files) - set(val))
    return _read_files(folder, train, needs, setup, smpl), _read_files(folder, val, needs, setup, smpl)


def _motion_files(folder: Path) -> list[Path]:
    solved = solved_mvnx_files(folder)
    if solved and not any(file.suffix.lower() in (".npz", ".bvh") for file in folder.rglob("*")):
        return solved
    return sorted({*motion_files(folder), *solved})


def _read_files(
    folder: Path, files: list[Path], needs: Needs | None, setup: Setup, smpl: Path | None
) -> Split:
    split = Split()
    for file in _progress(files):
        base = next((folder / name for name in ("train", "val") if folder / name in file.parents), folder)
        reference = read_reference(file, smpl)
        split.clips[file.relative_to(base).with_suffix("").as_posix()] = reference.motion
        if recording := recording_beside(file):
            pair = read_pair(PairFiles(recording, file), reference, _declared(needs, recording), setup)
            split.recorded += takes_to_learn(pair)
            tqdm.write(f"{recording}: {pair.timing.account}")
    return split


def _read_takes(data_set: DataSet, part: str, needs: Needs | None, smpl: Path | None) -> Split:
    split = Split()
    for name in _progress(data_set.takes(part)):
        capture = data_set.read(name, smpl)
        split.clips[name] = capture.reference.motion
        split.recorded += takes_to_learn(pair_capture(name, capture, _declared(needs, name), ""))
    return split


def _declared(needs: Needs | None, recording: Path | str) -> Needs:
    if needs is None:
        raise InputError(f"This estimator cannot be trained on recordings such as {recording}.")
    return needs


def _progress(clips: list[Item]) -> Iterable[Item]:
    return tqdm(clips, desc="reading", unit="clip", leave=False, disable=None)
