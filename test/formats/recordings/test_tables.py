import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.spatial.transform import Rotation
from support.recordings import SIGNALS, assert_same_track, rotation_of, small_recording, write_table

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.recordings.tables.headings import meaning_of
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.settings import SensorSettings, Setup

TRUE = small_recording().tracks
TRACK, TICKS = TRUE["pelvis"], np.arange(120)
BASIC = {"qw,qx,qy,qz": TRACK.orientation, "ax,ay,az": TRACK.acceleration}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pelvis.csv"


def setup_from(path, text):
    path.with_name("setup.yaml").write_text(text)
    return read_setup(path.with_name("setup.yaml"))


def printed_section(path, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_recording(path)
    return str(refusal.value).partition("\n\n")[2]


def assert_reads_right(path, setup=None, signals=SIGNALS[:2], start=0.0):
    assert_same_track(read_recording(path, setup).tracks["pelvis"], TRACK, signals, start=start)


@pytest.mark.parametrize(
    ("headings", "quantity", "component", "owner", "unit"),
    [
        ("ax|AX|a_x|AccX|accelX|ACC_X|Accel X|acc.x|x_acc|Accelerometer X Axis", "acceleration", "x", "", ""),
        ("Accel X (g)|acc_x_g|AccX[g]|ax (g)", "acceleration", "x", "", "g"),
        (
            "gyro_z|gz|wz|GyrZ|AsZ|angular_velocity.z|Angular Velocity/Z|rotationRateZ",
            "angular_velocity",
            "z",
            "",
            "",
        ),
        ("gyro_z_dps", "angular_velocity", "z", "", "dps"),
        ("Quat W|qw|q.w|orientation.w|QuaternionW|Orientation/Scalar|quat_real", "quaternion", "w", "", ""),
        ("q0|quat_q0|q[0]|Quat0|Quaternions 0()", "quaternion", "0", "", ""),
        (
            "L_Shank_my|l shank mag y|MagY_L_Shank|mag_l_shank_y|LShankMagY",
            "magnetic_field",
            "y",
            "l shank",
            "",
        ),
        ("imu1_ax|IMU1.Acc.X|ax_imu1", "acceleration", "x", "imu1", ""),
        ("ax2|acc2_x", "acceleration", "x", "2", ""),
        ("Shimmer_A1_Accel_LN_X_CAL", "acceleration", "x", "shimmer a1 ln", ""),
        ("00A1_q0", "quaternion", "0", "00a1", ""),
        ("Pitch|euler_y|attitude.pitch|AngleY", "euler", "y", "", ""),
        ("r12|Mat[1][2]|rot_1_2|m12", "matrix", "12", "", ""),
        ("linear_acceleration.x|LinAccX|userAcceleration.x", "linear_acceleration", "x", "", ""),
        ("angular_acceleration_x", "unused", "x", "", ""),
        ("a_RS_S_x [m s^-2]", "acceleration", "x", "rs s", "m s^-2"),
    ],
)
def test_spellings(headings, quantity, component, owner, unit):
    for heading in headings.split("|"):
        assert meaning_of(heading) == (quantity, component, owner, unit), heading


@pytest.mark.parametrize(
    "heading", ["temperature", "max", "battery", "delta_time", "A1", "status", "pitched"]
)
def test_what_is_no_signal(heading):
    assert meaning_of(heading) is None


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("own_row", [False, True])
def test_units_and_spare_columns(path, caplog, own_row, encoding):
    columns = {
        "Time": ("µs", np.round(TRACK.time * 1e6)),
        "Quat X,Quat Y,Quat Z,Quat W": ("", np.roll(TRACK.orientation, -1, axis=1)),
        "Accel X,Accel Y,Accel Z": ("mg", TRACK.acceleration * 1000 / GRAVITY),
        "gyro_x,gyro_y,gyro_z": ("°/s", np.degrees(TRACK.angular_velocity)),
        "MagX,MagY,MagZ": ("Gs", TRACK.magnetic_field),
        "Temp,Battery": ("", np.ones((120, 2))),
    }
    header, *rows = (
        write_table(path, (), {key: v for key, (_, v) in columns.items()}).read_text().splitlines()
    )
    units = [unit for names, (unit, _) in columns.items() for _ in names.split(",")]
    inline = ",".join(
        f"{name} ({unit})" if unit else name for name, unit in zip(header.split(","), units, strict=True)
    )
    path.write_text(
        "\n".join([header, ",".join(units), *rows] if own_row else [inline, *rows]) + "\n", encoding
    )
    assert_reads_right(path, signals=SIGNALS)
    assert caplog.messages == [f"{path}: these columns are passed over: Temp, Battery."]


def wide(name_of):
    groups = {"time": TRACK.time}
    for sensor, track in TRUE.items():
        for names, values in (("qw qx qy qz", track.orientation), ("ax ay az", track.acceleration)):
            groups[",".join(name_of(sensor, name) for name in names.split())] = values
    return groups


def assert_both_read_right(path, setup=None):
    tracks = read_recording(path, setup).tracks
    assert list(tracks) == list(TRUE)
    for sensor, track in tracks.items():
        assert_same_track(track, TRUE[sensor], SIGNALS[:2])


@pytest.mark.parametrize("pattern", ["{0}_{1}", "{1}_{0}", "{0}/imu/{1}", "xsens {0} {1}"])
def test_a_row_per_instant(tmp_path, pattern):
    assert_both_read_right(write_table(tmp_path / "take.csv", (), wide(pattern.format)))


def test_numbered_sensors_take_ids(tmp_path):
    numbers = {"pelvis": "IMU_1", "left_shank": "IMU_11"}
    path = write_table(tmp_path / "take.csv", (), wide(lambda sensor, name: f"{numbers[sensor]}_{name}"))
    with pytest.raises(InputError, match="does not say where on the body its sensors were: imu 1, imu 11"):
        read_recording(path)
    assert_both_read_right(path, Setup(sensors={name: SensorSettings(id) for name, id in numbers.items()}))


def test_sensors_named_in_a_line_above_the_headings(tmp_path):
    path = write_table(tmp_path / "take.csv", (",Pelvis,,,,,,,L_Shank",), wide("{0}:{1}".format))
    path.write_text(re.sub(r"\w+:", "", path.read_text()))
    assert_both_read_right(path)


def test_each_sensor_may_have_its_own_time_and_its_own_rows(tmp_path):
    groups = wide("{0}_{1}".format)
    groups |= {"pelvis_time": groups.pop("time"), "left_shank_time": TRACK.time + 0.004}
    for key in [key for key in groups if key.startswith("left_shank")]:
        groups[key] = np.where(TICKS % 2 == 0, groups[key].T, np.nan).T
    tracks = read_recording(write_table(tmp_path / "take.csv", (), groups)).tracks
    assert_same_track(tracks["pelvis"], TRACK, SIGNALS[:2])
    assert_same_track(
        tracks["left_shank"], TRUE["left_shank"].part(slice(0, None, 2)), SIGNALS[:2], start=0.004
    )


@pytest.mark.parametrize("name", ["{0}_{1}.csv", "{0}/{1}.csv"])
def test_a_file_per_sensor_and_signal(tmp_path, name):
    for sensor, track in TRUE.items():
        write_table(
            tmp_path / name.format(sensor, "quat"), (), {"t": track.time, "w,x,y,z": track.orientation}
        )
        write_table(
            tmp_path / name.format(sensor, "accel"), (), {"t": track.time, "x,y,z": track.acceleration}
        )
    assert_both_read_right(tmp_path)


def test_files_that_are_left_out_or_repeated_are_named(path, caplog):
    for name in ("pelvis.csv", "left_arm.csv"):
        write_table(path.with_name(name), (), {"time": TRACK.time, **BASIC})
    path.with_name("head.csv").write_text("nothing yet")
    assert_reads_right(path.parent)
    assert "passed over: left_arm.csv" in caplog.text and "head.csv is passed over" in caplog.text
    write_table(path.with_name("pelvis_quat.csv"), (), {"time": TRACK.time, **BASIC})
    with pytest.raises(InputError, match="several recordings"):
        read_recording(path.parent)


def test_numbered_rows_take_ids_and_spare_sensors_are_passed_over(tmp_path, caplog):
    groups = {"millis": TRACK.time * 1000, "id": 0 * TICKS, **BASIC}
    groups = {key: np.repeat(values, 2, axis=0) for key, values in groups.items()} | {
        "id": np.arange(240) % 2
    }
    path = write_table(tmp_path / "hip_study.csv", (), groups)
    with pytest.raises(InputError, match=r"Unknown sensor '0'.*id: '0'"):
        read_recording(path)
    assert_reads_right(path, Setup(sensors={"pelvis": SensorSettings("1")}))
    assert "no place for 0" in caplog.text


@pytest.mark.parametrize(
    ("preamble", "clock", "start"),
    [
        ((), {"timestamp": 1.7e9 + TRACK.time}, 1.7e9),
        ((), {"timestamp": 1.7e12 + TRACK.time * 1e3}, 1.7e9),
        ((), {"TimeUS": TRACK.time * 1e6}, 0),
        ((), {"micros": np.round(TRACK.time * 1e6 - 1e6) % 2**32}, 2**32 / 1e6 - 1),
        ((), {"time": TRACK.time * 1e9}, 0),
        ((), {"sec": TICKS // 60 + 5, "nanosec": TICKS % 60 * 10**9 // 60}, 5),
        ((), {"index": TICKS, "stamp": 0 * TICKS, "host time": TRACK.time}, 0),
        (("# Sampling frequency: 60 Hz",), {"packet": (TICKS + 180) % 256}, 3),
        (("fs=60",), {"time": TICKS}, 0),
        (("Sample Rate:,60,Hz",), {}, 0),
    ],
)
def test_clocks(path, preamble, clock, start):
    assert_reads_right(write_table(path, preamble, clock | BASIC), start=start)


@pytest.mark.parametrize(
    ("pattern", "start"),
    [
        ("%Y-%m-%dT%H:%M:%S.%fZ", 1714607999),
        ("%Y-%m-%d %H:%M:%S.%f+02:00", 1714600799),
        ("%d/%m/%Y %H:%M:%S.%f", 86399),
        ("%H:%M:%S.%f", 86399),
    ],
)
def test_dates_across_midnight(path, pattern, start):
    header, *rows = write_table(path, (), BASIC).read_text().splitlines()
    times = (datetime(2024, 5, 1, 23, 59, 59) + timedelta(seconds=each) for each in TRACK.time)
    path.write_text(
        f"Date,{header}\n" + "".join(f"{t:{pattern}},{row}\n" for t, row in zip(times, rows, strict=True))
    )
    assert_reads_right(path, start=start)


@pytest.mark.parametrize("degrees", [True, False])
@pytest.mark.parametrize("order", ["zyx", "zxy", "yxz", "yzx", "xyz", "xzy"])
def test_gravity_tells_the_convention_of_euler_angles(path, order, degrees):
    for sensor, track in TRUE.items():
        angles = rotation_of(track).as_euler(order.upper(), degrees)[:, [order.index(axis) for axis in "xyz"]]
        groups = {"time": track.time, "roll,pitch,yaw": angles, "ax,ay,az": track.acceleration}
        write_table(path.with_stem(sensor), (), groups)
    assert_both_read_right(path.parent)


def test_the_usual_euler_angles_are_taken_with_a_warning_where_gravity_allows_others(path, caplog):
    angles = np.outer(TRACK.time, [0, 0, 1])
    write_table(path, (), {"time": TRACK.time, "roll,pitch,yaw": angles, "ax,ay,az": [[0, 0, 9.8]] * 120})
    np.testing.assert_allclose(
        rotation_of(read_recording(path).tracks["pelvis"]).as_rotvec(), angles, atol=1e-5
    )
    assert "columns:\n  euler_order: zyx" in caplog.text and "angle_unit: rad" in caplog.text


MATRIX = "r11,r12,r13,r21,r22,r23,r31,r32,r33"


@pytest.mark.parametrize(
    "form",
    [
        {MATRIX: rotation_of(TRACK).as_matrix()},
        {MATRIX: rotation_of(TRACK).inv().as_matrix()},
        {"q1,q2,q3,q4": TRACK.orientation},
        {"q1,q2,q3,q4": np.roll(TRACK.orientation, -1, axis=1)},
    ],
    ids=["rows", "columns", "w first", "w last"],
)
def test_gravity_tells_the_order_of_matrices_and_numbered_quaternions(path, form):
    assert_reads_right(write_table(path, (), {"time": TRACK.time, **form, "ax,ay,az": TRACK.acceleration}))


def test_gravity_cannot_tell_which_way_a_level_sensor_turns(path):
    level = {
        MATRIX: Rotation.from_rotvec(np.outer(TRACK.time, [0, 0, 1])).as_matrix(),
        "ax,ay,az": [[0, 0, 9.8]] * 120,
    }
    write_table(path, (), {"time": TRACK.time, **level})
    assert "matrix_order: rows" in printed_section(path, "gravity agrees with several")


EULER = rotation_of(TRACK).as_euler("xyz", degrees=True)


@pytest.mark.parametrize(
    ("groups", "cause", "signals"),
    [
        ({"time": TRACK.time, "roll,pitch,yaw": EULER}, "no acceleration to tell by", 1),
        ({"time": TRACK.time, MATRIX: rotation_of(TRACK).as_matrix()}, "no acceleration to tell by", 1),
        ({"time": TRACK.time, "q1,q2,q3,q4": TRACK.orientation}, "no acceleration to tell by", 1),
        ({"frame": TICKS, **BASIC}, "'frame' counts samples, at a rate that is not stated", 2),
        (BASIC, "the column 'time' is missing", 2),
        ({"time": TRACK.time, **BASIC, "acc_x": TICKS}, "'acc_x' is there twice", 2),
        (
            {
                "time": TRACK.time,
                "qw,qx,qy,qz": TRACK.orientation,
                "ax (u),ay (u),az (u)": TRACK.acceleration,
            },
            "unit 'u'",
            2,
        ),
    ],
)
def test_the_section_that_a_refusal_prints_settles_it(path, groups, cause, signals):
    section = printed_section(write_table(path, (), groups), cause)
    assert_reads_right(path, setup_from(path, section), SIGNALS[:signals])


@pytest.mark.parametrize("header", ["Zeit,W1,W2,W3,W4,B1,B2,B3\n", ""], ids=["foreign", "absent"])
def test_any_header_can_be_renamed(path, header):
    write_table(
        path, (), {"time": TRACK.time, **BASIC, "ax,ay,az": TRACK.acceleration * (1, 1, -1) / GRAVITY}
    )
    path.write_text(header + path.read_text().partition("\n")[2])
    section = printed_section(path, "known")
    for name in ("time", "qw", "qx", "qy", "qz", "ax (g)", "ay (g)", "-az (g)"):
        section = section.replace(": ignore", f": {name}", 1)
    assert_reads_right(path, setup_from(path, section))
    with pytest.raises(InputError, match="renames a column to 'Tiem'"):
        read_recording(path, setup_from(path, section.replace(": time", ": Tiem")))


def test_a_rate_must_be_above_zero(path):
    with pytest.raises(InputError, match=r"line 1: .*above zero"):
        setup_from(path, "columns: {rate: -60}")


def test_euler_angles_that_fit_no_convention_are_refused_unless_ignored(path):
    raw = {"ax,ay,az": TRACK.acceleration, "gx,gy,gz": TRACK.angular_velocity}
    write_table(path, (), {"time": TRACK.time, "roll,pitch,yaw": EULER * (-1, 1, 1), **raw})
    printed_section(path, "gravity agrees with none")
    assert_reads_right(path, Setup(sensors={"pelvis": SensorSettings(ignore_orientation=True)}), SIGNALS[1:3])


def test_a_workbook_is_a_table_too(path):
    book = openpyxl.Workbook()
    for row in [
        ["A walk"],
        [],
        ["time", *["qw", "qx", "qy", "qz", "ax", "ay", "az"]],
        *np.column_stack([TRACK.time, *BASIC.values()]).tolist(),
    ]:
        book.active.append(row)
    book.save(path := path.with_suffix(".xlsx"))
    assert_reads_right(path)


@pytest.mark.parametrize("name", ["wide", "euler", "extra_column", "time_ms", "time_epoch_ns", "time_iso"])
def test_the_sample_mistakes_give_the_clean_samples(data, name):
    clean = read_recording(data / "mistakes/clean.csv").tracks
    for sensor, track in read_recording(data / f"mistakes/{name}.csv").tracks.items():
        true = clean.pop(sensor).part(slice(66))
        np.testing.assert_allclose(track.time - track.time[0], true.time, atol=1e-3)
        assert_same_track(replace(track, time=true.time), true, SIGNALS[:2])
    assert not clean
