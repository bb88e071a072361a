import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.data_sets import dip_contents, write_pickle, write_solved_mvnx, write_total_capture
from support.papers import routine_part, take_for, write_motion
from support.smpl import write_smpl_model

from sparse_pose_ros.body.rotations import matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.model import open_model, read_model
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.measures import compare
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate
from sparse_pose_ros.training.recorded import paired_takes

torch = pytest.importorskip("torch")
pytest.importorskip("onnx")

TINY = {"width": 16, "head": 16}


@pytest.fixture
def folder(tmp_path):
    write_motion(tmp_path / "data/train/a.npz", routine_part(-12, -6))
    write_motion(tmp_path / "data/val/b.npz", routine_part(-7, -6))
    return tmp_path


def command(folder, out, *options, plugin="dip", network=TINY, **training):
    training = {"steps": 20, "validate_every": 10, "muon": False, "bfloat16": False} | training
    config = {"network": network, "batch": {"size": 8, "pool": 8, "fresh": 1}, "training": training}
    (folder / "changes.yaml").write_text(yaml.safe_dump(config))
    paths = ["--data", folder / "data", "--config", folder / "changes.yaml", "--out", folder / out]
    return ["train", plugin, *map(str, [*paths, *options])]


def same_weights(first, second):
    first, second = read_model(first).weights, read_model(second).weights
    return all(np.array_equal(first[name], second[name]) for name in first)


def sip_error(spec, take):
    return compare(load_estimator(str(spec)).slide(take.frames, 4), take).sip.mean()


def test_training_learns_and_its_model_loads_by_path(folder):
    assert main(command(folder, "short.npz", steps=1)) == 0
    assert main(command(folder, "long.npz", steps=80, validate_every=40, learning_rate=0.02)) == 0
    take = take_for(load_estimator(str(folder / "long.npz")).needs)
    assert sip_error(folder / "long.npz", take) < min(25, sip_error(folder / "short.npz", take) / 2)


