import collections
import fractions
import pathlib
import pickle

import numpy as np
import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.data_sets.dip_imu import read_pickle


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_arrays_and_plain_containers_come_back(tmp_path, protocol):
    arrays = [
        np.arange(24.0).reshape(2, 3, 4),
        np.asfortranarray(np.arange(6, dtype=">f4").reshape(2, 3)),
        np.array([True, False]),
        np.array(["left", "right"]),
        np.empty((0, 3)),
    ]
    plain = {"name": "s_01", "numbers": (1, 2.5, None), "scalar": np.float32(1.5)}
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([plain, arrays], protocol))
    read_plain, read_arrays = read_pickle(tmp_path / "a.pkl")
    assert read_plain == plain
    for read, array in zip(read_arrays, arrays, strict=True):
        assert read.shape == array.shape and read.tolist() == array.tolist()


def test_a_pickle_of_python_2(tmp_path):
    (tmp_path / "a.pkl").write_bytes(
        b"(dS'gt'\ncnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n(I0\ntS'b'\ntR(I1\n(I1\nt"
        b"cnumpy\ndtype\n(S'f8'\nI0\nI1\ntR(I3\nS'<'\nNNNI-1\nI-1\nI0\ntb"
        b"I00\nS'\\x00\\x00\\x00\\x00\\x00\\x00\\xf8?'\ntbs."
    )
    assert read_pickle(tmp_path / "a.pkl")["gt"].tolist() == [1.5]


def test_a_function_that_a_pickle_names_is_not_called(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return pathlib.Path.mkdir, (tmp_path / "made",)

    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"gt": MakesFolder()}))
    with pytest.raises(InputError, match="Only arrays and plain containers"):
        read_pickle(tmp_path / "a.pkl")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "value",
    [len, np.load, fractions.Fraction(1, 2), collections.deque(), np.array([{}]), np.zeros(1, [("a", "O")])],
    ids=["builtin", "numpy's function", "object", "other container", "array of objects", "record"],
)
def test_anything_else_is_refused(tmp_path, value):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([value], 2))
    with pytest.raises(InputError, match="Only arrays and plain containers"):
        read_pickle(tmp_path / "a.pkl")


@pytest.mark.parametrize("data", [b"", b"time,x\n", pickle.dumps(np.zeros(50))[:-40]])
def test_a_damaged_file_is_named(tmp_path, data):
    (tmp_path / "a.pkl").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_pickle(tmp_path / "a.pkl")
