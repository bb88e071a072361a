"""NumPy archives, read without unpickling and written atomically."""

import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path

MAX_UNPACKED_BYTES = 16 * 2**30


def read_npz(path: Path, keys: Collection[str] | None = None) -> dict[str, Array]:
    """The archive's arrays, or those of `keys` that it has."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GiB")
        with np.load(path, allow_pickle=False) as arrays:
            return {key: np.asarray(arrays[key]) for key in arrays.files if keys is None or key in keys}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a usable .npz file: {error}.") from error


def write_npz(path: Path, arrays: Mapping[str, Any], *, compress: bool = False) -> None:
    """Store the arrays under exactly this path."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if compress else np.savez)(file, **arrays)


def check_version(path: Path, arrays: Mapping[str, Array], kind: str, newest: int) -> int:
    """The file's `format_version`, if this release can read it."""
    stored = arrays.get("format_version")
    if stored is None or stored.shape != () or stored.dtype.kind not in "iu":
        raise InputError(f"{path} is not a {kind} file of sparse_pose_ros: it has no format_version.")
    if not 1 <= int(stored) <= newest:
        raise InputError(f"{path} has {kind} format {stored}; this release reads up to {newest}. Upgrade it.")
    return int(stored)
