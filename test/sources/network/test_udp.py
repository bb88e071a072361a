import contextlib
import sys
import time
from pathlib import Path

import pytest
from support.trackers import MvnStreamer, read_for, read_until

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sources import Sample, Setup
from sparse_pose_ros.sources.network.udp import UdpSource
from sparse_pose_ros.sources.registry import load_source


class Stamper(UdpSource):
    def receive(self, datagram, sender, arrival):
        return [Sample("head", arrival)]


@pytest.fixture
def source():
    with contextlib.closing(Stamper("127.0.0.1", 0)) as source:
        yield source


@pytest.mark.parametrize("name", ["slimevr", "mvn"])
def test_the_examples_load_and_listen_on_loopback(name):
    setup = read_setup(Path(__file__).parents[3] / "examples" / f"{name}.yaml")
    options = dict(setup.source, port=0)
    with contextlib.closing(load_source(options.pop("type"), setup, **options)) as source:
        assert source.address[0] == "127.0.0.1"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for arrival times")
def test_a_datagram_that_is_read_late_keeps_its_time(source):
    read_for(source, 0.1)
    with MvnStreamer(source.address) as device:
        device.send_raw(b"first")
        time.sleep(0.2)
        between = time.monotonic()
        device.send_raw(b"second")
        first, second = read_until(source, lambda events: len(events) == 2)
    assert first.time < between - 0.1 and between - 0.01 < second.time <= time.monotonic()


def test_silence_on_loopback_says_how_to_hear_other_machines(source):
    read_until(source, lambda _: "warning" in source.status())
    assert "host: 0.0.0.0" in source.status()["warning"]


def test_a_port_in_use_is_named(source):
    with pytest.raises(InputError, match=f"Cannot listen on UDP 127.0.0.1:{source.address[1]}"):
        load_source("slimevr", Setup(), port=source.address[1])


@pytest.mark.parametrize(
    "options", [{"port": 70000}, {"port": "x"}, {"host": ""}, {"host": 5}, {"character": -1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"option '{next(iter(options))}'"):
        load_source("mvn", Setup(), **options)
