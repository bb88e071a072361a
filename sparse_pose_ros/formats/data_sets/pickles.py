"""Pickles of arrays and plain containers, read without running anything that the file names."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import first_bytes, shown, unreadable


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
