"""Keypoints in OpenSim's .trc format, under the names that pose detectors give them."""

import logging
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.cells import RowParser, cells_of
from sparse_pose_ros.formats.common.text import problem, text_blocks
from sparse_pose_ros.formats.recordings.tables.files import note_passed_over
from sparse_pose_ros.formats.recordings.tracks import in_time_order
from sparse_pose_ros.formats.sensor_names import side_spellings, squashed
from sparse_pose_ros.sensing.samples import Keypoints, Recording

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_PARTS = {part: part for part in ("shoulder", "elbow", "wrist", "hip", "knee", "ankle", "ear")}
_PARTS["foot"] = "bigtoe footindex toe foot"
_NAMES = {"neck": "neck", "head": "head", "headtop": "head"} | {
    spelling: f"{side}_{part}"
    for side in ("left", "right")
    for part, aliases in _PARTS.items()
    for alias in aliases.split()
    for spelling in side_spellings(side, alias)
}
_HEADER_LINES = 5
_log = logging.getLogger(__name__)


def is_trc(path: Path) -> bool:
    """Whether a text file opens as a .trc does."""
    return next(text_blocks(path), "").lower().startswith("pathfiletype")


def read_trc(path: Path) -> Recording:
    """A recording of keypoints alone, in metres with z up."""
    lines = next(text_blocks(path)).split("\n")[:_HEADER_LINES]
    if len(lines) < _HEADER_LINES:
        raise InputError(f"{path} ends within its header.")
    _, keys, values, headings, _ = (cells_of(line, "\t") for line in lines)
    unit = dict(zip(map(str.lower, keys), values, strict=False)).get("units", "").lower()
    if unit not in _METRES:
        raise problem(path, 3, str(unknown_name("unit", unit, _METRES)))
    markers = list(filter(None, headings[2:]))
    known = {_NAMES[squashed(marker)]: marker for marker in markers[::-1] if squashed(marker) in _NAMES}
    if not {"left_hip", "right_hip", "left_shoulder", "right_shoulder"} <= known.keys():
        cause = "it needs the centres of both hips and shoulders, named as in LHip or right_shoulder."
        raise problem(path, 4, f"{cause} It has {', '.join(markers[:40])}.")
    columns = ["frame", "time", *(f"{marker} {axis}" for marker in markers for axis in "xyz")]
    wanted = ["time", *(f"{marker} {axis}" for marker in known.values() for axis in "xyz")]
    if not (blocks := list(RowParser(path, "\t", columns, wanted, {}, forgiving=True).blocks(_HEADER_LINES))):
        raise InputError(f"{path} has a header but no samples.")
    line, numbers = map(np.concatenate, zip(*blocks, strict=True))
    rows = in_time_order(path, "the keypoints", {"line": line, "time": numbers[:, 0], "xyz": numbers[:, 1:]})
    points = rows["xyz"].reshape(len(rows["time"]), -1, 3) * _METRES[unit]
    points[~points.any(axis=-1)] = np.nan  # Some programs write zeros for a point that was not seen.
    joints = _upright(path, _joints(dict(zip(known, points.swapaxes(0, 1), strict=True))))
    note_passed_over(path, "markers", [marker for marker in markers if marker not in known.values()])
    return Recording({}, list(map(Keypoints, rows["time"].tolist(), joints)))


def _joints(points: dict[str, Array]) -> Array:
    """(T, 24, 3). Detectors mark the ears or the crown, and no pelvis joint, so those of our skeleton are inferred."""
    unseen = np.full_like(points["left_hip"], np.nan)
    hips, shoulders, ears = (
        (points.get(f"left_{part}", unseen) + points.get(f"right_{part}", unseen)) / 2
        for part in ("hip", "shoulder", "ear")
    )
    neck = points.get("neck", shoulders + 0.14 * (shoulders - hips))
    head = neck + (points["head"] - neck) / 3 if "head" in points else (neck + 2 * ears) / 3
    points = points | {"pelvis": hips + 0.1 * (shoulders - hips), "neck": neck, "head": head}
    return np.stack([points.get(name, unseen) for name in JOINTS], axis=1)


def _upright(path: Path, joints: Array) -> Array:
    """OpenSim has y up. A trunk that stands along z shows that the file is in a laboratory's axes instead."""
    trunk = np.nansum(joints[:, JOINTS.index("neck")] - joints[:, 0], axis=0)
    if trunk[2] > 0.9 * np.linalg.norm(trunk):
        _log.warning("%s: the trunk points along z, so z is taken to be up, and not y.", path)
        return joints
    return joints @ ROS_FROM_SMPL.T
