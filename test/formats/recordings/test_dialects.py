"""Each vendor's layout is that of its real exports, filled with numbers whose truth is known."""

import gzip

import numpy as np
import openpyxl
import pytest
from support.recordings import (
    SIGNALS,
    assert_same_track,
    free_acceleration,
    rotation_of,
    spinning,
    write_table,
)

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.settings import ColumnSettings, SensorSettings, Setup

TRACK, OTHER, TICKS = spinning(0), spinning(1), np.arange(120)
XYZW, NANOSECONDS = np.roll(TRACK.orientation, -1, axis=1), 17 * 10**17 + TICKS * 10**9 // 60


def lines_of(*columns, separator=","):
    cells = np.hstack([np.reshape(each, (120, -1)).astype(str) for each in columns])
    return "".join(separator.join(row) + "\n" for row in cells)


def test_old_mt_manager_is_not_taken_for_a_dot(tmp_path):
    for name, first in (("pelvis", 0), ("head", 60)):
        groups = {
            "Counter": (65500 + TICKS) % 2**16,
            "Acc_X,Acc_Y,Acc_Z": TRACK.acceleration,
            "Gyr_X,Gyr_Y,Gyr_Z": TRACK.angular_velocity,
            "Quat_w,Quat_x,Quat_y,Quat_z": TRACK.orientation,
        }
        preamble = ("// Start Time: 0", "// Sample rate: 60.0Hz", "// Scenario: 4.9")
        path = write_table(
            tmp_path / f"{name}.txt", preamble, {k: v[first:] for k, v in groups.items()}, "\t"
        )
        path.with_suffix(".txt.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    tracks = read_recording(tmp_path).tracks
    assert_same_track(tracks["pelvis"], TRACK, SIGNALS[:3])
    assert_same_track(tracks["head"], TRACK.part(slice(60, None)), SIGNALS[:3])


def test_opensense_orientations_bring_their_accelerations(tmp_path):
    for name, kind, signal in (
        ("orientations", "Quaternion", "orientation"),
        ("linearAccelerations", "Vec3", "acceleration"),
    ):
        cells = [lines_of(getattr(track, signal)).split() for track in (TRACK, OTHER)]
        header = f"DataRate=60.000000\nDataType={kind}\nversion=3\nendheader\ntime\ttorso_imu\ttibia_r_imu\n"
        (tmp_path / f"walk_{name}.sto").write_text(header + lines_of(TRACK.time, *cells, separator="\t"))
    (tmp_path / "walk_angularVelocities.sto").write_text(header)
    for path in (tmp_path, tmp_path / "walk_orientations.sto"):
        tracks = read_recording(path).tracks
        assert_same_track(tracks["sternum"], TRACK, SIGNALS[:2])
        assert_same_track(tracks["right_shank"], OTHER, SIGNALS[:2])
    (tmp_path / "run_orientations.sto").write_text((tmp_path / "walk_orientations.sto").read_text())
    with pytest.raises(InputError, match="several recordings"):
        read_recording(tmp_path)


def test_apdm_format_7(tmp_path):
    header = (
        "Format=7,5718,,,Lumbar,,,,,,,,,,,5778,,,Right Ankle,,,,,,,,,,\n"
        f"Time{',Accelerometer,,,Gyroscope,,,Magnetometer,,,Barometer,Orientation,,,' * 2}\n"
        f"{',X,Y,Z,X,Y,Z,X,Y,Z,,S,X,Y,Z' * 2}\n"
    )
    blocks = [
        (t.acceleration, t.angular_velocity, t.magnetic_field, TICKS, t.orientation) for t in (TRACK, OTHER)
    ]
    (tmp_path / "take.csv").write_text(header + lines_of(NANOSECONDS // 1000, *blocks[0], *blocks[1]))
    tracks = read_recording(tmp_path / "take.csv").tracks
    assert_same_track(tracks["pelvis"], TRACK, start=1.7e9)
    assert_same_track(tracks["right_shank"], OTHER, start=1.7e9)
    assert list(read_recording(tmp_path, Setup(sensors={"head": SensorSettings("5778")})).tracks) == ["head"]


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("quaternion", {"W,X,Y,Z": TRACK.orientation * (1, -1, -1, -1)}),
        ("euler", {"Roll (deg),Pitch (deg),Yaw (deg)": rotation_of(TRACK).as_euler("xyz", degrees=True)}),
    ],
)
def test_ngimu(tmp_path, name, form):
    folder = tmp_path / "Head - 00383454"
    sensors = {
        ",".join(f"Gyroscope {axis} (deg/s)" for axis in "XYZ"): np.degrees(TRACK.angular_velocity),
        ",".join(f"Accelerometer {axis} (g)" for axis in "XYZ"): TRACK.acceleration / GRAVITY,
        ",".join(f"Magnetometer {axis} (uT)" for axis in "XYZ"): TRACK.magnetic_field,
        "Barometer (hPa)": TICKS,
    }
    linear = {"X (g),Y (g),Z (g)": OTHER.acceleration}
    for file, groups in {
        name: form,
        "sensors": sensors,
        "linear": linear,
        "altitude": {"Altitude (m)": TICKS},
    }.items():
        write_table(folder / f"{file}.csv", (), {"Time (s)": TRACK.time, **groups})
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK)


