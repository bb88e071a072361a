from dataclasses import replace

import numpy as np
import pytest
from support.recordings import SIGNALS, assert_same_track, spinning, write_bag

from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.placeholders import Placeholders, without_placeholders
from sparse_pose_ros.sensing.samples import GRAVITY, Sample, Track
from sparse_pose_ros.sensing.settings import SensorSettings

MOVING, REP_145 = spinning(), SensorSettings()
NOISE = np.random.default_rng(0).normal(size=(120, 3))
IDENTITY, ZEROS = np.tile([1.0, 0, 0, 0], (120, 1)), np.zeros((120, 4))


def at_rest(up=(0, 0, GRAVITY), orientation=IDENTITY, gyro_bias=0.02):
    return Track(MOVING.time, orientation, up + 0.03 * NOISE, gyro_bias + 0.01 * NOISE)


def live(track, settings=REP_145):
    watch = Placeholders(settings)
    rows = zip(track.time, track.orientation, track.acceleration, track.angular_velocity, strict=True)
    return [watch.removed(Sample("head", *row)) for row in rows]


@pytest.mark.parametrize(
    ("track", "settings", "believed"),
    [
        (at_rest(orientation=ZEROS), REP_145, 0),
        (at_rest(orientation=ZEROS * np.nan), REP_145, 0),
        (replace(MOVING, orientation=IDENTITY), REP_145, 4),
        (at_rest((GRAVITY, 0, 0)), REP_145, 4),
        (replace(at_rest(), acceleration=np.tile([0, 1.0, 0], (120, 1))), SensorSettings(acceleration_unit="g"), 4),
        (at_rest(gyro_bias=[0, 0, 0.5]), REP_145, 4),
        (at_rest(), REP_145, 120),
        (at_rest((0, 0, -GRAVITY)), SensorSettings(world="ned"), 120),
        (at_rest((5, 0, GRAVITY)), REP_145, 120),
        (at_rest((0, 0, 0)), SensorSettings(gravity="removed"), 120),
        (at_rest(gyro_bias=1.0), SensorSettings(angular_velocity_unit="deg/s"), 120),
        (MOVING, REP_145, 120),
    ],
    ids=[
        "zeros", "NaN", "identity in motion", "identity on its side", "the same in g", "identity turning level",
        "level", "level in NED", "level and pushed", "level without gravity", "level in deg/s", "measured",
    ],
)  # fmt: skip
def test_live_samples_and_whole_tracks_are_judged_alike(track, settings, believed):
    kept = [sample.orientation is not None for sample in live(track, settings)]
    assert kept == [True] * believed + [False] * (120 - believed)
    assert (without_placeholders(track, settings).orientation is not None) == all(kept)


def test_a_filter_that_starts_late_is_believed_from_then_on_and_its_later_zeros_stay_faults():
    orientation = MOVING.orientation.copy()
    orientation[:10], orientation[10:20], orientation[50] = 0, IDENTITY[0], 0
    track = replace(MOVING, orientation=orientation)
    assert [sample.orientation is not None for sample in live(track)] == [False] * 20 + [True] * 100
    assert without_placeholders(track, REP_145) is track


def test_the_setting_ignores_a_measured_orientation():
    assert all(sample.orientation is None for sample in live(MOVING, SensorSettings(ignore_orientation=True)))


def test_an_acceleration_that_was_never_set_is_none_unless_gravity_is_removed():
    track = replace(MOVING, acceleration=0 * NOISE)
    assert without_placeholders(track, REP_145).acceleration is live(track)[-1].acceleration is None
    assert without_placeholders(track, SensorSettings(gravity="removed")) is track


@pytest.mark.parametrize(
    ("topic", "orientation"), [("imu/data_raw", ZEROS), ("imu/data", ZEROS), ("bno055/imu_raw", IDENTITY)]
)
def test_a_raw_drivers_bag_gives_raw_signals_and_the_field_beside_them(tmp_path, topic, orientation):
    track = replace(MOVING, time=MOVING.time + 1, orientation=orientation)
    topics = dict.fromkeys((f"/head/{topic}", f"/head/{topic.split('/')[0]}/mag"), (track, track.time))
    read = read_recording(write_bag(tmp_path / "take", "mcap", topics))
    assert_same_track(read.tracks["head"], MOVING, SIGNALS[1:], start=1)
