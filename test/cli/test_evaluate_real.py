import re
from dataclasses import replace

import numpy as np
import pytest
from support.data_sets import dip_contents, write_pickle, write_solved_mvnx, write_total_capture
from support.papers import routine_part, take_for, write_motion
from support.smpl import GROWTH, write_smpl_model

from sparse_pose_ros.cli.main import main
from sparse_pose_ros.estimators import Needs, load_estimator
from sparse_pose_ros.evaluation.measures import compare
from sparse_pose_ros.formats.poses.files import write_poses
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate, true_poses
from sparse_pose_ros.training.dataset import read_dataset


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A recording, and its last four seconds as references with and without stamps."""
    folder = tmp_path_factory.mktemp("pair")
    motion = with_calibration(routine_part(4, 8))
    write_recording(folder / "take.csv", simulate(motion))
    write_poses(folder / "stamped.npz", true_poses(motion, motion.times(60)[-240:]), 60)
    write_motion(folder / "take.npz", routine_part(4, 8))
    return folder


@pytest.fixture
def evaluate(capsys):
    def run(*words, estimator="rigid", status=0):
        assert main(["evaluate", "--estimator", estimator, *map(str, words)]) == status
        return "".join(capsys.readouterr())

    return run


def measure(text, title="SIP °"):
    return tuple(map(float, re.search(rf"^{title} +(\S+) ± (\S+)", text, re.MULTILINE).groups()))


def test_stamps_the_movement_and_a_given_offset_pair_alike(folder, evaluate):
    stamped, found, given = (
        evaluate("--recording", folder / "take.csv", "--reference", folder / name, *more, estimator="dip")
        for name, *more in (["stamped.npz"], ["take.npz"], ["take.npz", "--offset", 4.2])
    )
    assert "paired by stamps" in stamped
    assert float(re.search(r"offset (\S+) s", found)[1]) == pytest.approx(4.2, abs=0.005)
    for text in (found, given):
        assert measure(text) == pytest.approx(measure(stamped), abs=0.05)
    dip = load_estimator("dip")
    ideal = take_for(dip.needs, 4, 8)
    assert measure(stamped)[0] == pytest.approx(compare(dip.slide(ideal.frames), ideal).sip.mean(), abs=2)


@pytest.mark.parametrize("root", ["pelvis", "sternum"])
def test_any_set_is_scored_against_the_further_sensors_that_there_are(evaluate, tmp_path, root):
    sensors = (root, "left_forearm", "right_forearm", "left_upper_arm")
    write_recording(tmp_path / "take.csv", simulate(with_calibration(routine_part(4, 8)), sensors))
    without, given = (
        float(
            re.search(
                r"\(left_upper_arm (\S+)°\)",
                evaluate("--recording", tmp_path / "take.csv", *more, estimator="stream"),
            )[1]
        )
        for more in ([], ["--sensors", "all"])
    )
    assert given < 5 and given < without < 25


def test_all_sensors_are_those_that_the_recording_has(folder, evaluate):
    words = "--recording", folder / "take.csv", "--reference", folder / "stamped.npz", "--sensors", "all"
    assert "of 6 sensors" in evaluate(*words, estimator="stream")


def test_stamps_of_another_clock_are_not_used_or_are_doubted(folder, evaluate, tmp_path, caplog):
    arrays = dict(np.load(folder / "stamped.npz"))
    for name, shift in (("far", 1e6), ("near", -0.5)):
        np.savez(tmp_path / name, **arrays | {"time": arrays["time"] + shift})
    assert "offset +4.2" in evaluate("--recording", folder / "take.csv", "--reference", tmp_path / "far.npz")
    assert "by stamps" in evaluate("--recording", folder / "take.csv", "--reference", tmp_path / "near.npz")
    assert "--offset 4.2" in caplog.text


def test_per_joint_and_a_papers_measures(folder, evaluate):
    text = evaluate(
        "--recording",
        folder / "take.csv",
        "--reference",
        folder / "take.npz",
        "--per-joint",
        "--paper",
        "butt",
    )
    limbs = [
        measure(text, f"{side}_{joint}")[0] for side in ("left", "right") for joint in ("hip", "shoulder")
    ]
    assert np.mean(limbs) == pytest.approx(measure(text)[0], abs=0.02)
    assert measure(text, "distal °") == measure(text)
    assert measure(text, "tracked °")[0] < 5


def test_a_folder_of_pairs_and_mvnx(folder, evaluate, tmp_path, caplog):
    for name in ("take.csv", "take.npz", "stamped.npz"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    write_solved_mvnx(tmp_path / "more/suit.mvnx", routine_part(-8, -6))
    text = evaluate("--recording", tmp_path)
    assert "take: 4.0 s of 6 sensors" in text and "more/suit: 2.0 s of 6 sensors" in text
    assert "over 360 frames" in text
    assert "stamped.npz has no recording" in caplog.text
    assert "over 120 frames" in evaluate("--recording", tmp_path / "more/suit.mvnx")
    assert "over 240 frames" in evaluate("--recording", folder, "--reference", tmp_path)


def test_an_mvnx_as_the_reference_of_another_recording(folder, evaluate, tmp_path):
    path = write_solved_mvnx(tmp_path / "suit.mvnx", routine_part(4, 8), with_sensors=False)
    assert "offset +4.2" in evaluate("--recording", folder / "take.csv", "--reference", path)


def test_bad_input_is_named(folder, evaluate, tmp_path):
    write_motion(tmp_path / "other.npz", replace(routine_part(-12, -6), rate=50.0))
    recording = ("--recording", folder / "take.csv")
    for words, message in (
        ([*recording, "--reference", tmp_path / "other.npz"], "at no offset in time"),
        ([*recording, "--reference", folder / "take.npz", "--offset", 99], "share no unbroken stretch"),
        ([*recording, "--reference", tmp_path / "none.bvh"], "none.bvh"),
        ([*recording, "--per-joint"], "need a --reference"),
        ([*recording, "--sensors", "pelvis,hed"], "Did you mean 'head'"),
        (["--recording", folder, "--reference", tmp_path], "No motion file"),
        (["--data", folder, "--split", "val"], "holds neither"),
    ):
        assert message in evaluate(*words, status=1)


def test_dip_imu_is_split_for_evaluation_and_for_training(evaluate, tmp_path):
    for name, start in (("s_01/01", 4), ("s_01/05", 6), ("s_09/01", -8)):
        write_pickle(tmp_path / f"{name}.pkl", dip_contents(routine_part(start, start + 2)))
    text = evaluate("--data", tmp_path, estimator="aagc_lstm")
    assert re.findall(r"^(s_\S+):", text, re.MULTILINE) == ["s_09/01"]
    assert "--paper puchert" in text and "jerk error" in text
    assert measure(text)[0] < 15
    train, val = read_dataset(tmp_path, Needs(), Setup(), None, "dip")
    assert (list(train.clips), list(val.clips)) == (["s_01/01"], ["s_01/05"])
    assert [len(take.frames) for take in train.recorded + val.recorded] == [120, 120]


def test_with_smpl_an_amass_body_has_its_own_size(evaluate, tmp_path):
    pytest.importorskip("smplx")
    motion = routine_part(4, 6)
    arrays = {"trans": motion.trans, "mocap_framerate": motion.rate, "betas": 3 * np.eye(10)[0]}
    np.savez(tmp_path / "tall.npz", poses=motion.poses.reshape(-1, 72), **arrays)
    smpl = write_smpl_model(tmp_path / "smpl.npz")
    average, tall = (
        float(
            re.search(r"^ideal( +\S+){4}", evaluate("--data", tmp_path / "tall.npz", *options), re.MULTILINE)[
                1
            ]
        )
        for options in ((), ("--smpl", smpl))
    )
    assert tall == pytest.approx(average * (1 + 3 * GROWTH), abs=0.15)


def test_shins_networks_on_total_capture(evaluate, tmp_path):
    write_total_capture(tmp_path, "s1", "walking2", routine_part(-8, -6), gyroscopes=True)
    for name in ("imunet", "videonet"):
        text = evaluate("--data", tmp_path, estimator=name)
        assert ("keypoints synthesised" in text) == (name == "videonet")
        assert measure(text, "RMSE per DoF °")[0] < 12


def test_mvnx_files_alone_are_a_training_set(tmp_path):
    write_solved_mvnx(tmp_path / "a.mvnx", routine_part(4, 6))
    write_solved_mvnx(tmp_path / "b.mvnx", routine_part(6, 8), with_sensors=False)
    write_solved_mvnx(tmp_path / "c.mvnx", routine_part(-8, -6))
    train, val = read_dataset(tmp_path, Needs(), Setup(), None)
    assert (list(train.clips), len(train.recorded), list(val.clips), len(val.recorded)) == (
        ["a", "b"],
        1,
        ["c"],
        1,
    )


def test_a_set_of_sensors_without_a_pelvis(evaluate, tmp_path):
    write_pickle(tmp_path / "s_09/01.pkl", dip_contents(routine_part(4, 6)))
    write_motion(tmp_path / "motion/clip.npz", routine_part(4, 6))
    arms = "sternum,left_upper_arm,right_upper_arm,left_forearm,right_forearm"
    text = evaluate("--data", tmp_path / "s_09", "--sensors", arms, "--per-joint", estimator="stream")
    assert "of 5 sensors" in text and measure(text, "left_shoulder")[0] < 10
    text = evaluate("--data", tmp_path / "motion", "--sensors", arms, "--per-joint", estimator="stream")
    assert measure(text, "left_shoulder")[0] < 15
