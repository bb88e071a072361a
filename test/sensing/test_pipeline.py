from dataclasses import replace

import numpy as np
import pytest
from support.takes import (
    WALK_SETUP,
    changed,
    degrees_apart,
    demo,
    real_walk,
    rotation_of,
    routine,
    samples_of,
    turned,
)

from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.live_health import overall_health
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.recorded import frames_of, prepare
from sparse_pose_ros.sensing.samples import GRAVITY, Recording
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

NOW = 1.8e9


def play(pipeline, recording, start=NOW, stamp=lambda sample, due: due):
    """The frames from samples that arrive a millisecond after they were taken."""
    frames = []
    for sample in samples_of(recording):
        due = start + sample.time
        frames += pipeline.push(replace(sample, time=stamp(sample, due)), due + 0.001)
    return frames


def assert_same_frames(live, recording, needs=None, setup=None):
    prepared = prepare(recording, needs or Needs(), setup or Setup())
    expected = prepared.frames.part(slice(prepared.start, prepared.start + len(live)))
    assert len(prepared.frames) - prepared.start - len(live) < 4
    np.testing.assert_allclose([frame.time - NOW for frame in live], expected.time, atol=0.002)
    for name in ("world_from_root", "orientation", "acceleration", "angular_velocity", "valid"):
        np.testing.assert_allclose(
            [getattr(frame, name) for frame in live], getattr(expected, name), atol=0.01
        )


@pytest.mark.parametrize("orientation", [True, False])
def test_live_frames_are_those_of_the_recording_at_mixed_rates(orientation):
    rates = dict(zip(SIX_SENSORS, (100, 25, 50, 400, 60, 200), strict=True))
    recording = Recording(
        {name: demo(rate=rate, orientation=orientation).tracks[name] for name, rate in rates.items()}
    )
    assert_same_frames(play(SensorPipeline(Needs(), Setup()), recording), recording)


def test_angular_velocity_comes_from_orientation_where_there_is_no_gyro():
    recording = changed(demo(noise=False), lambda track: replace(track, angular_velocity=None))
    live = play(SensorPipeline(Needs(), Setup()), recording)
    expected = prepare(demo(noise=False), Needs(), Setup()).frames.angular_velocity[-len(live) :]
    assert np.abs(expected).max() > 1
    assert np.abs(np.array([frame.angular_velocity for frame in live]) - expected).mean() < 0.01


