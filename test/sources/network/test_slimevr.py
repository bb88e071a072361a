import contextlib
import struct

import numpy as np
import pytest
from support.trackers import (
    MACS,
    SENDERS,
    UP,
    SlimeTracker,
    read_for,
    read_until,
    recording_to_stream,
    rows_of,
)

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sources import Button
from sparse_pose_ros.sources.network import slimevr
from sparse_pose_ros.sources.registry import load_source

LEVEL, TURNED = np.array([1.0, 0.0, 0.0, 0.0]), np.array([0.6, 0.0, 0.0, 0.8])
ROTATION = struct.pack(">BB4fB", 0, 1, 0, 0, 0, 1, 0)
STRANGER = "02:00:00:00:AB:CD"


class Network(contextlib.ExitStack):
    def listen(self, ids=MACS, acceleration=180):
        setup = Setup(sensors={name: SensorSettings(id=text) for name, text in ids.items()})
        self.source = self.enter_context(
            contextlib.closing(load_source("slimevr", setup, port=0, acceleration=acceleration))
        )
        return self.source

    def switch_on(self, mac, **options):
        tracker = self.enter_context(SlimeTracker(self.source.address, mac, **options))
        tracker.handshake()
        return tracker

    def connect(self, mac, **options):
        tracker = self.switch_on(mac, **options)
        read_until(self.source, lambda _: tracker.poll())
        return tracker


@pytest.fixture
def network():
    with Network() as network:
        yield network


@pytest.mark.parametrize("kind", ["real", "simulated"])
def test_a_recording_arrives_as_rep_145_from_every_dialect(network, kind, request):
    senders = dict(
        zip(MACS, ("ESP 22", "ESP 0.7.2", "ESP 22", "ESP 0.5.4", "Android", "iPhone"), strict=True)
    )
    recording = recording_to_stream(kind, request)
    source = network.listen(acceleration={name: SENDERS[sender].axes for name, sender in senders.items()})
    trackers = {
        name: network.connect(MACS[name], sender=sender, style=style)
        for (name, sender), style in zip(senders.items(), ("bundle", "plain", "compact") * 2, strict=True)
    }
    source.read(0.05)
    latest, compared = {}, 0
    for row in range(0, rows_of(recording), 4):
        sent = {
            name: (track.orientation[row], track.acceleration[row])
            for name, track in recording.tracks.items()
            if trackers[name].measure(track.orientation[row], track.acceleration[row])
        }
        for sample in read_until(source, lambda events, sent=sent: set(sent) <= {e.sensor for e in events}):
            assert sample.time > latest.get(sample.sensor, 0)
            latest[sample.sensor] = sample.time
            if sample.sensor in sent:
                orientation, acceleration = sent.pop(sample.sensor)
                np.testing.assert_allclose(sample.orientation, orientation, atol=1e-4)
                np.testing.assert_allclose(sample.acceleration, acceleration, atol=0.01)
                compared += 1
    assert compared > 1500
    assert source.status()["dropped"] == "0"


@pytest.mark.parametrize("sender", SENDERS)
def test_every_senders_acceleration_is_withheld_until_its_axes_are_found(network, sender, request):
    track = recording_to_stream("simulated", request).tracks["left_forearm"]
    source = network.listen(acceleration="auto")
    tracker = network.connect(MACS["left_forearm"], sender=sender)
    given = []
    for row, (orientation, acceleration) in enumerate(
        zip(track.orientation, track.acceleration, strict=True)
    ):
        if tracker.measure(orientation, acceleration):
            sample = read_until(
                source,
                lambda events, q=orientation: events and np.allclose(events[-1].orientation, q, atol=1e-6),
            )[-1]
            if sample.acceleration is not None:
                given.append(np.abs(sample.acceleration - track.acceleration[row]).max())
        if len(given) == 100:
            break
    assert len(given) == 100 and row > 110 and np.percentile(given, 95) < 0.01
    assert source.status()["left_forearm: acceleration"] == f"{SENDERS[sender].axes} (found from the motion)"