@pytest.mark.parametrize("with_gravity", [True, False])
@pytest.mark.parametrize(("facts", "sign"), [("ios,false", -1), ("ios,true", 1), ("android,false", 1)])
def test_sensor_logger(tmp_path, facts, sign, with_gravity):
    gravity = rotation_of(TRACK).inv().apply([0, 0, GRAVITY])
    vectors = {
        "Accelerometer": sign * (TRACK.acceleration - gravity),
        "AccelerometerUncalibrated": OTHER.acceleration,
        "Gyroscope": TRACK.angular_velocity,
    } | ({"Gravity": sign * gravity} if with_gravity else {})
    files = {name: {"z,y,x": values[:, ::-1]} for name, values in vectors.items()}
    files["Orientation"] = {"yaw,roll,pitch": OTHER.acceleration, "qx,qy,qz,qw": XYZW}
    for name, groups in files.items():
        write_table(
            tmp_path / "head" / f"{name}.csv",
            (),
            {"time": NANOSECONDS, "seconds_elapsed": TRACK.time, **groups},
        )
    (tmp_path / "head/Metadata.csv").write_text(f"version,platform,standardisation\n3,{facts}")
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK, SIGNALS[:3], start=1.7e9)
    if not with_gravity:
        (tmp_path / "head/Metadata.csv").unlink()
        assert read_recording(tmp_path).tracks["head"].acceleration is None


@pytest.mark.parametrize("marked_absent", [False, True])
@pytest.mark.parametrize("version", ["ROS 2", "ROS 1", "ROS 1 without stamps"])
def test_echoed_topics(tmp_path, version, marked_absent):
    zeros = np.zeros((120, 9))
    fields = (
        ["imu"] * 120,
        XYZW,
        zeros - marked_absent,
        TRACK.angular_velocity,
        zeros,
        TRACK.acceleration,
        zeros,
    )
    if version == "ROS 2":
        text = "WARNING: topic [/imu] does not appear to be published yet\n"
        text += lines_of(*np.divmod(NANOSECONDS, 10**9), *fields)
    else:
        names = ["header.seq", "header.stamp", "header.frame_id"]
        for signal, axes in (
            ("orientation", "xyzw"),
            ("angular_velocity", "xyz"),
            ("linear_acceleration", "xyz"),
        ):
            names += [f"{signal}.{axis}" for axis in axes] + [f"{signal}_covariance{at}" for at in range(9)]
        clocks = (
            (NANOSECONDS + 10**7, TICKS, NANOSECONDS)
            if version == "ROS 1"
            else (NANOSECONDS, TICKS, 0 * TICKS)
        )
        text = ",field.".join(["%time", *names]) + "\n" + lines_of(*clocks, *fields)
    (tmp_path / "head.csv").write_text(text)
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK, SIGNALS[marked_absent:3], start=1.7e9)


def test_an_echoed_magnetometer_joins_its_imu(tmp_path):
    header, zeros = (*np.divmod(NANOSECONDS, 10**9), ["pelvis_link"] * 120), np.zeros((120, 9))
    imu = lines_of(*header, 0 * XYZW, zeros, TRACK.angular_velocity, zeros, TRACK.acceleration, zeros)
    (tmp_path / "Head.csv").write_text(imu)
    (tmp_path / "Head_mag.csv").write_text(lines_of(*header, TRACK.magnetic_field, zeros))
    assert_same_track(read_recording(tmp_path).tracks["head"], TRACK, SIGNALS[1:], start=1.7e9)


@pytest.mark.parametrize("states_rate", [True, False])
def test_mvns_workbook(tmp_path, states_rate):
    book = openpyxl.Workbook()
    book.active.title = "General Information"
    for row in [("MVN version", "2024.2.1"), ("Frame Rate", 60)][: 1 + states_rate]:
        book.active.append(row)
    sheets = {
        "Segment Orientation - Quat": ("q0 q1 q2 q3", OTHER.orientation),
        "Sensor Free Acceleration": ("x y z", free_acceleration(TRACK)),
        "Sensor Orientation - Euler": ("x y z", OTHER.acceleration),
        "Sensor Orientation - Quat": ("q0 q1 q2 q3", TRACK.orientation),
    }
    for title, (axes, values) in sheets.items():
        sheet, segments = book.create_sheet(title), ("L5", "T8", "Head", "Right Upper Arm")
        sheet.append(["Frame", *(f"{segment} {axis}" for segment in segments for axis in axes.split())])
        for row in np.column_stack([TICKS, 0 * values, values, 0 * values, values]).tolist():
            sheet.append(row)
    book.save(tmp_path / "take.xlsx")
    if not states_rate:
        with pytest.raises(InputError, match="rate: 60"):
            read_recording(tmp_path)
    tracks = read_recording(tmp_path, Setup(columns=ColumnSettings(rate=None if states_rate else 60))).tracks
    assert list(tracks) == ["sternum", "right_upper_arm"]
    for track in tracks.values():
        assert_same_track(track, TRACK, SIGNALS[:2])