CLOCKS = {
    "zero stamps": lambda sample, due: 0.0,
    "zero stamps on one sensor": lambda sample, due: 0.0 if sample.sensor == "head" else due,
    "unrelated clocks": lambda sample, due: due - NOW + 1000 * (1 + SIX_SENSORS.index(sample.sensor)),
    "one clock 0.4 s ahead": lambda sample, due: due + 0.4 * (sample.sensor == "left_shank"),
    "a stuck clock": lambda sample, due: 17.0 if sample.sensor == "pelvis" else due,
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("real", [True, False])
def test_useless_stamps_give_the_clean_frames_on_the_receivers_clock(request, clock, real):
    recording, setup = (
        (real_walk(request.getfixturevalue("data")), read_setup(WALK_SETUP)) if real else (demo(), Setup())
    )
    clean = play(SensorPipeline(Needs(), setup), recording)[-200:]
    found = play(SensorPipeline(Needs(), setup), recording, stamp=CLOCKS[clock])[-200:]
    np.testing.assert_allclose(
        [frame.time for frame in found], [frame.time for frame in clean], rtol=0, atol=0.002
    )
    assert degrees_apart([f.orientation for f in found], [f.orientation for f in clean]).max() < 1


def test_old_stamps_that_agree_are_kept():
    frames = play(SensorPipeline(Needs(), Setup()), demo(), stamp=lambda sample, due: sample.time + 5000)
    assert frames[-1].time == 5008


def test_a_refused_calibration_names_the_sensor_and_keeps_the_one_before():
    pipeline, outcomes = SensorPipeline(Needs(), Setup()), []
    pipeline.keeper.on_finished = outcomes.append
    recording = demo(9)
    play(pipeline, changed(recording, lambda track: track.part(slice(200))))
    before = pipeline.keeper.calibration
    pipeline.keeper.request()
    frames = play(pipeline, changed(recording, lambda track: track.part(slice(200, None))))
    assert outcomes[0] == "" and "no still stretch" in outcomes[1] and "forearm" in outcomes[1]
    assert pipeline.keeper.calibration is before and len(frames) == 341


def test_a_heading_reset_keeps_the_mounting_and_undoes_each_sensors_turn():
    pipeline = SensorPipeline(Needs(), Setup())
    clean = play(pipeline, demo())
    mountings = pipeline.keeper.calibration.sensor_from_bone
    rng = np.random.default_rng(0)
    pipeline.keeper.request(headings_only=True)
    found = play(pipeline, changed(demo(), lambda track: turned(track, rng.uniform(-180, 180))), NOW + 10)
    assert pipeline.keeper.calibration.sensor_from_bone is mountings
    assert (
        degrees_apart([f.orientation for f in found[-200:]], [f.orientation for f in clean[-200:]]).max() < 1
    )


def test_guided_calibration_counts_down_to_each_pose_in_turn():
    pipeline = SensorPipeline(
        Needs(), Setup(calibration=CalibrationSettings("n", two_poses=True, countdown=2))
    )
    prompts = []
    for sample in samples_of(
        simulate(with_calibration(routine(3), ["n", bow_pose("n")], hold=4), heading="each")
    ):
        pipeline.push(sample, sample.time)
        prompts += [pipeline.keeper.procedure.prompt] if pipeline.keeper.procedure else []
    spoken = [(prompt.split()[0], prompt.split()[-1]) for prompt in dict.fromkeys(prompts)]
    assert spoken == [(verb, end) for verb in ("Stand", "Bend") for end in ("2", "1", "still.")]
    assert pipeline.keeper.ready


def test_a_wrong_convention_stops_calibration_and_is_reported_with_its_fix():
    pipeline = SensorPipeline(Needs(), Setup())
    assert not play(
        pipeline, changed(demo(3), lambda t: replace(t, acceleration=t.acceleration / 9.81), ["head"])
    )
    assert "head: {acceleration_unit: g}" in overall_health(pipeline, NOW + 3, {}).message


def test_a_noise_free_sensor_that_rests_is_not_frozen():
    assert all(frame.valid.all() for frame in play(SensorPipeline(Needs(), Setup()), demo(noise=False)))


@pytest.mark.parametrize("at_rest", [True, False])
def test_a_repeated_reading_is_frozen_unless_it_says_that_the_tracker_rests(at_rest):
    recording = demo()
    head = recording.tracks["head"]
    head.orientation[300:], head.acceleration[300:] = head.orientation[300], head.acceleration[300]
    if at_rest:
        head.acceleration[300:] = rotation_of(head)[300].inv().apply([0, 0, GRAVITY])
    assert play(SensorPipeline(Needs(), Setup()), recording)[-1].valid.tolist() == [
        True,
        at_rest,
        True,
        True,
        True,
        True,
    ]


def test_samples_that_lack_their_sensors_usual_orientation_are_dropped_not_fused():
    pipeline, frames = SensorPipeline(Needs(), Setup()), []
    for index, sample in enumerate(samples_of(demo())):
        frames += pipeline.push(
            replace(sample, orientation=None) if index % 97 == 96 else sample, sample.time
        )
    clean = play(SensorPipeline(Needs(), Setup()), demo())
    assert (
        degrees_apart([f.orientation for f in frames[-300:]], [f.orientation for f in clean[-300:]]).max() < 1
    )


def test_raw_frames_need_no_calibration():
    needs = Needs(signals=("acceleration", "angular_velocity", "keypoints"))
    recording = demo(4, keypoint_rate=30)
    pipeline, frames = SensorPipeline(needs, Setup()), []
    for event in sorted([*recording.keypoints, *samples_of(recording)], key=lambda event: event.time):
        push = pipeline.push if hasattr(event, "sensor") else pipeline.push_keypoints
        frames += push(replace(event, time=NOW + event.time), NOW + event.time)
    assert_same_frames(frames, recording, needs)
    np.testing.assert_allclose(
        [f.keypoints for f in frames], prepare(recording, needs, Setup()).frames.keypoints, atol=1e-5
    )


def test_raw_readings_come_in_the_bones_axes_if_they_are_asked_for():
    needs = Needs(signals=("acceleration", "angular_velocity", "bone_axes"))
    aligned = frames_of(demo(6, mounting="aligned", noise=False), needs.in_sensor_axes, Setup())
    worn, pipeline = demo(6, noise=False), SensorPipeline(needs, Setup())
    found = frames_of(worn, needs, Setup())
    live = [frame for sample in samples_of(worn) for frame in pipeline.push(sample, sample.time)]
    for name in ("acceleration", "angular_velocity", "orientation", "world_from_root"):
        np.testing.assert_allclose(getattr(found, name), getattr(aligned, name), atol=0.1)
        np.testing.assert_allclose(getattr(live[-1], name), getattr(found[-1], name), atol=1e-3)