@pytest.mark.parametrize(("optional", "acceleration"), [((), [1, 0, UP[2]]), (("acceleration",), None)])
def test_only_an_estimator_that_cannot_do_without_gets_a_guess(network, optional, acceleration):
    source = network.listen(acceleration="auto")
    source.request(Needs(optional=optional))
    network.connect(MACS["head"]).measure(LEVEL, np.add(UP, [1, 0, 0]))
    given = read_until(source, len)[0].acceleration
    assert given is None if acceleration is None else np.allclose(given, acceleration)


@pytest.mark.parametrize("option", [45, {"head": "ned"}, {"left_foot": 0}])
def test_a_bad_setting_of_the_axes_is_named(network, option):
    with pytest.raises(InputError, match="option 'acceleration'"):
        network.listen(acceleration=option)


def test_slimevrs_usual_set_is_complete(network):
    usual = ("sternum", "left_thigh", "right_thigh", "left_shank", "right_shank")
    source = network.listen(ids := dict(zip(usual, MACS.values(), strict=False)))
    trackers = [network.connect(mac) for mac in ids.values()]
    for tracker in trackers:
        tracker.measure(LEVEL, UP)
    read_until(source, lambda events: {sample.sensor for sample in events} == set(usual))
    read_until(source, lambda _: "warning" not in source.status(), lambda: [each.poll() for each in trackers])
    source.request(Needs())
    assert "pelvis has no id" in source.status()["warning"]


def test_a_still_tracker_is_held_while_it_answers_and_no_longer(network):
    source = network.listen()
    tracker = network.connect(MACS["head"])
    tracker.measure(TURNED, UP)
    samples = read_until(source, lambda events: len(events) > 20, tracker.poll)
    np.testing.assert_allclose([sample.orientation for sample in samples], [TURNED] * len(samples), atol=1e-6)
    np.testing.assert_allclose(samples[-1].acceleration, UP, atol=1e-6)
    read_for(source, 0.3)
    assert read_for(source, 0.2) == []


@pytest.mark.parametrize("report", [(14, b"\0\1"), (15, b"\0\2\x0d")])
def test_a_failed_imu_goes_silent_and_is_named(network, report):
    source = network.listen()
    tracker = network.connect(MACS["head"])
    tracker.measure(LEVEL, UP)
    tracker.send(*report)
    read_until(source, lambda _: "head reports a fault" in source.status()["warning"], tracker.poll)
    assert read_for(source, 0.2, tracker.poll) == []


def test_only_the_wearers_reset_buttons_become_events_and_each_only_once(network):
    source = network.listen({"head": MACS["head"]})
    network.connect(STRANGER).press(2)
    tracker = network.connect(MACS["head"])
    tracker.press(3)
    tracker.number -= 1
    for action in (3, 5, 2, 4):
        tracker.press(action)
    events = read_until(source, lambda events: len(events) >= 3) + read_for(source, 0.05)
    assert events == [Button.RESET_HEADING, Button.CALIBRATE, Button.CALIBRATE]


def test_unmapped_trackers_are_named_and_the_shaken_one_is_marked(network):
    source = network.listen({})
    tracker = network.connect(STRANGER)
    tracker.measure(LEVEL, UP)
    tracker.measure(LEVEL, UP, sensor=1)

    def shake():
        tracker.measure(TURNED, UP, sensor=1)
        tracker.measure(LEVEL, UP, sensor=1)

    listed = f'"{STRANGER}", "{STRANGER}/1" (moving)'
    assert read_until(source, lambda _: listed in source.status()["warning"], shake) == []
    assert "pelvis has no id" in source.status()["warning"]


def test_a_complete_set_up_names_a_stranger_but_does_not_take_it(network):
    source = network.listen()
    tracker = network.switch_on(STRANGER)
    read_until(source, lambda _: STRANGER in source.status().get("not in the set-up", ""))
    read_for(source, 0.1, tracker.poll)
    assert not tracker.connected


