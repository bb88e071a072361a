"""The folder that `sparse-pose train` is given, as clips to train on and clips to validate on."""

from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.corpus import motion_files
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.training.recorded import paired_takes, recording_beside

_MOST_VALIDATION_CLIPS = 150


@dataclass
class Split:
    """Motion by name, and the takes of the real recordings that lie beside some of it."""

    clips: dict[str, Motion]
    recorded: list[Take]


def read_dataset(folder: Path, needs: Needs | None, setup: Setup, smpl: Path | None) -> tuple[Split, Split]:
    """The folder's train/ and val/; or if it has none, all under it, with every tenth clip for validation."""
    if (folder / "train").is_dir():
        train, val = motion_files(folder / "train"), motion_files(folder / "val")
    else:
        files = motion_files(folder)
        if len(files) < 2:
            raise InputError(f"Training needs two clips or more, to validate on one. {folder} has one.")
        val = files[:: -max(10, len(files) // _MOST_VALIDATION_CLIPS)][::-1]
        train = sorted(set(files) - set(val))

    def read(files: list[Path]) -> Split:
        split = Split({}, [])
        for file in tqdm(files, desc="reading", unit="clip", leave=False, disable=None):
            base = next((folder / name for name in ("train", "val") if folder / name in file.parents), folder)
            name = file.relative_to(base).with_suffix("").as_posix()
            split.clips[name] = read_motion(file, smpl)
            if recording := recording_beside(file):
                if needs is None:
                    raise InputError(f"This estimator cannot be trained on recordings such as {recording}.")
                split.recorded += paired_takes(recording, split.clips[name], needs, setup)
        return split

    return read(train), read(val)
