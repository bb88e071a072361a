"""A LeRobot data set of version 3.0, with one episode for each take and no cameras."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.npz import read_npz
from sparse_pose_ros.robot.description.model import Coupling
from sparse_pose_ros.robot.description.urdf import Description

TAKES = "takes"
"""The data set's folder for the plain .npz files that it is made from. LeRobot does not look there."""
_FIRST_FILE = "chunk-000/file-000.parquet"
_BASE = ["x", "y", "z", "qw", "qx", "qy", "qz"]
_TASK_AS_INDEX = {
    "index_columns": ["task"],
    "columns": [{"name": "task", "field_name": "task", "pandas_type": "unicode", "numpy_type": "object"}],
}
"""Tells pandas, with which LeRobot reads the tasks, that their text is the table's index."""


def check_data_set(folder: Path, rate: float) -> None:
    """Refuse, before any work is done, what `write_data_set` could not or should not write."""
    require("pyarrow.parquet", "robot-export")
    if rate != int(rate):
        raise InputError(f"LeRobot's rate is a whole number, which {rate:g} is not.")
    if not (folder / TAKES).is_dir() and any((folder / name).exists() for name in ("meta", "data")):
        raise InputError(f"{folder} holds data that `retarget` did not write. Give --out a new folder.")


def write_data_set(folder: Path, takes: Mapping[str, Path], robot: Description, rate: float) -> None:
    """`takes` are plain .npz files at this rate, by the names that become their episodes' tasks."""
    motors, episodes, rows, start = Coupling(robot).free, [], [], 0
    for index, (name, path) in enumerate(takes.items()):
        episodes.append(_episode(read_npz(path), motors, index, start, rate))
        length = len(episodes[-1]["index"])
        row = {"episode_index": index, "tasks": [name], "length": length}
        row |= {"dataset_from_index": start, "dataset_to_index": start + length}
        row |= {
            f"{part}/{level}_index": 0 for part in ("data", "meta/episodes") for level in ("chunk", "file")
        }
        for key, values in episodes[-1].items():
            row |= {f"stats/{key}/{measure}": value for measure, value in _statistics(values).items()}
        rows.append(row)
        start += length
    frames = {key: np.concatenate([each[key] for each in episodes]) for key in episodes[0]}

    arrow = require("pyarrow", "robot-export")
    columns = {
        key: arrow.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
        if values[0].size > 1
        else values.ravel()
        for key, values in frames.items()
    }
    tasks = {"task_index": range(len(takes)), "task": list(takes)}
    tables = {
        f"data/{_FIRST_FILE}": arrow.table(columns),
        f"meta/episodes/{_FIRST_FILE}": arrow.Table.from_pylist(rows),
        "meta/tasks.parquet": arrow.table(tasks, metadata={"pandas": json.dumps(_TASK_AS_INDEX)}),
    }
    for name, table in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / name) as scratch:
            require("pyarrow.parquet", "robot-export").write_table(table, scratch)
    documents = {
        "stats": {key: _statistics(values) for key, values in frames.items()},
        "info": _info(robot.name, motors, frames, len(takes), rate),
    }
    for name, document in documents.items():
        with atomic_path(folder / f"meta/{name}.json") as scratch:
            scratch.write_text(json.dumps(document, indent=2), encoding="utf-8")


def _episode(
    take: dict[str, Array], motors: list[str], index: int, start: int, rate: float
) -> dict[str, Array]:
    """Its features. A frame's action is the next frame's state, and the last one's is to stay."""
    state = take["positions"][:, [take["joint_names"].tolist().index(name) for name in motors]]
    frames = np.arange(len(state), dtype=np.int64)
    measured = {"action": np.concatenate([state[1:], state[-1:]]), "observation.state": state}
    if "base_position" in take:
        measured["observation.base_pose"] = np.column_stack([take["base_position"], take["base_orientation"]])
    measured["timestamp"] = frames / rate
    return {key: values.astype(np.float32) for key, values in measured.items()} | {
        "frame_index": frames,
        "episode_index": np.full_like(frames, index),
        "index": start + frames,
        "task_index": np.full_like(frames, index),
    }


def _statistics(values: Array) -> dict[str, list[float]]:
    """What LeRobot's policies normalise by."""
    table = values.reshape(len(values), -1).astype(float)
    measures = {name: getattr(table, name)(axis=0) for name in ("min", "max", "mean", "std")}
    measures |= {f"q{share:02}": np.percentile(table, share, axis=0) for share in (1, 10, 50, 90, 99)}
    return {name: each.tolist() for name, each in measures.items()} | {"count": [len(table)]}


def _info(
    robot: str, motors: list[str], frames: dict[str, Array], episodes: int, rate: float
) -> dict[str, Any]:
    positions = [f"{motor}.pos" for motor in motors]
    names = {"action": positions, "observation.state": positions, "observation.base_pose": _BASE}
    return {
        "codebase_version": "v3.0",
        "robot_type": robot,
        "total_episodes": episodes,
        "total_frames": len(frames["index"]),
        "total_tasks": episodes,
        "chunks_size": 1000,
        "data_files_size_in_mb": 100,
        "video_files_size_in_mb": 200,
        "fps": int(rate),
        "splits": {"train": f"0:{episodes}"},
        "data_path": "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet",
        "video_path": None,
        "features": {
            key: {"dtype": values.dtype.name, "shape": [values[0].size], "names": names.get(key)}
            for key, values in frames.items()
        },
    }
