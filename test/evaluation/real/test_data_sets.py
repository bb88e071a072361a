import numpy as np
import pytest
from support.data_sets import dip_contents, write_pickle, write_solved_mvnx, write_total_capture
from support.papers import routine_part, take_for

from sparse_pose_ros.body.rotations import angle_between, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import Needs
from sparse_pose_ros.estimators.papers.shin import FusionNet
from sparse_pose_ros.evaluation.real.data_sets import DIP_IMU, TOTAL_CAPTURE, DataSet, find_data_set
from sparse_pose_ros.evaluation.real.files import PairFiles, pair_capture, read_pair
from sparse_pose_ros.formats.motion import read_reference
from sparse_pose_ros.sensing.settings import Setup

SPAN = (-8, -6)


def pair_in(folder, paper="huang", needs=Needs()):  # noqa: B008
    data_set = find_data_set(folder, paper)
    (name,) = data_set.takes("all")
    return pair_capture(name, data_set.read(name), needs, "")


def assert_is_the_motion(pair, degrees=0.1):
    """The frames are those of ideal sensors, and the truth is the motion that the files were made of."""
    (take,), ideal = pair.takes, take_for(Needs(), *SPAN)
    count = len(take.frames)
    assert count >= len(ideal.frames) - 1 and not pair.doubt
    assert (
        np.degrees(angle_between(take.frames.orientation, ideal.frames.orientation[:count])).max() < degrees
    )
    np.testing.assert_allclose(take.frames.acceleration, ideal.frames.acceleration[:count], atol=0.1)
    np.testing.assert_allclose(
        take.frames.world_from_root[:, 2], ideal.frames.world_from_root[:count, 2], atol=0.01
    )
    read, true = (
        inverse(each.world_from_bone[:count, :1]) @ each.world_from_bone[:count] for each in (take, ideal)
    )
    assert np.degrees(angle_between(read, true)[:, ESTIMATED]).max() < 0.1
    assert np.degrees(angle_between(take.frames.world_from_root, take.world_from_bone[:, 0])).max() < degrees
    np.testing.assert_allclose(take.joints[ESTIMATED], ideal.joints[ESTIMATED], atol=0.002)


@pytest.mark.parametrize("name", ["DIP_IMU/s_09/01_a.pkl", "TotalCapture_Real_60FPS/s4_rom3.pkl"])
def test_huangs_pickles(tmp_path, name):
    write_pickle(tmp_path / name, dip_contents(routine_part(*SPAN), total_capture="Total" in name))
    assert_is_the_motion(pair_in(tmp_path))


@pytest.mark.parametrize(("paper", "slip"), [("shin", 0), ("huang", 15)])
def test_surreys_files(tmp_path, paper, slip):
    write_total_capture(tmp_path, "s4", "walking2", routine_part(*SPAN), slip)
    assert_is_the_motion(pair_in(tmp_path, paper))


def test_shins_calibration_trusts_the_files(tmp_path):
    write_total_capture(tmp_path, "s4", "walking2", routine_part(*SPAN), slip=15)
    (take,) = pair_in(tmp_path, "shin").takes
    apart = np.degrees(angle_between(take.frames.world_from_root, take.world_from_bone[:, 0]))
    assert apart.mean() == pytest.approx(15, abs=3)


@pytest.mark.parametrize("gyroscopes", [False, True])
def test_raw_readings_have_the_bones_axes(tmp_path, gyroscopes):
    write_total_capture(tmp_path, "s4", "walking2", routine_part(*SPAN), gyroscopes=gyroscopes)
    (take,), ideal = pair_in(tmp_path, "shin", FusionNet.needs).takes, take_for(FusionNet.needs, *SPAN)
    for signal in ("angular_velocity", "acceleration"):
        np.testing.assert_allclose(
            getattr(take.frames, signal)[1:-1], getattr(ideal.frames, signal)[1:-1], atol=0.05
        )
    assert np.linalg.norm(take.frames.keypoints - take.positions, axis=-1).mean() == pytest.approx(
        0.041, abs=0.008
    )


def test_an_mvnx_is_its_own_reference_and_needs_no_calibration_pose(tmp_path):
    path = write_solved_mvnx(tmp_path / "take.mvnx", routine_part(*SPAN))
    assert_is_the_motion(
        read_pair(PairFiles(path, path), read_reference(path), Needs(), Setup()), degrees=0.3
    )


