"""A user's SMPL model file, through smplx: a subject's skeleton from `betas`, and the mesh.

The model files are licensed, so none ships. SMPL+H and SMPL-X files serve too, cut down to SMPL's joints.
"""

import zipfile
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS
from sparse_pose_ros.errors import InputError, require

_KEYS = ("v_template", "shapedirs", "posedirs", "J_regressor", "weights", "kintree_table", "f")
_BODY = 22
"""Joints that SMPL, SMPL+H and SMPL-X share."""
_HANDS = {24: (22, 23), 52: (25, 40), 55: (28, 43)}
"""By the model's number of joints, those that stand for SMPL's hands: the middle fingers' first."""
_MAX_BETAS = 16
_SHAPE_SPACE = 300


def load_smpl(path: Path) -> Any:
    """An `smplx.SMPL` with 24 joints and no parameters of its own, from an .npz that is never unpickled.

    Call it with `betas` (N, model.num_betas), `body_pose` (N, 69) and `global_orient` (N, 3). Its `vertices`
    and its first 24 `joints` are differentiable.
    """
    require("torch", "smpl")
    smplx = require("smplx", "smpl")
    arrays = read_smpl(path)
    betas = min(arrays["shapedirs"].shape[2], _MAX_BETAS)
    # smplx cuts the betas to ten, with a printed warning, unless the file has its full shape space.
    padded = np.zeros((*arrays["shapedirs"].shape[:2], _SHAPE_SPACE), dtype=np.float32)
    padded[..., :betas] = arrays["shapedirs"][..., :betas]
    landmarks = smplx.vertex_ids.vertex_ids["smplx" if len(padded) > 10_000 else "smplh"]
    return smplx.SMPL(
        str(path),
        data_struct=smplx.utils.Struct(**arrays | {"shapedirs": padded}),
        num_betas=betas,
        vertex_ids={name: index % len(padded) for name, index in landmarks.items()},
        **{f"create_{name}": False for name in ("betas", "global_orient", "body_pose", "transl")},
    )


def read_smpl(path: Path) -> dict[str, Array]:
    """The model's arrays under SMPL's names, checked and cut down to its 24 joints. This needs no smplx."""
    return _as_smpl(path, _read(path))


def smpl_joints(path: Path, betas: ArrayLike) -> Array:
    """(24, 3) the T-pose joints of the body with this shape, pelvis at the origin."""
    model = _loaded(path, _modified(path))
    torch = require("torch", "smpl")
    given = np.ravel(betas)[: model.num_betas]
    shape = torch.tensor(np.pad(given, (0, model.num_betas - len(given)))[None], dtype=torch.float32)
    output = model(betas=shape, body_pose=torch.zeros(1, 69), global_orient=torch.zeros(1, 3))
    joints = output.joints[0, : len(JOINTS)].detach().numpy().astype(float)
    return joints - joints[0]


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError as error:
        raise InputError(f"Cannot read the SMPL model {path}: {error.strerror}.") from error


@lru_cache(maxsize=2)
def _loaded(path: Path, modified: int) -> Any:
    return load_smpl(path)


def _read(path: Path) -> dict[str, Array]:
    _modified(path)
    if not zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is not an .npz file. A pickled model (.pkl) can run code when loaded, so it is not "
            f"read. Use the .npz of SMPL+H or SMPL-X, or save these arrays in one: {', '.join(_KEYS)}."
        )
    try:
        with np.load(path, allow_pickle=False) as archive:
            return {key: archive[key] for key in _KEYS}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a usable SMPL model: {error}.") from error


def _as_smpl(path: Path, arrays: dict[str, Array]) -> dict[str, Array]:
    """Fingers, jaw and eyes are fixed to the wrists and the head, and lose their pose corrections."""
    vertices, count = arrays["weights"].shape if arrays["weights"].ndim == 2 else (0, 0)
    shapes = {
        "v_template": (vertices, 3),
        "shapedirs": (vertices, 3, *arrays["shapedirs"].shape[-1:]),
        "posedirs": (vertices, 3, 9 * (count - 1)),
        "J_regressor": (count, vertices),
        "weights": (vertices, count),
        "kintree_table": (2, count),
        "f": (*arrays["f"].shape[:1], 3),
    }
    if count not in _HANDS:
        raise InputError(f"{path} has {count} joints; SMPL has 24, SMPL+H 52 and SMPL-X 55.")
    for key, shape in shapes.items():
        if arrays[key].shape != shape or arrays[key].dtype.kind not in "fiu":
            raise InputError(
                f"{path} is not a usable SMPL model: '{key}' should be numbers of shape {shape}."
            )
        if not np.isfinite(arrays[key]).all():
            raise InputError(f"{path} is not a usable SMPL model: '{key}' is not finite.")
    if not (arrays["f"].size and 0 <= arrays["f"].min() <= arrays["f"].max() < vertices):
        raise InputError(f"{path} is not a usable SMPL model: the triangles in 'f' do not fit its vertices.")
    parents = arrays["kintree_table"][0].astype(int)
    if tuple(parents[1:_BODY]) != PARENTS[1:_BODY] or not (parents[1:] < np.arange(1, count)).all():
        raise InputError(f"{path} is not a usable SMPL model: its joints form another tree.")
    if count == len(JOINTS):
        return arrays
    weights = arrays["weights"].astype(float)
    for joint in range(count - 1, _BODY - 1, -1):
        weights[:, parents[joint]] += weights[:, joint]
    return arrays | {
        "weights": np.pad(weights[:, :_BODY], ((0, 0), (0, 2))),
        "posedirs": np.pad(arrays["posedirs"][..., : 9 * (_BODY - 1)], ((0, 0), (0, 0), (0, 18))),
        "J_regressor": arrays["J_regressor"][[*range(_BODY), *_HANDS[count]]],
        "kintree_table": np.array([PARENTS, range(len(JOINTS))]),
    }
