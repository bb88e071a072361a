from dataclasses import replace

import numpy as np
import pytest
from support.recordings import SIGNALS, assert_same_track, spinning, write_bag

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.settings import SensorSettings, Setup, TrackerSettings

TRACK, OTHER, START = spinning(0, count=240), spinning(1, count=240), 1.7e9
TIMES = START + TRACK.time


def topic(track, stamps=TIMES, **changes):
    return replace(track, time=stamps, **changes), TIMES + 0.004


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_topics_are_found_by_name_in_every_storage(tmp_path, kind):
    topics = {
        "/imu/pelvis/data": topic(TRACK),
        "/imu/pelvis/data_raw": topic(OTHER),
        "/imu/pelvis/mag": topic(TRACK),
        "/L_LowArm/imu": topic(OTHER, orientation=None),
        "/camera/imu": topic(OTHER),
    }
    path = write_bag(tmp_path / "take", kind, topics)
    paths = [path] if kind == "ros1" else [path, *path.iterdir()]
    for each in paths:
        tracks = read_recording(each).tracks
        assert list(tracks) == ["pelvis", "left_forearm"]
        assert_same_track(tracks["pelvis"], TRACK, start=START)
        assert_same_track(tracks["left_forearm"], OTHER, SIGNALS[1:3], start=START)


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
@pytest.mark.parametrize("others", [{}, {"/pelvis": topic(OTHER)}], ids=["alone", "with an imu"])
def test_keypoints(tmp_path, kind, others):
    seen = read_recording(
        write_bag(tmp_path / "take", kind, {"/keypoints": topic(TRACK), **others})
    ).keypoints
    expected = np.repeat(TRACK.acceleration[:, None], 24, axis=1)
    expected[:, 1] = np.nan
    np.testing.assert_array_equal([each.positions for each in seen], expected)
    np.testing.assert_allclose([each.time for each in seen], TIMES, rtol=0, atol=1e-6)


@pytest.mark.parametrize("kind", ["mcap", "ros1"])
def test_a_trackers_poses_give_its_joint(tmp_path, kind, caplog):
    path = write_bag(tmp_path / "take", kind, {"/pelvis": topic(OTHER), "/vr/head/pose": topic(TRACK)})
    trackers = {"head": TrackerSettings("head/pose", (0.1, 0, 0)), "left_wrist": TrackerSettings("/absent")}
    seen = np.array([each.positions for each in read_recording(path, Setup(positions=trackers)).keypoints])
    forward = matrix_from_quaternion(TRACK.orientation)[..., 0]
    np.testing.assert_allclose(seen[:, 15], TRACK.acceleration - 0.1 * forward, atol=1e-6)
    assert np.isnan(np.delete(seen, 15, axis=1)).all() and "no PoseStamped topic /absent" in caplog.text


def test_the_setup_names_topics(tmp_path):
    path = write_bag(
        tmp_path / "take", "mcap", {"/imu0": topic(TRACK), "/imu1": topic(OTHER), "/bmag": topic(OTHER)}
    )
    setup = Setup(sensors={"head": SensorSettings(topic="imu1", magnetometer_topic="/bmag")})
    assert_same_track(read_recording(path, setup).tracks["head"], OTHER, start=START)
    with pytest.raises(InputError, match=r"does not say where .* /imu0, /imu1"):
        read_recording(path)
    with pytest.raises(InputError, match="the topic '/imu2' of head matches none of: /imu0, /imu1"):
        read_recording(path, Setup(sensors={"head": SensorSettings(topic="/imu2")}))


@pytest.mark.parametrize(
    ("stamps", "note"),
    [
        (0 * TIMES, "are zero"),
        (np.floor(TIMES), "hardly change"),
        (START + TRACK.time % 2, "jump"),
        (TRACK.time + 35, "a clock of its own"),
    ],
)
def test_unusable_stamps_give_way_to_the_times_of_receipt(tmp_path, caplog, stamps, note):
    path = write_bag(tmp_path / "take", "mcap", {"/pelvis": topic(TRACK), "/head": topic(OTHER, stamps)})
    assert_same_track(read_recording(path).tracks["head"], OTHER, SIGNALS[:3], start=START)
    assert note in caplog.text


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1"])
def test_a_cut_off_bag_is_named(tmp_path, kind):
    path = write_bag(tmp_path / "take", kind, {"/pelvis": topic(TRACK)})
    file = path if kind == "ros1" else next(path.glob("take*"))
    file.write_bytes(file.read_bytes()[:20_000])
    with pytest.raises(InputError, match="Cannot read the bag"):
        read_recording(path)


def test_a_bag_without_imus_says_what_it_has(tmp_path):
    with pytest.raises(InputError, match=r"no sensor_msgs/Imu topic\. It has: /mag"):
        read_recording(write_bag(tmp_path / "take", "mcap", {"/mag": topic(TRACK)}))