def test_a_seed_fixes_the_weights_and_a_resumed_run_repeats_an_unbroken_one(folder, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:  # Ctrl-C at the first report, just after its checkpoint.
        patch.setattr("tqdm.tqdm.write", interrupt)
        assert main(command(folder, "resumed.npz")) == 130
    assert not (folder / "resumed.npz").exists()
    for out, seed in (("resumed.npz", 0), ("unbroken.npz", 0), ("other.npz", 1)):
        assert main(command(folder, out, seed=seed)) == 0
    assert "going on from step 10" in capsys.readouterr().out
    assert same_weights(folder / "unbroken.npz", folder / "resumed.npz")
    assert not same_weights(folder / "unbroken.npz", folder / "other.npz")
    assert main(command(folder, "other.npz", seed=2)) == 1
    assert "other settings or data" in capsys.readouterr().err


def test_a_checkpoint_goes_on_though_settings_were_added_after_it_was_written(folder, capsys):
    assert main(command(folder, "m.npz", steps=10)) == 0
    saved = torch.load(folder / "m.checkpoint")
    settings = json.loads(saved["settings"])
    del settings["training"]["frozen"], settings["network"]["bidirectional"]
    torch.save(saved | {"settings": json.dumps(settings)}, folder / "m.checkpoint")
    assert main(command(folder, "m.npz")) == 0
    assert "going on from step 10" in capsys.readouterr().out


def test_training_stops_when_validation_no_longer_improves(folder, capsys):
    assert main(command(folder, "m.npz", steps=1000, validate_every=2, patience=2, learning_rate=1e-30)) == 0
    assert capsys.readouterr().out.count("step ") == 3


def test_torchrun_trains_one_model_on_two_processes(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    address = ["--master-addr=127.0.0.1", f"--master-port={port}"]
    result = subprocess.run(
        [*torchrun, *address, "-m", "sparse_pose_ros.cli.main", *command(folder, "two.npz")],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("wrote") == result.stdout.count("step 20") == 1
    assert main(command(folder, "one.npz")) == 0
    # The first worker draws the batches that a lone one does, so any difference is the second's gradients.
    one, two = (read_model(folder / name).weights["embed.weight"] for name in ("one.npz", "two.npz"))
    assert 1e-3 < np.abs(one - two).mean() < 0.05


def test_init_learns_from_recordings_what_synthesis_cannot_teach(folder):
    motion = with_calibration(routine_part(-12, -6))
    askew = motion.poses.copy()  # A reference system whose thighs lie further back than the sensors say.
    recording = simulate(motion)
    slip = matrix_from_rotvec([0.35, 0, 0])
    for hip in (JOINTS.index("left_hip"), JOINTS.index("right_hip")):
        askew[:, hip] = rotvec_from_matrix(slip @ matrix_from_rotvec(askew[:, hip]))
    reference = replace(motion, poses=askew)
    for path in (folder / "data/train/a", folder / "data/val/b"):
        write_motion(path.with_suffix(".npz"), reference)
        write_recording(path.with_suffix(".csv"), recording)
    assert (
        main(
            command(folder, "mine.npz", "--init", network={}, steps=40, validate_every=40, learning_rate=2e-3)
        )
        == 0
    )
    assert read_model(folder / "mine.npz").config["data"]["recorded_frames"] > 500
    (take,) = paired_takes(folder / "data/val/b.csv", reference, load_estimator("dip").needs, Setup())
    assert sip_error(folder / "mine.npz", take) < sip_error("dip", take) - 4


def test_a_recording_of_other_motion_is_refused(folder, capsys):
    write_recording(folder / "data/train/a.csv", simulate(with_calibration(routine_part(2, 8))))
    assert main(command(folder, "m.npz")) == 1
    assert "a.csv are" in capsys.readouterr().err


def test_amass_as_distributed_with_smpl(folder):
    pytest.importorskip("smplx")
    shutil.rmtree(folder / "data")
    (subject := folder / "data/CMU/01").mkdir(parents=True)
    np.savez(subject / "shape.npz", betas=np.ones(16), gender="male")
    for name, motion in (("01_poses", routine_part(-12, -6)), ("02_poses", routine_part(-7, -6))):
        poses = np.pad(motion.poses[:, :22].reshape(-1, 66), ((0, 0), (0, 90)))
        arrays = {
            "trans": motion.trans,
            "mocap_framerate": motion.rate,
            "betas": np.ones(16),
            "gender": "male",
        }
        np.savez(subject / name, poses=poses, dmpls=np.zeros((len(poses), 8)), **arrays)
    smpl = write_smpl_model(folder / "smpl.npz", hands=True)
    options = {"plugin": "tcn_kinematic", "network": {"width": 8}, "steps": 2}
    assert main(command(folder, "m.npz", "--smpl", smpl, **options)) == 0
    assert read_model(folder / "m.npz").config["data"]["clips"] == 1


def write_dip_imu(folder):
    for name, start in (("s_01/01", 4), ("s_01/05", 6)):
        write_pickle(folder / f"{name}.pkl", dip_contents(routine_part(start, start + 3)))


def write_surreys_files(folder):
    for action, start in (("acting1", 4), ("walking1", 6)):
        write_total_capture(folder, "s1", action, routine_part(start, start + 3), gyroscopes=True)


def write_suits_files(folder):
    folder.mkdir()
    for name, start in (("a", 4), ("b", 6)):
        write_solved_mvnx(folder / f"{name}.mvnx", routine_part(start, start + 3))


@pytest.mark.parametrize(
    ("plugin", "write"),
    [("dip", write_dip_imu), ("imunet", write_surreys_files), ("birae", write_suits_files)],
)
def test_fine_tuning_on_the_papers_data_sets_and_on_mvnx(folder, plugin, write):
    shutil.rmtree(folder / "data")
    write(folder / "data")
    assert main(command(folder, "m.npz", "--init", plugin=plugin, network={}, steps=2)) == 0
    assert read_model(folder / "m.npz").config["data"]["recorded_frames"] > 80
    assert sip_error(folder / "m.npz", take_for(load_estimator(plugin).needs)) < 27


def test_every_bvh_dialect(folder, data):
    shutil.rmtree(folder / "data")
    shutil.copytree(data / "bvh", folder / "data")
    assert main(command(folder, "m.npz", "--init", plugin="aagc_lstm", network={}, steps=2)) == 0


@pytest.mark.parametrize("plugin", ["birae_tilt", "fusionnet"])
def test_other_recipes_fine_tune(folder, plugin):
    assert main(command(folder, "m.npz", "--init", plugin=plugin, network={}, steps=2)) == 0
    assert sip_error(folder / "m.npz", take_for(load_estimator(plugin).needs)) < 27


@pytest.mark.parametrize(
    ("out", "options", "changes", "message"),
    [
        ("m.npz", [], {"plugin": "dipp"}, "Did you mean 'dip'"),
        ("m.npz", ["--preset", "papper"], {}, "Did you mean 'paper'"),
        ("m.npz", [], {"stepps": 3}, "Did you mean 'steps'"),
        ("m.npz", [], {"steps": "many"}, "training.steps takes"),
        ("m.npz", [], {"steps": 0}, "above zero"),
        ("m.npz", [], {"frozen": "legs"}, "Unknown part of the network"),
        ("m.npz", ["--init"], {}, "does not fit"),
        ("m.npz", ["--data", "nowhere"], {}, "no file or folder nowhere"),
        ("missing/m.npz", [], {}, "folder that exists"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(folder, capsys, out, options, changes, message):
    assert main(command(folder, out, *options, **changes)) == 1
    assert message in capsys.readouterr().err
    assert not list(folder.glob("m.*"))


def test_a_pickle_is_neither_a_model_nor_a_checkpoint(folder, capsys):
    np.savez(folder / "pickled.npz", format_version=1, about=np.array({"plugin": "dip"}, dtype=object))
    assert main(command(folder, "m.npz", "--init", folder / "pickled.npz")) == 1
    assert "not a usable .npz" in capsys.readouterr().err
    (folder / "m.checkpoint").write_bytes(pickle.dumps(folder, protocol=2))
    assert main(command(folder, "m.npz")) == 1
    assert "Cannot go on" in capsys.readouterr().err


@pytest.mark.parametrize("recorded", [False, True], ids=["from scratch", "fine-tuned on a recording"])
def test_stream_trains_into_a_model_that_runs(folder, recorded):
    reference = with_calibration(routine_part(-12, -6))
    for name in ("train/a", "val/b") if recorded else ():
        write_motion(folder / f"data/{name}.npz", reference)
        write_recording(folder / f"data/{name}.csv", simulate(reference))
    training = {"steps": 2, "muon": False, "bfloat16": False, "frozen": "upper" if recorded else None}
    config = {"batch": {"takes": 2, "steps": 8}, "training": training}
    (folder / "changes.yaml").write_text(yaml.safe_dump(config))
    paths = ["--data", folder / "data", "--config", folder / "changes.yaml", "--out", folder / "mine.npz"]
    assert main(["train", "stream", *map(str, paths), *["--init"] * recorded]) == 0
    plugin = load_estimator(str(folder / "mine.npz"))
    write_recording(folder / "check.csv", simulate(reference, seed=1))
    (take,) = paired_takes(folder / "check.csv", reference, plugin.needs, Setup())
    assert (compare(estimate_poses(plugin, take.frames), take).sip.mean() < 10) == recorded
    assert (read_model(folder / "mine.npz").config["data"]["recorded_frames"] > 500) == recorded
    if recorded:
        before, after = open_model("stream", "").weights, read_model(folder / "mine.npz").weights
        changed = {name.partition(".")[0] for name in before if (before[name] != after[name]).any()}
        assert changed == {"lower"}