def test_nan_is_bridged_when_short_a_lost_sensor_when_long_and_never_scored(tmp_path):
    contents = dip_contents(routine_part(-10, -6))
    contents["imu_ori"][20:23, 7] = contents["imu_acc"][40:70, 12] = contents["gt"][100:110] = np.nan
    contents["gt"][:2] = contents["imu_ori"][:, 16] = np.nan
    write_pickle(tmp_path / "s_01/01.pkl", contents)
    before, after = pair_in(tmp_path).takes
    assert [np.round(take.frames.time[[0, -1]] * 60).tolist() for take in (before, after)] == [
        [2, 99],
        [110, 239],
    ]
    assert np.flatnonzero(~before.frames.valid.all(axis=1)).tolist() == list(range(38, 68))
    assert before.frames.valid[:, :5].all()
    true = take_for(Needs(), -10, -6).frames.orientation[2:100, 2]
    assert np.degrees(angle_between(before.frames.orientation[:, 2], true)).max() < 2


def test_arms_and_legs_in_each_others_place_are_doubted(tmp_path):
    contents = dip_contents(routine_part(*SPAN))
    contents["imu_ori"][:, [7, 8, 11, 12]] = contents["imu_ori"][:, [11, 12, 7, 8]]
    write_pickle(tmp_path / "s_01/01.pkl", contents)
    assert "from their bones" in pair_in(tmp_path).doubt


def test_the_split_of_dip_imu():
    names = [f"s_{subject:02}/{take}" for subject in range(1, 11) for take in ("01_a", "04", "05")]
    data_set = DataSet(DIP_IMU, "butt", dict.fromkeys(names))
    assert data_set.takes("test") == names[-6:]
    assert data_set.takes("val") == ["s_01/05", "s_03/05", "s_07/04"]
    assert sorted(data_set.takes("train") + data_set.takes("val")) == names[:-6]


def test_the_splits_of_total_capture():
    names = [f"s{subject}/{action}" for subject in range(1, 6) for action in ("acting1", "rom3", "walking2")]
    huang, puchert, shin = (
        DataSet(TOTAL_CAPTURE, paper, dict.fromkeys(names)) for paper in ("huang", "puchert", "shin")
    )
    assert (huang.takes("test"), puchert.takes("test"), shin.takes("test")) == (names, names[9:], names[2::3])
    assert (
        sorted(puchert.takes("train") + puchert.takes("val")) == names[:9] and len(puchert.takes("val")) == 3
    )
    assert not set(shin.takes("train") + shin.takes("val")) & set(names[2::3] + names[9:])
    with pytest.raises(InputError, match=r"\(s1\) is in its test split"):
        DataSet(TOTAL_CAPTURE, "tcn", dict.fromkeys(names[:3])).takes("test")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("s1/s1_rom1_Xsens.sensors", "\nHead\t", "\nHead\t1\t", "line 3: it has 8 numbers, not 7 or 13"),
        ("s1/s1_rom1_calib_imu_ref.txt", "L_LowArm", "Other", "no line for the sensor on the left_forearm"),
        ("S1/rom1/gt_skel_gbl_pos.txt", "Neck", "Nape", "no joint Neck"),
        ("S1/rom1/gt_skel_gbl_ori.txt", "0.", "o.", "line 2: .* is not a number"),
        ("S1/rom1/gt_skel_gbl_ori.txt", None, None, r"has s1_rom1_Xsens.sensors but no \*gbl_ori.txt"),
    ],
)
def test_what_is_wrong_with_surreys_files_is_named(tmp_path, file, old, new, message):
    write_total_capture(tmp_path, "s1", "rom1", routine_part(-8, -7.9))
    if old:
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new, 1))
    else:
        (tmp_path / file).unlink()
    with pytest.raises(InputError, match=message):
        pair_in(tmp_path)


@pytest.mark.parametrize(
    ("contents", "message"),
    [([1], "no dictionary"), ({"imu": 1}, "no 'imu_ori'"), ({"imu_ori": np.zeros((5, 6, 3, 3))}, "shape")],
)
def test_another_pickle_is_named(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        pair_in(write_pickle(tmp_path / "a.pkl", contents))
