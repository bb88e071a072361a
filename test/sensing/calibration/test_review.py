"""The same mistakes live: first a doubt, then a correction in a new epoch."""

from itertools import groupby

import numpy as np
import pytest
from support.takes import changed, degrees_apart, demo, real_walk, samples_of

from sparse_pose_ros.evaluation.calibration.made_up_mistakes import MISTAKES, Sound
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import ANY_SET, Needs
from sparse_pose_ros.sensing.live_health import overall_health, sensor_health
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup

SECONDS = 14
NEEDS = Needs(rate=30)


def play(recording, pipeline=None):
    """The pipeline, and each frame with its epoch."""
    pipeline, frames = pipeline or SensorPipeline(NEEDS, Setup()), []
    for sample in samples_of(recording):
        frames += [(frame, pipeline.epoch) for frame in pipeline.push(sample, sample.time)]
        pipeline.review(sample.time)
    return pipeline, frames


def spoilt(mistake):
    recording = demo(SECONDS, rate=30)
    clean = prepare(recording, NEEDS, Setup())
    return MISTAKES[mistake].make(Sound(recording, clean.calibration, 3.0, np.random.default_rng(1))), clean


def test_sound_sensors_are_never_doubted_or_interrupted():
    _, frames = play(demo(29, rate=30))
    assert len({epoch for _, epoch in frames}) == 1 and not any(frame.doubted for frame, _ in frames)


def test_nor_is_the_real_walk_whose_n_pose_is_guessed_at_once(data):
    _, frames = play(real_walk(data))
    assert len({epoch for _, epoch in frames}) == 1 and not any(frame.doubted for frame, _ in frames)


def test_nor_is_an_operator_who_works_with_turned_palms(data):
    recording = read_recording(data / "imu" / "arm_work" / "first.csv", Setup())
    _, frames = play(recording, SensorPipeline(ANY_SET, Setup()))
    assert len({epoch for _, epoch in frames}) == 1 and not any(frame.doubted for frame, _ in frames)


@pytest.mark.parametrize(
    "mistake",
    [
        "standing relaxed first",
        "sitting first",
        "pelvis sensor on the belly",
        "forearms swapped",
        "palms forward",
    ],
)
def test_a_mistake_is_doubted_and_then_put_right_in_a_new_epoch(mistake):
    recording, clean = spoilt(mistake)
    pipeline, frames = play(recording)
    *earlier, last = ([frame for frame, _ in group] for _, group in groupby(frames, key=lambda each: each[1]))
    assert earlier and all(epoch[-1].doubted and epoch[-15].doubted for epoch in earlier)
    assert not pipeline.keeper.doubt and last[0].time < 13
    assert degrees_apart(last[-1].orientation, clean.frames.orientation[-1]).max() < 10


def test_sensors_on_a_table_are_not_calibrated():
    recording, clean = spoilt("on a table first")
    pipeline, frames = play(changed(recording, lambda track: track.part(slice(70))))
    assert not frames and "table" in overall_health(pipeline, -1.7, sensor_health(pipeline, -1.7)).message
    _, frames = play(changed(recording, lambda track: track.part(slice(70, None))), pipeline)
    assert degrees_apart(frames[-1][0].orientation, clean.frames.orientation[-1]).max() < 1


def test_a_doubt_about_what_the_user_has_settled_stays_until_a_new_calibration():
    pipeline = SensorPipeline(NEEDS, Setup(calibration=CalibrationSettings(pelvis_outward="-z")))
    _, frames = play(demo(SECONDS, rate=30), pipeline)
    assert frames[-1][0].doubted and len({epoch for _, epoch in frames}) == 1
    assert "pelvis sensor sits" in overall_health(pipeline, SECONDS, sensor_health(pipeline, SECONDS)).message
    pipeline.keeper.adopt(None)
    assert not pipeline.keeper.doubt


def in_two_parts(recording, seconds):
    before = changed(recording, lambda track: track.part(track.time < seconds))
    return before, changed(recording, lambda track: track.part(track.time >= seconds))


OTHER_NEEDS = {
    "another rate": Needs(rate=60),
    "fewer sensors": Needs(tuple(name for name in NEEDS.sensors if name != "head"), rate=30),
}


@pytest.mark.parametrize("needs", OTHER_NEEDS.values(), ids=OTHER_NEEDS)
def test_a_doubt_outlasts_a_change_of_estimator(needs):
    before, after = in_two_parts(spoilt("a strap slips by 20° at once")[0], 11)
    pipeline, _ = play(before)
    pipeline.configure(Needs(signals=("acceleration", "angular_velocity")))
    assert not pipeline.keeper.doubt  # Raw readings are not calibrated.
    pipeline.configure(needs)
    _, frames = play(after, pipeline)
    assert frames and all(frame.doubted for frame, _ in frames)


@pytest.mark.parametrize("needs", OTHER_NEEDS.values(), ids=OTHER_NEEDS)
def test_a_mistake_is_still_put_right_after_a_change_of_estimator(needs):
    recording, clean = spoilt("forearms swapped")
    before, after = in_two_parts(recording, 3)
    pipeline, _ = play(before)
    pipeline.configure(needs)
    _, frames = play(after, pipeline)
    assert not pipeline.keeper.doubt
    assert degrees_apart(frames[-1][0].orientation[-4:], clean.frames.orientation[-1, -4:]).max() < 10


def test_a_strap_that_gives_way_is_doubted_within_a_second():
    _, frames = play(spoilt("a strap slips by 20° at once")[0])
    assert 8.5 < next(frame.time for frame, _ in frames if frame.doubted) < 9.6 and frames[-1][0].doubted


def test_sensors_without_magnetometers_are_doubted_until_their_headings_are_found():
    pipeline, frames = play(demo(29, heading="each", orientation=False))
    assert frames[0][0].doubted and not pipeline.keeper.doubt
    clean = prepare(demo(29), NEEDS, Setup()).frames
    found = [frame.orientation for frame, _ in frames[-60:]]
    assert degrees_apart(found, clean.orientation[-60:]).mean() < 8


def test_samples_that_queue_up_are_blamed_on_the_computer_and_not_on_the_sensors():
    pipeline, _ = play(demo(4, rate=30))
    backlog = 0.6
    sensors = sensor_health(pipeline, 4)
    assert {health.message for health in sensors.values()} == {"ok"}
    assert "overloaded: samples wait 0.6 s" in overall_health(pipeline, 4 + backlog, sensors, backlog).message
