import gzip
import random
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from support.recordings import SIGNALS, assert_same_track, small_recording

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common import text as text_module
from sparse_pose_ros.formats.recordings.project_csv import Recorder, write_recording
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.settings import SensorSettings, Setup

TRUE = small_recording()


@pytest.fixture
def path(tmp_path):
    write_recording(tmp_path / "take.csv", TRUE)
    return tmp_path / "take.csv"


@pytest.fixture(params=[2**18, 1000], ids=["one block", "many blocks"])
def _blocks(request, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK", request.param)


def rows(change):
    def changed(text):
        header, *lines = text.splitlines()
        return "\n".join([header, *change(lines)]) + "\n"

    return changed


def cells(change):
    return lambda text: "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


def cell(line, column, value):
    def changed(text):
        table = [row.split(",") for row in text.splitlines()]
        table[line - 1][column] = value
        return "".join(",".join(row) + "\n" for row in table)

    return changed


def times(change):
    return rows(lambda lines: [re.sub(r"^[^,]*", lambda t: repr(change(float(t[0]))), row) for row in lines])


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAME = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"Übung, März\n{text}".encode("cp1252"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n"),
    "decimal commas": european,
    "quoted decimal commas": cells(lambda row: [f'"{each.replace(".", ",")}"' for each in row]),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " ,\xa0"),
    "title": lambda text: "sep=,\nWalk, second time\n\n" + text,
    "upper case": str.upper,
    "aliases": lambda text: text.replace("pelvis", "hips").replace("left_shank", "L_LowLeg"),
    "empty rows": rows(lambda lines: [*lines[:9], "", ",,,,", "," * 15, "# a pause", *lines[9:]]),
    "shuffled": rows(lambda lines: random.Random(0).sample(lines, len(lines))),
    "reversed": rows(reversed),
    "grouped": rows(lambda lines: sorted(lines, key=lambda line: line.split(",")[1])),
    "halves swapped": rows(lambda lines: lines[120:] + lines[:120]),
    "pasted twice": lambda text: text * 2,
    "columns reversed": cells(lambda row: row[::-1]),
    "trailing separator": cells(lambda row: [*row, ""]),
    "index column": lambda text: (
        "," + rows(lambda lines: [f"{n},{row}" for n, row in enumerate(lines)])(text)
    ),
    "true minus": lambda text: text.replace(",-", ",\u2212"),
    "no last newline": str.rstrip,
    "cut off": lambda text: text + "2.0,pelvis,0.5,0.",
    "cut off in the last number": lambda text: text + "2.0,pelvis" + ",0.5" * 13,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "gzip that was never closed": lambda text: gzip.compress(text.encode())[:-8],
    "a remark on the columns": lambda text: "# ax, ay, az\nGiven are time sensor ax ay az\n" + text,
    "milliseconds": times(lambda time: time * 1e3),
    "microseconds": times(lambda time: time * 1e6),
    "zeros after a crash": lambda text: text + "\0" * 5000,
}


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_files_as_people_save_them_read_like_the_clean_one(path, change):
    saved = change(path.read_text())
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    read = read_recording(path)
    assert list(read.tracks) == list(TRUE.tracks)
    for name, track in read.tracks.items():
        assert_same_track(track, TRUE.tracks[name], atol=1e-6)


REFUSED = {
    r"(?s)line 1: the column 'qw' is missing.*\"qww\": ignore": cell(1, 2, "qww"),
    r"line 1: the column 'az' is missing": cells(lambda row: row[:8] + row[9:]),
    r"line 1: the column 'time' is missing": cells(lambda row: row[1:]),
    r"line 1: the column 'ax' is there twice": cells(lambda row: [*row, row[6]]),
    r"line 2: Unknown sensor 'pelvs'. Did you mean 'pelvis'": lambda text: text.replace("pelvis", "pelvs"),
    r"the column 'mz' has no values": rows(lambda lines: [line.rpartition(",")[0] + "," for line in lines]),
    r"line 200: ax is '1.234'.*one decimal mark": lambda text: european(cell(200, 6, "@")(text)).replace(
        "@", "1.234"
    ),
    r"same time, 0 s.*never set": times(lambda time: 0.0),
    r"rises by 1 a sample, which does not tell its unit": times(lambda time: round(time * 60)),
    r"samples a second": times(lambda time: time / 86400),
    r"pelvis spans more than the limit of 48 hours": times(lambda time: time + 1.7e9 * (time > 0.5)),
    r"line 243: the time of pelvis goes back": lambda text: text + times(lambda time: time + 0.004)(text),
    r"line 2: it is longer than the limit": cell(2, 3, "1" * 70_000),
    r"a header but no samples": rows(lambda lines: []),
    r"no known header": lambda text: text.partition("\n")[2],
    r"is empty": lambda text: "",
    r"Excel": lambda text: "PK\x03\x04" + text,
}


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_wrong_or_ambiguous_is_named(path, cause):
    path.write_text(REFUSED[cause](path.read_text()))
    with pytest.raises(InputError, match=cause):
        read_recording(path)


