import subprocess
import sys

import numpy as np
import pytest
from support.takes import degrees_apart, demo, poses_of, routine

from sparse_pose_ros.cli.main import main
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.recordings.project_csv import write_recording


@pytest.fixture
def recording(tmp_path):
    write_recording(tmp_path / "in.csv", demo(5))
    return tmp_path / "in.csv"


def run(*words):
    return main([str(word) for word in words])


def test_estimate_writes_a_pose_for_every_frame(recording, tmp_path):
    assert run("estimate", recording, "--out", tmp_path / "out.npz") == 0
    with np.load(tmp_path / "out.npz") as stored:
        assert stored["poses"].shape == (301, 72) and stored["rotation_covariance"].shape == (301, 24, 3, 3)
    assert degrees_apart(read_poses(tmp_path / "out.npz").rotations, poses_of(demo(5)).rotations).max() < 0.1


def test_estimate_uses_only_the_sensors_named(recording, tmp_path, capsys):
    words = ["estimate", recording, "--out", tmp_path / "out.npz", "--sensors"]
    assert run(*words, "pelvis,left_forearm,right_forearm") == 0
    assert np.flatnonzero(read_poses(tmp_path / "out.npz").sensing[-1]).tolist() == [0, 18, 19]
    assert run(*words, "pelvis,head,sternum") == 1
    assert "has no sensor sternum" in capsys.readouterr().err


def test_estimate_saves_a_calibration_and_uses_it_next_time(recording, tmp_path):
    options = ["--out", tmp_path / "out.npz", "--calibration", tmp_path / "saved.yaml"]
    assert run("estimate", recording, *options) == 0
    lines = recording.read_text().splitlines()
    recording.write_text("\n".join([lines[0], *lines[1300:]]) + "\n")
    assert run("estimate", recording, *options[:2]) == 1
    assert run("estimate", recording, *options) == 0


def with_quaternion(text, rows=range(900, 1500, 6)):
    def spoil(lines):
        for row in rows:
            cells = lines[row].split(",")
            lines[row] = ",".join([*cells[:2], *[text] * 4, *cells[6:]])
        return lines

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (None, "in.csv"),
        (lambda lines: [line.replace("head", "haed") for line in lines], "haed"),
        (lambda lines: [line for line in lines if "pelvis" not in line], "no sensor"),
        (lambda lines: [lines[0].replace("qx", "qq"), *lines[1:]], "qq"),
        (with_quaternion("nan"), "NaN or zero quaternion"),
        (with_quaternion("0"), "NaN or zero quaternion"),
        (lambda lines: [lines[0], *lines[1200:]], "no still stretch"),
        (lambda lines: lines[:30], "no still stretch"),
    ],
)
def test_bad_input_is_named_and_leaves_the_output_alone(recording, tmp_path, capsys, spoil, cause):
    if spoil:
        recording.write_text("\n".join(spoil(recording.read_text().splitlines())) + "\n")
    else:
        recording.unlink()
    (tmp_path / "out.npz").write_text("earlier")
    assert run("estimate", recording, "--out", tmp_path / "out.npz") == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / "out.npz").read_text() == "earlier"
    assert {file.name for file in tmp_path.iterdir()} <= {"in.csv", "out.npz"}


@pytest.mark.parametrize(("rows", "flags"), [([900], []), (range(900, 1500, 6), ["--skip-bad-samples"])])
def test_a_few_bad_quaternions_are_gaps_and_many_can_be_skipped(recording, tmp_path, caplog, rows, flags):
    recording.write_text("\n".join(with_quaternion("nan", rows)(recording.read_text().splitlines())) + "\n")
    assert run("estimate", recording, "--out", tmp_path / "out.npz", *flags) == 0
    assert len(read_poses(tmp_path / "out.npz")) == 301 and "treated as gaps" in caplog.text


def test_a_closed_pipe_gives_no_traceback(recording):
    command = [sys.executable, "-m", "sparse_pose_ros.cli.main", "inspect", recording]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_estimate_does_not_overwrite_its_recording(recording):
    before = recording.read_bytes()
    assert run("estimate", recording, "--out", recording) == 1
    assert recording.read_bytes() == before


def test_inspect_shows_each_sensor(recording, capsys):
    assert run("inspect", recording) == 0
    printed = capsys.readouterr().out
    assert printed.count("60.0 Hz") == 6 and "Nothing is wrong" in printed


def test_list_shows_that_every_plugin_loads(capsys):
    assert run("list") == 0
    printed = capsys.readouterr().out
    assert "stream" in printed and "slimevr" in printed and "unavailable" not in printed


def test_evaluate_prints_the_measures_and_draws_both_plots(tmp_path, capsys):
    motion = routine()
    np.savez(
        tmp_path / "clip.npz",
        poses=motion.poses.reshape(-1, 72),
        trans=motion.trans,
        mocap_framerate=60,
        joints=motion.joints,
    )
    assert run("evaluate", "--data", tmp_path / "clip.npz", "--plot", tmp_path) == 0
    worn = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("worn"))
    assert 1 < float(worn.split()[1]) < 20
    assert {file.name for file in tmp_path.glob("*.png")} == {"error_over_time.png", "calibration_curve.png"}


def test_bench_prints_both_ratios(capsys):
    pytest.importorskip("onnx")
    assert run("bench", "step") == 0
    assert capsys.readouterr().out.count("times as long") == 2


def test_estimate_says_which_pose_it_took_and_takes_a_time(recording, tmp_path, capsys):
    options = ["--out", tmp_path / "out.npz", "--estimator", "rigid"]
    assert run("estimate", recording, *options, "--calibration-time", 2) == 0
    assert "Calibrated from the T-pose, from 1.2 to 2.7 s" in capsys.readouterr().err
    assert run("estimate", recording, *options, "--calibration-time", "nan") == 1
    assert run("estimate", recording, *options, "--calibration-time", 2, "--calibration-pose", "none") == 1


def test_inspect_says_what_estimate_would_correct(data, capsys):
    run("inspect", data / "mistakes" / "pelvis_front.csv")
    printed = capsys.readouterr().out
    assert "on the belly" in printed and "Nothing is wrong" not in printed
