from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.recordings import (
    assert_same_track,
    free_acceleration,
    rotation_of,
    spinning,
    write_table,
)

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS

TRACK = spinning(count=600)
TICKS = np.arange(600)
RATE = "// Update Rate: 60.0Hz"
MATRIX = ",".join(f"Mat[{row}][{column}]" for column in "123" for row in "123")
ORIENTATIONS = {
    "Quat_q0,Quat_q1,Quat_q2,Quat_q3": TRACK.orientation,
    MATRIX: rotation_of(TRACK).inv().as_matrix(),
    "Roll,Pitch,Yaw": rotation_of(TRACK).as_euler("xyz", degrees=True),
}
INERTIAL = {"Acc_X,Acc_Y,Acc_Z": TRACK.acceleration, "Gyr_X,Gyr_Y,Gyr_Z": TRACK.angular_velocity}
WITHOUT_FIELD = ("orientation", "acceleration", "angular_velocity")


def ids(**sensors):
    return Setup(sensors={name: SensorSettings(text) for name, text in sensors.items()})


def mt_file(path, first=0, part=slice(None), preamble=(RATE,), form=MATRIX, separator="\t"):
    groups = {"PacketCounter": (first + TICKS) % 2**16, **INERTIAL, form: ORIENTATIONS[form]}
    return write_table(path, preamble, {key: values[part] for key, values in groups.items()}, separator)


@pytest.mark.parametrize("separator", ["\t", ";", ",", " "])
@pytest.mark.parametrize("form", ORIENTATIONS, ids=["quaternion", "matrix", "euler"])
def test_mt_manager_forms_and_a_wrapping_counter(tmp_path, form, separator):
    mt_file(tmp_path / "MT_00B42D4B.txt", 65500, form=form, separator=separator)
    assert_same_track(read_recording(tmp_path, ids(head="4b")).tracks["head"], TRACK, WITHOUT_FIELD)


def test_a_sensor_that_joins_after_the_wrap_keeps_its_place(tmp_path):
    mt_file(tmp_path / "pelvis.txt", 65500)
    mt_file(tmp_path / "head.txt", 65500, slice(240, None))
    assert read_recording(tmp_path).tracks["head"].time[0] == pytest.approx(4)


def test_unrelated_counters_are_aligned_or_named(tmp_path, caplog):
    mt_file(tmp_path / "pelvis.txt", 100)
    mt_file(tmp_path / "head.txt", 20_000)
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK, WITHOUT_FIELD)
    assert "aligned by their first samples" in caplog.text
    mt_file(tmp_path / "head.txt", 20_000, slice(500))
    with pytest.raises(InputError, match="head and pelvis have unrelated clocks"):
        read_recording(tmp_path)


def test_a_rate_that_is_not_stated_comes_from_the_clock_or_the_gyro_or_is_asked_for(tmp_path):
    path = mt_file(tmp_path / "head.txt", preamble=())
    assert_same_track(read_recording(path).tracks["head"], TRACK, WITHOUT_FIELD)
    fine = (np.round(TRACK.time * 1e4).astype(int) - 500) % 2**32
    write_table(path, (), {"PacketCounter": TICKS, "SampleTimeFine": fine, **INERTIAL})
    assert_same_track(read_recording(path).tracks["head"], TRACK, WITHOUT_FIELD[1:])
    write_table(path, (), {"PacketCounter": TICKS, "SampleTimeFine": 0 * TICKS, **INERTIAL})
    with pytest.raises(InputError, match="Update Rate: 60Hz"):
        read_recording(path)


def test_a_ned_export_with_free_acceleration(tmp_path):
    ned_from_enu = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    groups = {
        "PacketCounter": TICKS,
        "Roll,Pitch,Yaw": (ned_from_enu * rotation_of(TRACK)).as_euler("xyz", degrees=True),
        "FreeAcc_X,FreeAcc_Y,FreeAcc_Z": ned_from_enu.apply(free_acceleration(TRACK)),
    }
    write_table(tmp_path / "head.txt", (RATE, "// Coordinate system: NED"), groups)
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK, WITHOUT_FIELD[:2])


def test_which_file_is_whose(tmp_path):
    mt_file(tmp_path / "a_27.txt", preamble=(RATE, "//  DeviceId: 00B4AAAA"))
    mt_file(tmp_path / "a_127.txt")
    (tmp_path / "head_99.txt").write_text(f"{RATE}\nPacketCounter;Acc_X\nbroken")
    (tmp_path / "notes_5.txt").write_bytes(b"\x00\x01\x00\x00\x02")
    assert list(read_recording(tmp_path, ids(pelvis="00b4aaaa", left_shank="127.txt")).tracks) == [
        "pelvis",
        "left_shank",
    ]
    for setup, cause in (
        (ids(pelvis="27"), "'27' of pelvis matches 2 of: a_127.txt, a_27.txt"),
        (ids(pelvis="28"), "'28' of pelvis matches none"),
        (ids(pelvis="_27", head="00B4AAAA"), "both match a_27.txt"),
        (ids(pelvis="_5"), "notes_5.txt is a binary file"),
    ):
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path, setup)
    with pytest.raises(InputError, match="does not say where on the body"):
        read_recording(tmp_path / "a_27.txt")


