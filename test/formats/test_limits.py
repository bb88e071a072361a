"""Files that are far beyond any recording are refused before they are read."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common import text
from sparse_pose_ros.formats.common.cells import as_text
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.recordings.reader import read_recording

HEADER = "time,sensor,qw,qx,qy,qz"


def test_a_gzip_is_judged_by_its_start(tmp_path, monkeypatch):
    path = tmp_path / "take.csv.gz"
    # Far over the limit, since a Python that reads well ahead makes the start look less tightly packed.
    path.write_bytes(
        gzip.compress(f"{HEADER}\n".encode()) + 32768 * gzip.compress(b"0,head,1,0,0,0\n" * 70_000)
    )
    with pytest.raises(InputError, match="unpacks to more than the limit of 2,048 MiB"):
        read_recording(path)
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 2**40)
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read_recording(path)


def book_with(path, old, new):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), [0, "head", 1, 0, 0, 0], [0.1, "head", 1, 0, 0, 12345]):
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if "worksheets/" in name else content)
    return path


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"12345", b"1" * 2**24, "times its size"),
        (b't="n"><v>12345', b't="str"><v>' + b"a" * 2**17, "line 3: it is longer than the limit"),
        (b'<row r="3"', b'<row r="999999999"', "more than the limit of 1048576 rows"),
    ],
    ids=["a giant cell", "a long cell", "a far row"],
)
def test_a_workbook_beyond_the_limits(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(book_with(tmp_path / "take.xlsx", old, new))


@pytest.mark.parametrize("rate", [1, 60])
def test_a_long_gap_in_poses_is_named(tmp_path, rate):
    time = np.r_[0:5, 47 * 3600 * rate + np.arange(5)] / rate
    np.savez(tmp_path / "poses.npz", time=time, poses=np.zeros((10, 72)))
    with pytest.raises(InputError, match=r"longest gap is from .* to 169200 s"):
        read_motion(tmp_path / "poses.npz")


def test_a_name_stays_text_in_a_spreadsheet():
    assert list(map(as_text, ["=1+1", "\t@a", "-x", "+x", "knee-1"])) == [
        "'=1+1",
        "'\t@a",
        "'-x",
        "'+x",
        "knee-1",
    ]
