"""A sensor that returns or joins late, through `Tracker`."""

from dataclasses import replace

import numpy as np
import pytest
from support.takes import changed, demo, real_walk, samples_of, turned

from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate
from sparse_pose_ros.tracking import Level, Tracker


def interrupted(recording, sensor, start, stop, degrees=0):
    """The samples, with one sensor silent from `start` to `stop` and its heading turned from then on."""
    begin = recording.tracks[sensor].time[0]
    recording = changed(recording, lambda track: replace(track, time=track.time - begin))
    before, after = (
        samples_of(recording),
        samples_of(changed(recording, lambda t: turned(t, degrees), [sensor])),
    )
    return [s for s in before if s.time < start] + [
        s for s in after if s.time >= start and (s.sensor != sensor or s.time >= stop)
    ]


def doubted_at(tracker, samples):
    """The times of the poses that came with a doubt."""
    return np.array([pose.time for sample in samples for pose in tracker.push(sample) if tracker.doubt])


@pytest.mark.parametrize(
    ("sensor", "degrees"),
    [("left_forearm", 60), ("left_forearm", -60), ("pelvis", 60), ("head", -60), ("right_shank", 180)],
)
def test_a_sensor_that_returns_with_another_heading_is_doubted_from_its_first_frame_on(sensor, degrees):
    tracker = Tracker(estimator="rigid")
    doubts = [
        tracker.doubt
        for sample in interrupted(demo(20, rate=30), sensor, 7, 9, degrees)
        for pose in tracker.push(sample)
        if pose.time > 8 and pose.sensing[SITES[sensor].joint] == 1
    ]
    assert len(doubts) > 650 and all(sensor in doubt for doubt in doubts)
    health = tracker.sensor_health()
    assert sensor in tracker.doubt and [name for name in health if health[name].level != Level.OK] == [sensor]


@pytest.mark.parametrize("sensor", ["left_forearm", "pelvis", "head", "right_shank"])
def test_a_sound_one_is_trusted_again_within_seconds(sensor):
    tracker = Tracker(estimator="rigid")
    times = doubted_at(tracker, interrupted(demo(16, rate=30), sensor, 7, 9))
    assert 8.95 < times[0] < 9.02 and times[-1] < 14 and tracker.health().level == Level.OK


@pytest.mark.parametrize(("degrees", "cleared"), [(0, True), (60, False), (-60, False)])
def test_a_wearer_who_only_stands_need_not_move(degrees, cleared):
    lap = demo_routine()
    standing = with_calibration(replace(lap, poses=lap.poses[:2], trans=lap.trans[:2]), ["n"], hold=12)
    recording = changed(simulate(standing, rate=30), lambda track: track.part(track.time < 11))
    tracker = Tracker(estimator="rigid")
    times = doubted_at(tracker, interrupted(recording, "left_forearm", 3, 5, degrees))
    assert times[0] < 5.02 and (times[-1] < 7.5) == cleared


@pytest.mark.parametrize(("degrees", "cleared"), [(0, True), (60, False), (-60, False)])
def test_on_the_real_walk(data, degrees, cleared):
    times = doubted_at(
        Tracker(estimator="rigid"), interrupted(real_walk(data), "left_forearm", 9, 11, degrees)
    )
    assert 10.99 < times[0] < 11.03 and (times[-1] < 16 if cleared else times[-1] > 20.5)


@pytest.mark.parametrize("sensor", ["left_forearm", "pelvis"])
@pytest.mark.parametrize("start", [4.0, 5.5, 7.0])
def test_a_radio_dropout_draws_no_doubt_unless_the_heading_jumps(sensor, start):
    sound, restarted = (interrupted(demo(9), sensor, start, start + 0.3, degrees) for degrees in (0, 60))
    assert not len(doubted_at(Tracker(estimator="rigid"), sound))
    assert doubted_at(Tracker(estimator="rigid"), restarted)[0] < start + 0.34


@pytest.mark.parametrize(("seconds", "doubted"), [(1.5, False), (4.0, True)])
def test_a_short_stall_of_all_sensors_together_draws_no_doubt(seconds, doubted):
    samples = [
        each for each in interrupted(demo(13, rate=30), "head", 0, 0) if not 7 < each.time < 7 + seconds
    ]
    assert bool(len(doubted_at(Tracker(estimator="rigid"), samples))) == doubted


