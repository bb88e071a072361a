import contextlib
import struct

import numpy as np
import pytest
from support.trackers import MvnStreamer, read_for, read_until, recording_to_stream, rows_of

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sources.network.mvn import SEGMENTS
from sparse_pose_ros.sources.registry import load_source

SENDER = ("127.0.0.1", 1)


@contextlib.contextmanager
def connected(ids=None, **options):
    setup = Setup(sensors={name: SensorSettings(id=text) for name, text in (ids or {}).items()})
    with (
        contextlib.closing(load_source("mvn", setup, port=0)) as source,
        MvnStreamer(source.address, **options) as streamer,
    ):
        yield source, streamer


def level(segment, w=1.0):
    return struct.pack(">i10f", segment, w, *[0] * 9)


@pytest.mark.parametrize("long", [True, False])
@pytest.mark.parametrize("kind", ["real", "simulated"])
def test_a_recording_arrives_as_rep_145(kind, long, request):
    recording, latest = recording_to_stream(kind, request), 0.0
    with connected(long=long) as (source, streamer):
        for row in range(0, rows_of(recording), 8):
            streamer.send_raw(streamer.frame(recording, row, row))
            samples = read_until(source, len)
            (stamp,) = {sample.time for sample in samples}
            assert len(samples) == 6 and stamp > latest
            latest = stamp
            for sample in samples:
                track = recording.tracks[sample.sensor]
                np.testing.assert_allclose(sample.orientation, track.orientation[row], atol=1e-6)
                np.testing.assert_allclose(sample.acceleration, track.acceleration[row], atol=1e-4)
                if long:
                    np.testing.assert_allclose(
                        sample.angular_velocity, track.angular_velocity[row], atol=1e-5
                    )
                else:
                    assert sample.angular_velocity is None
                if track.magnetic_field is not None:
                    np.testing.assert_allclose(sample.magnetic_field, track.magnetic_field[row], rtol=1e-6)
        assert source.status()["dropped"] == "0"


def stamps(milliseconds, arrivals):
    with connected() as (source, streamer):
        datagrams = [streamer.datagram([level(1)], i, int(code)) for i, code in enumerate(milliseconds)]
        return np.array(
            [source.receive(d, SENDER, at)[0].time for d, at in zip(datagrams, arrivals, strict=True)]
        )


def test_time_codes_take_the_networks_jitter_out():
    sent = 50 + np.arange(600) / 100
    delay = np.random.default_rng(0).uniform(0, 0.009, 600) * (np.arange(600) % 50 > 0)
    np.testing.assert_allclose(stamps(np.arange(600) * 10 + 7000, sent + delay), sent, atol=1e-9)


@pytest.mark.parametrize("milliseconds", [np.zeros(300), np.arange(300) % 100 * 10, np.arange(300) * 20])
def test_a_time_code_that_stands_restarts_or_runs_fast_gives_way_to_arrival(milliseconds):
    arrivals = 50 + np.arange(300) / 100
    np.testing.assert_allclose(stamps(milliseconds, arrivals), arrivals, atol=1e-9)


def test_the_parts_of_a_split_instant_share_their_time():
    with connected() as (source, streamer):
        first = source.receive(streamer.datagram([level(1)], 5, 80, part=0), SENDER, 10.0)
        second = source.receive(streamer.datagram([level(7)], 5, 80, part=0x81), SENDER, 10.002)
    assert [(sample.sensor, sample.time) for sample in first + second] == [("pelvis", 10.0), ("head", 10.0)]


def test_a_restarted_stream_is_taken_back():
    with connected() as (source, streamer), MvnStreamer(source.address) as restarted:
        streamer.send_raw(streamer.datagram([level(1)], 9000, 150000))
        read_until(source, len)
        again = restarted.datagram([level(7)], 0, 0)
        assert read_until(source, len, lambda: restarted.send_raw(again))[0].sensor == "head"


def test_ids_and_the_estimators_needs_choose_the_segments():
    with connected({"left_forearm": "15"}) as (source, streamer):
        items = [level(segment) for segment in (1, 5, 14, 15)]
        source.request(Needs(sensors=("pelvis", "sternum")))
        streamer.send_raw(streamer.datagram(items, 0, 0))
        assert {sample.sensor for sample in read_until(source, len)} == {"pelvis", "sternum", "left_forearm"}
        assert "warning" not in source.status() and source.status()["unused segments"] == "14"
        source.request(Needs())
        assert "head (segment 7)" in source.status()["warning"]


@pytest.mark.parametrize("sensors", [tuple(SITES), ("pelvis", "left_thigh", "left_foot")])
def test_whichever_trackers_the_suit_has_are_delivered(sensors):
    with connected() as (source, streamer):
        source.request(Needs(optional=tuple(SITES)))
        streamer.send_raw(streamer.datagram([level(SEGMENTS[name]) for name in sensors], 0, 0))
        assert {sample.sensor for sample in read_until(source, len)} == set(sensors)
        assert "warning" not in source.status()


@pytest.mark.parametrize(
    ("ids", "message"), [({"head": "2d"}, "segment's number"), ({"head": "1", "pelvis": None}, "both on")]
)
def test_bad_ids_are_named(ids, message):
    with pytest.raises(InputError, match=message), connected(ids):
        pass


@pytest.mark.parametrize(
    ("character", "kind", "hint"),
    [(0, b"02", "Motion Tracker Kinematics"), (2, b"23", "Character 2 is streamed")],
)
def test_the_wrong_stream_says_what_to_change(character, kind, hint):
    with connected(character=character) as (source, streamer):
        datagram = streamer.datagram([level(1)], 0, 0, kind=kind)
        events = read_until(
            source, lambda _: hint in source.status()["warning"], lambda: streamer.send_raw(datagram)
        )
    assert events == []


def test_bad_datagrams_are_counted_and_dropped():
    with connected() as (source, streamer):
        good = streamer.datagram([level(1), level(7)], 1, 10)
        for datagram in (
            good[:10],
            good[:-1],
            good + b"\0",
            b"HTTP" + good[4:],
            streamer.datagram([], 1, 10),
            streamer.datagram([level(1)], 1, 10, kind=b"02"),
            streamer.datagram([level(1, np.nan), level(7), level(10, 0.0), level(-5)], 2, 20),
        ):
            streamer.send_raw(datagram)
        assert [sample.sensor for sample in read_until(source, len)] == ["head"]
        streamer.send_raw(streamer.datagram([level(1)], 2, 20))
        assert read_until(source, lambda _: source.status()["received"] == "8") == []
        assert source.dropped == {
            "short": 2,
            "malformed": 4,
            "unknown type": 1,
            "repeated or out of order": 1,
        }


def test_damaged_datagrams_give_nothing_non_finite():
    random = np.random.default_rng(0)
    with connected() as (source, streamer):
        for counter in range(1000):
            datagram = bytearray(streamer.datagram([level(1), level(7)], counter, counter))
            for index in random.integers(10, len(datagram), 6):
                datagram[index] = random.choice([0x7F, 0xFF, 0x80, 0x01])
            streamer.send_raw(datagram)
            for sample in source.read(0):
                assert np.isfinite([sample.time, *sample.orientation, *sample.acceleration]).all()
        assert read_for(source, 0.02) == []
