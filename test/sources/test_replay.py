import time

import numpy as np
import pytest
from support.trackers import read_until

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sources import Setup
from sparse_pose_ros.sources.registry import load_source

ROWS = [(100.0, "pelvis"), (100.003, "head"), (100.02, "pelvis"), (100.021, "head"), (100.15, "pelvis")]
ELAPSED = np.array([stamp for stamp, _ in ROWS]) - 100


@pytest.fixture
def path(tmp_path):
    lines = [
        f"{stamp},{name},1,0,0,0,{i},0,9.8,{'1,2,3' if i else ',,'}" for i, (stamp, name) in enumerate(ROWS)
    ]
    path = tmp_path / "recording.csv"
    path.write_text("\n".join(["time,sensor,qw,qx,qy,qz,ax,ay,az,mx,my,mz", *lines, ""]))
    return path


def test_plays_every_sample_once_and_none_early(path):
    source = load_source("recording", Setup(), path=str(path))
    before, samples = time.monotonic(), []
    while not source.finished:
        samples += source.read(1.0)
        assert before <= samples[-1].time <= time.monotonic()
    assert [(sample.sensor, sample.acceleration[0]) for sample in samples] == [
        (name, i) for i, (_, name) in enumerate(ROWS)
    ]
    np.testing.assert_allclose([sample.time - samples[0].time for sample in samples], ELAPSED, atol=1e-8)
    assert source.read(0.0) == []


def test_a_reading_that_the_file_lacks_is_none(path):
    source = load_source("recording", Setup(), path=path)
    samples = read_until(source, lambda _: source.finished)
    assert samples[0].magnetic_field is None and samples[0].angular_velocity is None
    assert samples[2].magnetic_field.tolist() == [1, 2, 3]


def test_a_late_reader_gets_everything_with_its_own_time(path):
    source = load_source("recording", Setup(), path=path)
    samples = source.read(0.0)
    time.sleep(0.2)
    samples += source.read(0.0)
    np.testing.assert_allclose([sample.time - samples[0].time for sample in samples], ELAPSED, atol=1e-8)


def test_time_rises_across_loops_with_a_gap_at_the_seam(path):
    source = load_source("recording", Setup(), path=path, loop=True)
    times = np.array([sample.time for sample in read_until(source, lambda events: len(events) >= 10)])
    assert not source.finished
    assert times[5] - times[4] > 0.5
    np.testing.assert_allclose(times[5:10] - times[5], ELAPSED, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the option 'path'"),
        ({"path": "absent.csv"}, "absent.csv"),
        ({"path": "a", "loop": 2}, "loop"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        load_source("recording", Setup(), **options)