def test_a_sensor_that_stays_away_is_lost_and_not_doubted():
    tracker = Tracker(estimator="rigid")
    assert not len(doubted_at(tracker, interrupted(demo(8), "head", 5, 99)))
    assert tracker.sensor_health()["head"].level == Level.ERROR


@pytest.mark.parametrize(("degrees", "cleared"), [(0, True), (90, False)])
def test_a_sensor_that_is_added_late_is_doubted_until_it_has_moved(degrees, cleared):
    recording = simulate(with_calibration(demo_routine(), ["t"]), rate=30)
    samples = [s for s in interrupted(recording, "left_forearm", 0, 2.5, degrees) if s.time < 18]
    tracker = Tracker()
    times = doubted_at(tracker, samples)
    assert "added left_forearm" in tracker.prompt and times[0] < 4.1 and times[-1] > 7
    assert bool(tracker.doubt) != cleared


def test_a_heading_reset_ends_the_doubt():
    tracker = Tracker(estimator="rigid")
    doubted_at(tracker, interrupted(demo(9), "left_forearm", 4, 6, 60))
    tracker.reset_heading()
    again = changed(demo(9), lambda track: turned(track, 60), ["left_forearm"])
    times = doubted_at(tracker, [replace(s, time=s.time + 9.02) for s in samples_of(again)])
    assert times[-1] < 11 and tracker.health().level == Level.OK


@pytest.mark.parametrize("saved_at", [8, 11], ids=["while it is lost", "while it is doubted"])
@pytest.mark.parametrize("degrees", [0, 60])
def test_the_doubt_is_saved_with_the_calibration(tmp_path, saved_at, degrees):
    samples = interrupted(demo(20, rate=30), "left_forearm", 7, 9.5, degrees)
    first, second = Tracker(estimator="rigid"), Tracker(estimator="rigid")
    doubted_at(first, [sample for sample in samples if sample.time < saved_at])
    first.save_calibration(tmp_path / "saved.yaml")
    second.load_calibration(tmp_path / "saved.yaml")
    assert "left_forearm" in second.doubt
    times = doubted_at(second, [sample for sample in samples if sample.time > 11])
    assert times[0] < 11.1 and (times[-1] > 19.9) == bool(degrees)


def test_so_is_any_other_doubt_which_then_stays_until_a_new_calibration(tmp_path):
    first, second = Tracker(estimator="rigid"), Tracker(estimator="rigid")
    doubted_at(first, interrupted(demo(9), "left_shank", 7, 7, 40))
    first.save_calibration(tmp_path / "saved.yaml")
    second.load_calibration(tmp_path / "saved.yaml")
    doubted_at(second, samples_of(demo(9)))
    assert "left_shank jumped" in second.doubt
    second.calibrate()
    doubted_at(second, [replace(sample, time=sample.time + 9.02) for sample in samples_of(demo(3))])
    assert not second.doubt


@pytest.mark.parametrize(
    "between",
    [Needs(rate=20), Needs(signals=("acceleration",)), Needs((*SIX_SENSORS, "sternum"))],
    ids=["another rate", "raw readings", "a sensor that is not worn"],
)
def test_the_doubt_outlasts_a_change_of_estimator(between):
    pipeline, doubted = SensorPipeline(Needs(), Setup()), []
    for sample in interrupted(demo(16, rate=30), "left_forearm", 6, 8, 60):
        pipeline.configure(between if 9 < sample.time < 10.5 else Needs())
        doubted += [frame.doubted for frame in pipeline.push(sample, sample.time) if frame.time > 10.5]
        pipeline.review(sample.time)
    assert len(doubted) > 300 and all(doubted)


@pytest.mark.parametrize("heading", ["common", "each"])
def test_trackers_without_magnetometers_are_doubted_until_the_movement_shows_their_headings(
    heading, tmp_path
):
    recording = demo(29, rate=30, heading=heading)
    samples = [replace(sample, own_heading=True) for sample in samples_of(recording)]
    first, second = Tracker(estimator="rigid"), Tracker(estimator="rigid")
    assert doubted_at(first, samples)[0] < 1.6 and not first.doubt
    first.save_calibration(tmp_path / "saved.yaml")
    second.load_calibration(tmp_path / "saved.yaml")
    assert doubted_at(second, samples[:1500])[0] < 0.1 and not second.doubt