BAD_ROWS = {
    r"Unknown sensor 'pelvs'. Did you mean 'pelvis'": lambda line: cell(line, 1, "pelvs"),
    r"ax is '#VALUE!'": lambda line: cell(line, 6, "#VALUE!"),
    r"time is '#DIV/0!'": lambda line: cell(line, 0, "#DIV/0!"),
    r"the row has no time": lambda line: cell(line, 0, ""),
    r"pelvis spans more than the limit of 48 hours": lambda line: cell(line, 0, f"{line}000000.0"),
    r"it has 16 cells where the header has 15.*semicolons": lambda line: cell(line, 6, "9,81"),
    r"it has 3 cells": lambda line: rows(
        lambda lines: [*lines[: line - 2], "0.3,pelvis,1", *lines[line - 1 :]]
    ),
}


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("cause", BAD_ROWS)
def test_a_few_bad_rows_are_gaps_with_one_warning_and_many_refuse(path, caplog, cause):
    for line in (42, 102):
        path.write_text(BAD_ROWS[cause](line)(path.read_text()))
    tracks = read_recording(path).tracks
    assert_same_track(tracks["pelvis"], TRUE.tracks["pelvis"].part(np.delete(np.arange(120), [20, 50])))
    assert_same_track(tracks["left_shank"], TRUE.tracks["left_shank"])
    (warning,) = caplog.messages
    assert re.search(f"line 42: {cause}.*gaps: 2 of", warning)
    for line in range(104, 130, 2):
        path.write_text(BAD_ROWS[cause](line)(path.read_text()))
    with pytest.raises(InputError, match=f"line 42: {cause}.*15 of .* too many"):
        read_recording(path)


def test_absent_signals_are_none_and_bad_readings_pass_through(tmp_path):
    (tmp_path / "a.csv").write_text(
        "time,sensor,qw,qx,qy,qz,ax,ay,az,mx,my,mz\n"
        "0,00A1,0,0,0,0,0,0,9.8,,,\n0.1,00a1,nan,0,0,0,0,0,9.8,,,\n0,head,,,,,1,2,3,,,\n0,head,,,,,,,,4,5,6\n"
    )
    pelvis, head = read_recording(tmp_path, Setup(sensors={"pelvis": SensorSettings("00a1")})).tracks.values()
    np.testing.assert_array_equal(pelvis.orientation, [[0, 0, 0, 0], [np.nan, 0, 0, 0]])
    assert pelvis.magnetic_field is pelvis.angular_velocity is head.orientation is None
    assert (head.acceleration.tolist(), head.magnetic_field.tolist()) == ([[1, 2, 3]], [[4, 5, 6]])


def test_keypoints_and_epoch_times_survive(path):
    recording = small_recording(count=1500)
    for track in recording.tracks.values():
        track.time = track.time + 1.7e9
    seen = np.arange(72.0).reshape(24, 3)
    seen[5] = np.nan
    recording.keypoints = [Keypoints(1.7e9 + 0.01, seen), Keypoints(1.7e9 + 21, seen * np.nan)]
    write_recording(path, recording)
    read = read_recording(path)
    np.testing.assert_array_equal(read.tracks["pelvis"].time, recording.tracks["pelvis"].time)
    for found, true in zip(read.keypoints, recording.keypoints, strict=True):
        assert found.time == true.time
        np.testing.assert_array_equal(found.positions, true.positions)


def test_the_recorder_writes_what_it_is_given_and_never_overwrites(tmp_path):
    recorder, track = Recorder(tmp_path / "live.csv"), TRUE.tracks["pelvis"]
    for index, time in enumerate(track.time):
        recorder.write(Sample("pelvis", time, *(getattr(track, name)[index] for name in SIGNALS)))
    recorder.write(Keypoints(0.5, np.ones((24, 3))))
    recorder.close()
    recorder.close()
    with pytest.raises(InputError, match="never overwritten"):
        Recorder(tmp_path / "live.csv")
    read = read_recording(tmp_path / "live.csv")
    assert_same_track(read.tracks["pelvis"], track)
    assert read.keypoints[0].positions.sum() == 72


def test_a_killed_recorder_loses_nothing(tmp_path):
    script = (
        "import os, pathlib, sys, numpy\n"
        "from sparse_pose_ros.formats.recordings.project_csv import Recorder, Sample\n"
        "recorder = Recorder(pathlib.Path(sys.argv[1]))\n"
        "for index in range(100): recorder.write(Sample('head', index / 60, None, numpy.ones(3)))\n"
        "os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "live.csv"]).returncode == -signal.SIGKILL
    assert len(read_recording(tmp_path / "live.csv").tracks["head"].time) == 100


def test_missing_and_ambiguous_paths_are_named(path):
    with pytest.raises(InputError, match="No such file"):
        read_recording(path.with_name("other.csv"))
    write_recording(path.with_name("other.csv"), TRUE)
    with pytest.raises(InputError, match="several recordings"):
        read_recording(path.parent)