@pytest.mark.parametrize(
    ("text", "mac", "sensor"),
    [
        ("udp://02-00-00-00-ab-cd/0", STRANGER, 0),
        (f"{STRANGER}/1", STRANGER, 1),
        ("127.0.0.1", "00:00:00:00:00:00", 0),
    ],
)
def test_spellings_of_an_id(network, text, mac, sensor):
    source = network.listen({"head": text})
    network.connect(mac).measure(LEVEL, UP, sensor)
    assert read_until(source, len)[0].sensor == "head"


@pytest.mark.parametrize(
    ("ids", "message"), [({"head": "7"}, "MAC address"), ({"head": STRANGER, "pelvis": STRANGER}, "same id")]
)
def test_bad_ids_are_named(network, ids, message):
    with pytest.raises(InputError, match=message):
        network.listen(ids)


def test_a_restarted_tracker_is_taken_back(network):
    source = network.listen()
    before = network.connect(MACS["head"])
    before.number = 10**6
    before.send(0)
    network.connect(MACS["head"]).measure(TURNED, UP)
    assert read_until(source, len)[0].sensor == "head"


def test_bad_packets_are_counted_and_dropped(network):
    source = network.listen()
    tracker = network.connect(MACS["head"])
    tracker.send_raw(b"")
    tracker.send(3, b"\0" * 8)
    tracker.send(17, ROTATION[:9])
    tracker.send(100, struct.pack(">hi", 23, 17) + ROTATION + struct.pack(">hi", 99, 4))
    tracker.send(17, struct.pack(">BB4fB", 0, 1, 0, 0, 0, 0, 0))
    tracker.send(17, struct.pack(">BB4fB", 0, 1, np.nan, 0, 0, 1, 0))
    tracker.send(4, struct.pack(">3fB", np.inf, 0, 0, 0))
    tracker.send(77)
    tracker.send(101, b"\1\x4d\1\0")
    tracker.send_raw(struct.pack(">iq", 17, 1) + ROTATION)
    network.enter_context(SlimeTracker(source.address, STRANGER)).send(17, ROTATION)
    tracker.send(12, struct.pack(">2f", 3.9, 0.7))
    tracker.measure(TURNED, UP)
    np.testing.assert_allclose(read_until(source, len)[0].orientation, TURNED, atol=1e-6)
    assert {key: value for key, value in source.status().items() if key.startswith("dropped")} == {
        "dropped": "11",
        "dropped: short": "4",
        "dropped: malformed": "3",
        "dropped: unknown type": "2",
        "dropped: repeated or out of order": "1",
        "dropped: no handshake": "1",
    }


def test_random_payloads_give_nothing_non_finite(network):
    source, random = network.listen(), np.random.default_rng(0)
    tracker = network.connect(MACS["head"])
    for _ in range(1500):
        tracker.measure(random.permutation(TURNED), UP)
        kind = random.choice([1, 4, 14, 15, 16, 17, 22, 23, 100, 101])
        tracker.send(kind, b"\0" + random.bytes(random.integers(40)))
        for sample in source.read(0):
            assert np.isfinite([*sample.orientation, *sample.acceleration]).all()


def test_the_table_of_trackers_is_bounded_yet_admits_the_wearers(network, monkeypatch):
    monkeypatch.setattr(slimevr, "FORGET_AFTER_S", 60.0)
    source = network.listen()
    for number in range(slimevr.MAX_TRACKERS + 5):
        network.switch_on(f"02:00:00:00:01:{number:02X}")
    network.connect(MACS["head"])
    assert source.status()["dropped: too many trackers"] == "5"
    monkeypatch.setattr(slimevr, "FORGET_AFTER_S", 0.1)
    read_until(source, lambda _: "not in the set-up" not in source.status())


@pytest.mark.parametrize(
    ("flags", "own_heading"), [(b"", True), (b"\0\0", True), (b"\0\2", True), (b"\0\3", False)]
)
def test_a_tracker_has_its_own_heading_unless_it_says_that_its_magnetometer_is_on(
    network, flags, own_heading
):
    source = network.listen()
    tracker = network.connect(MACS["head"])
    tracker.send(15, bytes([0, 1, 13]) + flags)
    tracker.measure(TURNED, UP)
    assert read_until(source, bool)[0].own_heading == own_heading
