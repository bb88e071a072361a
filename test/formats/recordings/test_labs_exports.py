"""Exports whose headings split a sensor, BIDS, MVN's segments, and keypoints."""

import json

import numpy as np
import pytest
from support.recordings import assert_same_track, rotation_of, spinning, write_table

from sparse_pose_ros.body.pose import skeleton_rotations
from sparse_pose_ros.body.skeleton import JOINTS, global_from_local, joint_positions, rest_joints
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.npz import read_poses
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.sensing.settings import SensorSettings, Setup

TRACK, OTHER = spinning(), spinning(1)
INERTIAL = ("acceleration", "angular_velocity")


def xyz(heading):
    return ",".join(heading.format(axis) for axis in "XYZ")


def sensor(acceleration, rate, track=TRACK):
    return {xyz(acceleration): track.acceleration, xyz(rate): track.angular_velocity}


@pytest.mark.parametrize("name", ["shimmer", "metawear", "delsys_emgworks.csv", "noraxon.csv", "bids"])
def test_the_collected_exports_hold_the_plain_tables_samples(data, name):
    folder = data / "vendors"
    setup = setup_for(None, folder / "delsys_emgworks.yaml" if "delsys" in name else None)
    found, plain = read_recording(folder / name, setup).tracks, read_recording(folder / "plain.csv").tracks
    assert list(found) == list(plain)
    for site, track in found.items():
        np.testing.assert_allclose(track.time - track.time[0], plain[site].time, atol=1e-4)
        np.testing.assert_allclose(track.acceleration, plain[site].acceleration, atol=2e-3)
        assert 1e-3 < np.abs(track.angular_velocity).max() < 0.02


@pytest.mark.parametrize(
    "columns",
    [
        sensor("S_A0_Accel_LN_{}_CAL", "S_A0_Gyro_{}_CAL")
        | {xyz("S_A0_Accel_WR_{}_CAL"): OTHER.acceleration},
        sensor(
            "Shank Accel Sensor {} LT (m/s^2)", "Noraxon MyoMotion-Segments-Shank LT-Gyroscope-{} (rad/s)"
        ),
        sensor("Unit 1: Acc 1.{} (IM) [m/(s^2)]", "Unit 1: Gyro 1.{} (IM) [rad/s]"),
        sensor("left_ankle_acc_{}", "left_ankle_gyro_{}", OTHER)
        | sensor("left_shank_acc_{}", "left_shank_gyro_{}"),
    ],
    ids=["two accelerometers", "two spellings", "two brackets", "an ankle too"],
)
def test_headings_that_differ_by_signal_are_one_sensor(tmp_path, columns):
    path = write_table(tmp_path / "left_shank.csv", (), {"time": TRACK.time} | columns)
    assert_same_track(read_recording(path).tracks["left_shank"], TRACK, INERTIAL)


def test_whole_sensors_and_biases_are_not_joined(tmp_path):
    columns = sensor("imu_acc_a_{}", "imu_gyro_a_{}") | sensor("imu_acc_b_{}", "imu_gyro_b_{}", OTHER)
    columns |= {xyz("head_acc_{}"): TRACK.acceleration, xyz("head_gyro_bias_{}"): OTHER.angular_velocity}
    path = write_table(tmp_path / "take.csv", (), {"time": TRACK.time} | columns)
    tracks = read_recording(
        path, Setup(sensors={"pelvis": SensorSettings("imu b"), "head": SensorSettings()})
    ).tracks
    assert_same_track(tracks["pelvis"], OTHER, INERTIAL)
    assert_same_track(tracks["head"], TRACK, ("acceleration",))


def test_each_signal_goes_by_the_repeated_clock_to_its_left(tmp_path):
    columns = {"X [s]": TRACK.time} | sensor("pelvis acc {}", "pelvis gyro {}")
    columns |= {"X [s] ": TRACK.time + 0.5} | sensor("head acc {}", "head gyro {}")
    tracks = read_recording(write_table(tmp_path / "take.csv", (), columns)).tracks
    assert_same_track(tracks["pelvis"], TRACK, INERTIAL)
    assert_same_track(tracks["head"], TRACK, INERTIAL, start=0.5)


