"""The pickles that Huang et al. distribute: DIP-IMU, and Total Capture with SMPL poses.

Both hold calibrated sensors at 60 Hz in a y-up world: each bone's rotation matrix, and its acceleration in the
world's axes without gravity. `gt` holds SMPL's 72 pose parameters. Neither says where the body is.
"""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import first_bytes, shown, unreadable
from sparse_pose_ros.formats.data_sets.capture import RATE, Capture
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.formats.recordings.tracks import specific_force
from sparse_pose_ros.formats.segments import motion_from_segments
from sparse_pose_ros.sensing.samples import Track


class _Refused(pickle.UnpicklingError):
    """The pickle is whole, but asks for something that is not built here."""


def read_pickle(path: Path) -> Any:
    """What a pickle of Python 2 or 3 holds: numbers, strings, arrays of them, lists, tuples and dicts."""
    first_bytes(path)  # Refuses pipes and devices.
    try:
        with path.open("rb") as file:
            return _Unpickler(file, encoding="latin1").load()
    except OSError as error:
        raise unreadable(path, error) from error
    except _Refused as error:
        raise InputError(f"{path} holds {error}. Only arrays and plain containers are unpickled.") from None
    except Exception as error:  # A damaged pickle can fail in any way.
        raise InputError(
            f"{path} is no pickle, or is damaged or cut off ({type(error).__name__})."
        ) from error


class _Unpickler(pickle.Unpickler):
    """Gives stand-ins for NumPy's constructors, which would also build arrays of pointers from a file's bytes."""

    def find_class(self, module: str, name: str) -> Any:
        found = _STAND_INS.get((module.replace("numpy._core", "numpy.core"), name))
        if found is None:
            raise _Refused(f"a reference to {shown(f'{module}.{name}')}")
        return found


class _Dtype:
    """The type of an array's elements: numbers or text, of which the file may still choose the byte order."""

    def __init__(self, code: str, *_: object) -> None:
        self.plain = np.dtype(str(code))
        if self.plain.kind not in "fiubSU":
            raise _Refused(f"an array of type {shown(str(self.plain))}")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.plain = self.plain.newbyteorder(state[1])


class _Array(np.ndarray):
    def __setstate__(self, state: Any) -> None:
        *version, shape, dtype, fortran, data = state
        super().__setstate__((*version, shape, _plain(dtype), fortran, _bytes(data)))  # type: ignore[arg-type]


def _plain(dtype: object) -> np.dtype:
    if not isinstance(dtype, _Dtype):
        raise _Refused("an array without a type")
    return dtype.plain


def _bytes(data: str | bytes | bytearray, *_: object) -> bytes:
    """Python 2's bytes, and Python 3's in the old protocols, arrive as Latin-1 text."""
    return data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))


_STAND_INS = {
    ("numpy", "dtype"): _Dtype,
    ("numpy", "ndarray"): "ndarray",  # Only ever an argument of _reconstruct.
    ("numpy.core.multiarray", "_reconstruct"): lambda *_: _Array((0,), "b"),
    ("numpy.core.multiarray", "scalar"): lambda dtype, data: np.frombuffer(
        _bytes(data), _plain(dtype)
    ).item(),
    ("numpy.core.numeric", "_frombuffer"): lambda data, dtype, shape, order: (
        np.frombuffer(_bytes(data), _plain(dtype)).reshape(shape, order=order).copy().view(_Array)
    ),
    ("_codecs", "encode"): _bytes,
    ("__builtin__", "bytes"): lambda: b"",  # An empty array's data, in the old protocols.
}


_LIMBS = ("shoulder", "upper_arm", "forearm", "thigh", "shank", "hand", "foot")
SENSOR_ORDERS = {
    17: ("head", "sternum", "pelvis", *(f"{side}_{limb}" for limb in _LIMBS for side in ("left", "right"))),
    6: ("left_shank", "right_shank", "left_forearm", "right_forearm", "head", "pelvis"),
}
"""DIP-IMU's, and that of their version of Total Capture."""


def read_dip_pickle(path: Path) -> Capture:
    """One take. Readings with a NaN become gaps, and poses with one are left out of the reference."""
    contents = read_pickle(path)
    if not isinstance(contents, dict):
        raise InputError(f"{path} is not one of DIP's files: it holds no dictionary.")
    prefix, count = ("imu_", 17) if "imu_ori" in contents or "ori" not in contents else ("", 6)
    matrices = _array(path, contents, f"{prefix}ori", (count, 3, 3))
    accelerations = _array(path, contents, f"{prefix}acc", (count, 3))
    poses = _array(path, contents, "gt", (len(JOINTS), 3))
    length = min(len(matrices), len(accelerations), len(poses))  # Total Capture's differ at the end.
    time = np.arange(length) / RATE

    tracks, bones = {}, ROS_FROM_SMPL @ matrices[:length]
    measured = np.isfinite(accelerations[:length]).all(axis=-1) & (
        np.abs(np.linalg.det(np.nan_to_num(bones)) - 1) < 0.1
    )
    measured &= np.isfinite(bones).all(axis=(2, 3))
    for index, sensor in enumerate(SENSOR_ORDERS[count]):
        if (kept := measured[:, index]).sum() > 1:
            orientation = quaternion_from_matrix(bones[kept, index])
            force = specific_force(orientation, accelerations[:length][kept, index] @ ROS_FROM_SMPL.T)
            tracks[sensor] = Track(time[kept], orientation, force)

    pelvis = SENSOR_ORDERS[count].index("pelvis")
    posed = np.asarray(np.isfinite(poses[:length]).all(axis=(1, 2)))
    if "pelvis" not in tracks or posed.sum() < 2:
        raise InputError(f"{path} holds nothing but NaN for its pelvis sensor or for its poses.")
    frames = np.arange(np.flatnonzero(posed)[0], length)
    local = matrix_from_rotvec(poses[_nearest(frames, posed)])
    # Every measure aligns the root, and the pelvis sensor is sure to share a world with the others.
    local[:, 0] = bones[_nearest(frames, measured[:, pelvis]), pelvis]
    rotations = dict(zip(JOINTS, global_from_local(local).swapaxes(0, 1), strict=True))
    return Capture(tracks, Reference(motion_from_segments(rotations, None, RATE), time[posed]))


def _array(path: Path, contents: dict[str, object], key: str, shape: tuple[int, ...]) -> Array:
    """(T, *shape) floats, however the file has shaped each frame's numbers."""
    if key not in contents:
        raise InputError(f"{path} is not one of DIP's files: it has no '{key}'.")
    try:
        values = np.array(contents[key], dtype=float)
        return values.reshape(len(values), *shape)
    except (TypeError, ValueError):
        raise InputError(f"{path}: '{key}' should hold numbers of shape {shape} for each frame.") from None


def _nearest(frames: Array, usable: Array) -> Array:
    """For each of `frames`, the nearest frame that the mask `usable` marks."""
    known = np.flatnonzero(usable)
    return known[np.round(np.interp(frames, known, np.arange(len(known)))).astype(int)]
