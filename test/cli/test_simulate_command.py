import numpy as np
import pytest

from sparse_pose_ros.body.pose import skeleton_rotations
from sparse_pose_ros.body.rotations import angle_between, matrix_from_quaternion
from sparse_pose_ros.body.skeleton import EXTRA_JOINTS, all_joints, global_from_local
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.routine import demo_routine


@pytest.fixture
def walk(tmp_path):
    routine, path = demo_routine(), tmp_path / "walk.npz"
    poses, trans = routine.poses[1260:1380].reshape(-1, 72), routine.trans[1260:1380]
    np.savez(path, poses=poses, trans=trans, mocap_framerate=60.0, joints=routine.joints)
    return str(path)


@pytest.mark.parametrize(("motion", "pose"), [("demo", "t"), ("demo", "n"), ("walk", "t"), ("walk", "n")])
def test_calibrating_the_recording_recovers_the_reference(tmp_path, walk, motion, pose):
    out, reference = tmp_path / "out.csv", tmp_path / "true.npz"
    words = ["--out", str(out), "--reference", str(reference), "--calibration-pose", pose, "--no-noise"]
    assert main(["simulate", walk if motion == "walk" else motion, *words]) == 0
    frames = frames_of(read_recording(out), Needs(), Setup(calibration=CalibrationSettings(pose=pose)))
    truth = read_poses(reference)
    index = np.searchsorted(truth.time, frames.time - 1e-6)
    bones = global_from_local(all_joints(truth.rotations[index]))[:, [SITES[s].joint for s in SIX_SENSORS]]
    assert frames.time[-1] == pytest.approx(truth.time[-1], abs=0.05)
    assert np.degrees(angle_between(frames.orientation, bones)).max() < 0.5
    assert np.degrees(angle_between(frames.world_from_root, truth.world_from_root[index])).max() < 0.5


def test_any_set_of_orientation_only_sensors_with_wrists_and_ankles_in_the_reference(tmp_path):
    out, reference, sensors = (
        tmp_path / "out.csv",
        tmp_path / "true.npz",
        ("pelvis", "left_hand", "right_foot"),
    )
    words = ["--sensors", ",".join(sensors), "--orientation-only", "--no-noise", "--rate", "10"]
    assert main(["simulate", "demo", "--out", str(out), "--reference", str(reference), *words]) == 0
    tracks, truth = read_recording(out).tracks, read_poses(reference)
    assert set(tracks) == set(sensors) and truth.extra_joints == EXTRA_JOINTS
    bones = global_from_local(skeleton_rotations(truth))
    for name, track in tracks.items():
        assert track.acceleration is None and track.angular_velocity is None
        sensor, bone = matrix_from_quaternion(track.orientation), bones[:, SITES[name].joint]
        assert angle_between(sensor, sensor[0]) == pytest.approx(angle_between(bone, bone[0]), abs=2e-3)


def test_raw_sensors_at_another_rate_with_nothing_in_front(tmp_path, walk):
    out = tmp_path / "out.csv"
    assert (
        main(["simulate", walk, "--out", str(out), "--raw", "--rate", "120", "--calibration-pose", "none"])
        == 0
    )
    track = read_recording(out).tracks["head"]
    assert track.orientation is None
    assert track.magnetic_field.shape == (239, 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.npz --out out.csv", "missing.npz"),
        ("demo --out out.npz", ".csv"),
        ("demo --out nowhere/out.csv", "nowhere"),
        ("demo --out out.csv --sensors head,left_hand,right_hand", "add pelvis or sternum"),
        ("demo --out out.csv --sensors pelvis,head,left_hand --estimator rigid", "left_forearm"),
        ("demo --out out.csv --raw --orientation-only", "both"),
        ("demo --out out.csv --rate 0", "rate"),
        ("demo --out out.csv --reference true.txt", "suffix"),
        ("demo --out out.csv --reference out.csv", "overwrite"),
        ("demo --out out.csv --estimator nobody", "Unknown estimator"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", *words.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