def dot_file(path, microseconds, *preamble):
    groups = {
        "PacketCounter": TICKS,
        "SampleTimeFine": (np.round(TRACK.time * 1e6).astype(int) + microseconds) % 2**32,
        "Euler_X,Euler_Y,Euler_Z": ORIENTATIONS["Roll,Pitch,Yaw"],
        "Acc_X,Acc_Y,Acc_Z": TRACK.acceleration,
        "Gyr_X,Gyr_Y,Gyr_Z": np.degrees(TRACK.angular_velocity),
    }
    write_table(path, ("sep=,", *preamble, ""), groups)


@pytest.mark.parametrize(("status", "clock", "delay"), [("Synced", 100_000, 0.1), ("Un-synced", 9**9, 0.7)])
def test_dots_go_by_their_clock_if_synchronised_and_else_by_their_start(tmp_path, status, clock, delay):
    for tag, microseconds, start in (("Pelvis", -50_000, "13_500"), ("Head", clock - 50_000, "14_200")):
        lines = (f"DeviceTag:,{tag}", f"SyncStatus:,{status}", f"StartTime: ,2021-08-20_20:21:{start} GMT+8")
        dot_file(tmp_path / f"{start}.csv", microseconds, *lines)
    tracks = read_recording(tmp_path).tracks
    assert_same_track(tracks["pelvis"], TRACK, WITHOUT_FIELD)
    assert_same_track(tracks["head"], TRACK, WITHOUT_FIELD, start=delay)


@pytest.mark.parametrize("message", ["Quaternion", "RotationMatrix", "EulerAngles", "EarthAcceleration"])
def test_ximu3_messages_are_joined(tmp_path, message):
    folder, stamps = tmp_path / "Right Forearm 64F61B2A (UDP)", np.round(TRACK.time * 1e6).astype(int) + 10**9
    files = {
        "Quaternion": {"W Element,X Element,Y Element,Z Element": TRACK.orientation},
        "RotationMatrix": {"XX,XY,XZ,YX,YY,YZ,ZX,ZY,ZZ": rotation_of(TRACK).as_matrix()},
        "EulerAngles": {"Roll (deg),Pitch (deg),Yaw (deg)": ORIENTATIONS["Roll,Pitch,Yaw"]},
        "EarthAcceleration": {
            "W,X,Y,Z": TRACK.orientation,
            "X (g),Y (g),Z (g)": free_acceleration(TRACK) / GRAVITY,
        },
        "Inertial": {
            ",".join(f"Gyroscope {axis} (deg/s)" for axis in "XYZ"): np.degrees(TRACK.angular_velocity),
            ",".join(f"Accelerometer {axis} (g)" for axis in "XYZ"): TRACK.acceleration / GRAVITY,
        },
        "Battery": {"Percentage (%)": TICKS},
    }
    earth = message == "EarthAcceleration"
    for name in (message, "Battery" if earth else "Inertial"):
        write_table(folder / f"{name}.csv", (), {"Timestamp (us)": stamps, **files[name]})
    slow = np.r_[0:600:2, 599]
    field = {"Timestamp (us)": stamps[slow], "X (a.u.),Y (a.u.),Z (a.u.)": TRACK.magnetic_field[slow]}
    write_table(folder / "Magnetometer.csv", (), field)
    signals = (*WITHOUT_FIELD[: 3 - earth], "magnetic_field")
    assert_same_track(read_recording(tmp_path).tracks["right_forearm"], TRACK, signals, atol=5e-4)
    assert list(read_recording(folder, ids(head="64f61b2a")).tracks) == ["head"]


def test_real_exports_agree_with_gravity_and_their_gyros(data):
    walk = read_setup(Path(__file__).parents[3] / "examples" / "walk_17_sensors.yaml")
    legs = {"pelvis", "left_shank", "right_shank"}
    for path, setup, sensors, seconds in (
        ("walk_17_sensors", walk, set(SIX_SENSORS), 20.87),
        ("formats/ximu3", None, legs, 18.6),
        ("formats/xsens_dot", None, legs | {"left_thigh", "right_thigh"}, 6.37),
        ("formats/xsens_dot", ids(pelvis="D4CA6EF177E4"), {"pelvis"}, 2.42),
    ):
        tracks = read_recording(data / "imu" / path, setup).tracks
        assert set(tracks) == sensors
        assert tracks["pelvis"].time[-1] == pytest.approx(seconds, abs=0.01)
        for track in tracks.values():
            assert np.abs(free_acceleration(track).mean(axis=0)).max() < 0.2
            if track.angular_velocity is not None:
                turn = rotation_of(track)
                rates = (turn[:-1].inv() * turn[1:]).as_rotvec() / np.diff(track.time)[:, None]
                assert np.median(np.abs(rates - track.angular_velocity[1:])) < 0.05


def test_real_mt_manager_forms_give_one_orientation(data, tmp_path):
    turns = []
    for file in (data / "imu/formats/mt_manager").glob("MT2022_ACC_GYRO_ROT_*4B.txt"):
        (tmp_path / "head.txt").write_text(f"{RATE}\n{file.read_text()}")
        turns.append(rotation_of(read_recording(tmp_path).tracks["head"])[0])
    assert len(turns) == 3
    for turn in turns:
        np.testing.assert_allclose(
            turn.as_euler("xyz", degrees=True), [-0.0366, -0.5902, -116.1054], atol=1e-3
        )
