"""The command lines that releases c9e3452 and cfac81a offered. They may gain options, and lose none."""

import argparse
import importlib
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from sparse_pose_ros.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
LINES = """
estimate take.csv --out poses.npz
estimate take.csv --out p.bvh --estimator dip,past=10,future=2 --config s.yaml --calibration c.yaml --offline
estimate take.csv --out p.csv --calibration-pose t --two-poses --skip-bad-samples
estimate take.csv --out p.mcap --calibration-pose N
inspect
inspect take.csv --config setup.yaml
inspect --seconds 2.5 --namespace operator
view poses.npz
view poses.npz --port 8080
list
simulate demo --out demo.csv
simulate walk.bvh --out w.csv --reference true.npz --estimator imunet --rate 59.94 --seed 1 --no-noise --raw
simulate walk.npz --out w.csv --calibration-pose t
simulate walk.npz --out w.csv --calibration-pose n
simulate walk.npz --out w.csv --calibration-pose none
train dip --data motion --out dip.npz
train dip --data motion --out dip.npz --init
train dip --data motion --out dip.npz --init m.npz --preset paper --config c.yaml --setup s.yaml --smpl smpl.npz
evaluate --data motion
evaluate --data motion --estimator dip --offline --scenarios --plot pictures
evaluate --recording walk --config setup.yaml
bench
bench step offline latency restart soak --estimator dip --minutes 0.5 --composed
estimate take.csv --out p.npz --calibration-pose auto --calibration-time 2.5
estimate take.csv --out p.npz --calibration-pose none
view poses.npz --smpl model.npz
simulate demo --out d.csv --sensors pelvis,left_forearm,right_forearm --orientation-only
train stream --data motion exercises --out stream.npz --preset fourth_run
evaluate --data dip --paper huang --split test --smpl smpl.npz --per-joint --sensors all
evaluate --recording walk --reference walk.bvh --offset 1.5 --calibration-pose n --sensors pelvis head left_hand
retarget poses.npz --robot g1 --out g1.csv
retarget poses.npz --robot robot.urdf --out robot.mcap --mapping mapping.yaml
bench robot teleop --data data --robot g1 --robot talos --robot ur5 --robot panda
""".strip().splitlines()
DEFAULTS = {
    "estimate take.csv --out p.npz": {"estimator": "stream", "two_poses": False, "offline": False},
    "inspect": {"recording": None, "seconds": 8.0, "namespace": ""},
    "view poses.npz": {"port": 8080},
    "simulate demo --out d.csv": {"calibration_pose": "t", "rate": 60.0, "seed": 0, "raw": False},
    "evaluate --data motion": {"estimator": "stream", "offline": False, "scenarios": False},
    "bench": {"estimator": "stream", "composed": False},
}


def parsed(line):
    command, *words = line.split()
    parser = argparse.ArgumentParser(allow_abbrev=False)
    importlib.import_module(f"sparse_pose_ros.cli.{command}").add_arguments(parser)
    return parser.parse_known_args(words)


@pytest.mark.parametrize("line", LINES)
def test_a_command_line_is_understood_whole(line):
    _, left_over = parsed(line)
    assert not left_over


@pytest.mark.parametrize(("line", "defaults"), DEFAULTS.items())
def test_what_is_left_out_means_what_it_meant(line, defaults):
    arguments, _ = parsed(line)
    assert {name: getattr(arguments, name) for name in defaults} == defaults


@pytest.mark.parametrize("command", sorted({line.split()[0] for line in LINES}))
def test_each_command_is_offered(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"sparse-pose {command}" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "offers"),
    [
        ("sparse_pose_ros.cli.main", "train"),
        ("sparse_pose_ros.training.report", "--tables --only accuracy cost heading window misplacement"),
        ("sparse_pose_ros.evaluation.report", "--tables --only accuracy cost heading window misplacement"),
        ("sparse_pose_ros.evaluation.sets", "--estimator --split"),
        ("sparse_pose_ros.training.comparisons", "--steps --only"),
        ("benchmarks/mistakes.py", "--split --only --write"),
        ("benchmarks/reading.py", "--hours --format"),
    ],
)
def test_the_modules_and_scripts_that_the_manual_starts(name, offers, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    run, target = (runpy.run_path, str(ROOT / name)) if name.endswith(".py") else (runpy.run_module, name)
    with pytest.raises(SystemExit, match="0"):
        run(target, run_name="__main__")
    said = capsys.readouterr().out
    assert [word for word in offers.split() if word not in said] == []


def test_the_benchmark_of_two_poses_finds_what_it_imports():
    assert runpy.run_path(str(ROOT / "benchmarks/two_poses.py"))["__doc__"]


def test_the_calibrations_test_can_be_fitted_by_its_command():
    pytest.importorskip("torch")
    assert runpy.run_module("sparse_pose_ros.training.plausibility")["main"]


def test_run_offers_its_verbs():
    usage = subprocess.run([ROOT / "run"], capture_output=True, text=True, check=True).stdout
    assert all(f"./run {verb}" in usage for verb in ("demo", "live", "test", "COMMAND"))
