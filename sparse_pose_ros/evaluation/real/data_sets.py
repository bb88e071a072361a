"""DIP-IMU and Total Capture in a user's folder, with each paper's split and calibration."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.smpl import smpl_joints
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.data_sets.capture import Capture
from sparse_pose_ros.formats.data_sets.dip_imu import read_dip_pickle
from sparse_pose_ros.formats.data_sets.total_capture import TotalCaptureFiles, read_total_capture

PAPERS = {
    "huang": ("dip",),
    "butt": ("birae", "birae_tilt"),
    "puchert": ("aagc_lstm", "aagc_lstm_staged"),
    "tcn": ("tcn_kinematic",),
    "shin": ("imunet", "videonet", "fusionnet"),
}
"""Each paper's plugins."""
SPLITS = ("test", "val", "train", "all")
DIP_IMU, TOTAL_CAPTURE = "DIP-IMU", "Total Capture"

_DIP_TEST_SUBJECTS = ("s_09", "s_10")
_DIP_VALIDATION = ("s_01/05", "s_03/05", "s_07/04")
_TEST_SUBJECTS = ("s4", "s5")
_TEST_ACTIONS = ("walking2", "acting3", "freestyle3")
"""Total Capture's own test set: these, of every subject."""
_VALIDATION_SHARE = 0.3
_ACTION = r"(?:acting|freestyle|rom|walking|running)\d"


def paper_of(plugin: str) -> str:
    """The paper that a plugin comes from. All others are measured as Huang et al. do it."""
    return next((paper for paper, plugins in PAPERS.items() if plugin in plugins), "huang")


@dataclass(frozen=True)
class DataSet:
    """The takes that were found, by names such as `s_09/01_a` or `s1/acting1`, for use as in one paper."""

    name: str
    paper: str
    files: dict[str, Path | TotalCaptureFiles]

    @property
    def calibration(self) -> str:
        """In words for the user."""
        if isinstance(next(iter(self.files.values())), Path):
            return "calibrated as Huang et al. distribute it"
        return "calibrated by its own files" if self.paper == "shin" else "calibrated by Vicon's first frame"

    def takes(self, split: str) -> list[str]:
        """The names in one of SPLITS. Huang tests on all of Total Capture; its other splits are Puchert's."""
        names = sorted(self.files)
        if split == "all" or (split, self.name, self.paper) == ("test", TOTAL_CAPTURE, "huang"):
            chosen = names
        else:
            parts = _dip_split(names) if self.name == DIP_IMU else _total_capture_split(names, self.paper)
            chosen = parts[split]
        if not chosen:
            subjects = ", ".join(sorted({name.partition("/")[0] for name in names}))
            raise InputError(
                f"None of the takes of {self.name} that were found ({subjects}) is in its {split} split."
            )
        return chosen

    def read(self, take: str, smpl: Path | None = None) -> Capture:
        """One take. SMPL poses are put on the average skeleton or, with `smpl`, on that model's mean shape."""
        files = self.files[take]
        if isinstance(files, TotalCaptureFiles):
            return read_total_capture(files, first_frame=self.paper != "shin")
        capture = read_dip_pickle(files)
        if smpl is not None:
            motion = replace(capture.reference.motion, joints=smpl_joints(smpl, [0.0]).astype(np.float32))
            capture.reference = replace(capture.reference, motion=motion)
        return capture


def find_data_set(path: Path, paper: str) -> DataSet | None:
    """The data set anywhere under a folder, or the one take of a pickle; None if there is none.

    Where Total Capture is there in both versions, Shin's paper gets Surrey's and the others Huang's.
    """
    files = [path.resolve()] if path.is_file() else sorted(path.resolve().rglob("*"))
    files = [file for file in files if not file.name.startswith(".") and file.is_file()]
    dip: dict[str, Path | TotalCaptureFiles] = {}
    with_smpl: dict[str, Path | TotalCaptureFiles] = {}
    for file in (file for file in files if file.suffix.lower() == ".pkl"):
        if match := re.fullmatch(rf"(s\d)_({_ACTION})", file.stem.lower()):
            with_smpl["/".join(match.groups())] = file
        elif re.fullmatch(r"s_\d\d", file.parent.name) or path.is_file():
            dip[f"{file.parent.name}/{file.stem}"] = file
    total_capture = with_smpl if with_smpl and paper != "shin" else _surrey_takes(files) or with_smpl
    if dip and total_capture:
        raise InputError(f"{path} holds both {DIP_IMU} and {TOTAL_CAPTURE}. Give the folder of one of them.")
    return (
        DataSet(DIP_IMU if dip else TOTAL_CAPTURE, paper, dip or total_capture)
        if dip or total_capture
        else None
    )


def _dip_split(names: list[str]) -> dict[str, list[str]]:
    test = [name for name in names if name.startswith(_DIP_TEST_SUBJECTS)]
    val = [name for name in names if name.startswith(_DIP_VALIDATION)]
    return {"test": test, "val": val, "train": [name for name in names if name not in test + val]}


def _total_capture_split(names: list[str], paper: str) -> dict[str, list[str]]:
    test = [
        name
        for name in names
        if (name.endswith(_TEST_ACTIONS) if paper == "shin" else name.startswith(_TEST_SUBJECTS))
    ]
    rest = [name for name in names if name not in test and not name.startswith(_TEST_SUBJECTS)]
    order = np.random.default_rng(0).permutation(len(rest))
    val = sorted(rest[index] for index in order[: math.ceil(_VALIDATION_SHARE * len(rest))])
    return {"test": test, "val": val, "train": [name for name in rest if name not in val]}


def _surrey_takes(files: list[Path]) -> dict[str, Path | TotalCaptureFiles]:
    """The archives unpack in many ways, so subject and action are read from anywhere in each file's path."""
    endings = (
        "xsens.sensors",
        "auxfields.sensors",
        "calib_imu_bone.txt",
        "calib_imu_ref.txt",
        "gbl_ori.txt",
        "gbl_pos.txt",
    )
    found: dict[str, dict[str, Path]] = {}
    for file in files:
        text = file.as_posix().lower()
        subjects, actions = re.findall(r"(?<![a-z0-9])s\d(?![a-z0-9])", text), re.findall(_ACTION, text)
        if text.endswith(endings) and subjects and actions:
            ending = next(ending for ending in endings if text.endswith(ending))
            found.setdefault(f"{subjects[-1]}/{actions[-1]}", {})[ending] = file
    takes: dict[str, Path | TotalCaptureFiles] = {}
    for name, paths in found.items():
        if sensors := paths.get("auxfields.sensors") or paths.get("xsens.sensors"):
            if missing := [f"*{ending}" for ending in endings[2:] if ending not in paths]:
                raise InputError(
                    f"{TOTAL_CAPTURE}'s {name} has {sensors.name} but no {', '.join(missing)}. "
                    "Unpack each subject's IMU data and its Vicon positions and orientations under one folder."
                )
            takes[name] = TotalCaptureFiles(sensors, *(paths[ending] for ending in endings[2:]))
    return takes