def test_bids_with_quaternions_and_other_channels(tmp_path):
    channels = [(f"quat_{axis}", "ORNT", "n/a") for axis in "wxyz"] + [("n/a", "MISC", "n/a")]
    channels += [
        (axis, kind, unit) for kind, unit in (("ACCEL", "m/s^2"), ("GYRO", "deg/s")) for axis in "xyz"
    ]
    rows = [
        "name\tcomponent\ttype\ttracked_point\tunits",
        *("c\t{}\t{}\tLeftFoot\t{}".format(*each) for each in channels),
    ]
    path = tmp_path / "sub-1_motion.tsv"
    values = [TRACK.orientation, TRACK.time, TRACK.acceleration, np.degrees(TRACK.angular_velocity)]
    np.savetxt(path, np.column_stack(values), delimiter="\t")
    with pytest.raises(InputError, match=r"Cannot read .*sub-1_channels.tsv"):
        read_recording(tmp_path)
    (tmp_path / "sub-1_motion.json").write_text(json.dumps({"SamplingFrequency": 60}))
    (tmp_path / "sub-1_channels.tsv").write_text("\n".join(rows))
    assert_same_track(read_recording(path).tracks["left_foot"], TRACK, ("orientation", *INERTIAL))
    (tmp_path / "sub-1_channels.tsv").write_text("\n".join(rows[:-1]))
    with pytest.raises(InputError, match=r"11 columns, and sub-1_channels.tsv lists 10"):
        read_recording(tmp_path)


def test_mvnx_3_has_its_zero_in_the_n_pose(data):
    bones = read_recording(data / "vendors" / "mvnx_3_arms_down.mvnx").bones
    for name, along in (
        ("left_forearm", [1, 0, 0]),
        ("right_upper_arm", [-1, 0, 0]),
        ("left_thigh", [0, -1, 0]),
    ):
        assert rotation_of(bones[name]).apply(along)[:, 2].max() < -0.999


def test_only_the_worn_and_listed_segments_of_a_suit_count(data):
    path = data / "vendors" / "mvnx_4_lower_body.mvnx"
    assert {name.rpartition("_")[2] for name in read_recording(path).tracks} == {
        "pelvis",
        "thigh",
        "shank",
        "foot",
    }
    listed = dict.fromkeys(("pelvis", "left_shank", "right_shank"), SensorSettings())
    assert list(read_recording(path, Setup(sensors=listed)).tracks) == list(listed)


def test_a_workbooks_segments_calibrate_its_sensors(data, tmp_path, capsys):
    assert (
        main(["estimate", str(data / "vendors" / "mvn_no_still_pose.xlsx"), "--out", str(tmp_path / "a.npz")])
        == 0
    )
    assert "own segments" in capsys.readouterr().err


def write_trc(path, names, points, unit):
    head = (
        f"PathFileType\t4\nDataRate\tUnits\n60\t{unit}\nFrame#\tTime\t" + "\t\t\t".join(names) + "\n\t\tX1\n"
    )
    rows = np.column_stack([np.arange(20), np.arange(20) / 60, np.tile(points.ravel(), (20, 1))])
    np.savetxt(path, rows, delimiter="\t", header=head, comments="")
    return path


@pytest.mark.parametrize(
    ("unit", "scale", "axes"), [("m", 1, [0, 1, 2]), ("mm", 1000, [2, 0, 1])], ids=["y", "z"]
)
def test_a_trc_comes_in_metres_with_z_up(tmp_path, unit, scale, axes):
    names = {"LHip": 1, "right_hip": 2, "L_Shoulder": 16, "RShoulder": 17, "LBigToe": 10}
    points = rest_joints()[list(names.values())][:, axes] * scale
    seen = read_recording(write_trc(tmp_path / "a.trc", names, points, unit)).keypoints[3].positions
    known = [0, 12, *names.values()]
    np.testing.assert_allclose(seen[known], rest_joints()[known][:, [2, 0, 1]], atol=0.005)
    assert np.isnan(np.delete(seen, known, axis=0)).all()


def test_a_trc_of_skin_markers_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 4: it needs the centres of both hips.*LASI, RASI"):
        read_recording(write_trc(tmp_path / "a.trc", ["LASI", "RASI"], np.ones((2, 3)), "m"))


def test_keypoints_from_real_video_reach_videonet(data, tmp_path):
    path = data / "keypoints" / "balancing.trc"
    assert main(["estimate", str(path), "--estimator", "videonet", "--out", str(tmp_path / "a.npz")]) == 0
    poses, keypoints = read_poses(tmp_path / "a.npz"), read_recording(path).keypoints
    found = joint_positions(global_from_local(skeleton_rotations(poses)), poses.joints)
    seen = np.array([min(keypoints, key=lambda each: abs(each.time - time)).positions for time in poses.time])
    ends = [
        JOINTS.index(f"{side}_{part}")
        for side in ("left", "right")
        for part in ("wrist", "elbow", "knee", "ankle")
    ]
    error = np.linalg.norm(found - (seen - seen[:, :1]), axis=-1)[:, ends].mean()
    print(f"{100 * error:.1f} cm")
    assert error < 0.09
