"""Whatever sensors the wearer has, live and from a recording."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.takes import changed, degrees_apart, demo, remounted, rotation_of, samples_of

from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import ANY_SET, Needs
from sparse_pose_ros.sensing.health import Fault, Level
from sparse_pose_ros.sensing.live_health import overall_health, sensor_health
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.recorded import frames_of, prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS

ARMS = ("sternum", "left_forearm", "right_forearm", "left_upper_arm", "right_upper_arm")


def worn(sensors, seconds=6):
    """The demo, with the sternum's +z forward, as it is to be worn."""
    recording = demo(seconds, sensors=tuple(SITES))
    sternum = recording.tracks["sternum"]
    upright = rotation_of(recording.tracks["pelvis"])[0] * Rotation.from_euler("y", np.pi)
    recording.tracks["sternum"] = remounted(sternum, rotation_of(sternum)[0].inv() * upright)
    return Recording({name: recording.tracks[name] for name in sensors})


def play(pipeline, recording, keep=lambda sample: True):
    return [f for s in samples_of(recording) if keep(s) for f in pipeline.push(s, s.time)]


def health_of(pipeline, now):
    return overall_health(pipeline, now, sensor_health(pipeline, now))


def in_world(frames, sensor):
    return np.array([f.world_from_root @ f.orientation[f.sensors.index(sensor)] for f in frames])


@pytest.mark.parametrize("sensors", [ARMS, tuple(SITES), ("pelvis", "left_forearm", "right_forearm")])
def test_live_and_recorded_frames_name_the_set_and_agree_with_all_sensors(sensors):
    pipeline = SensorPipeline(ANY_SET, Setup())
    live, recorded = play(pipeline, worn(sensors))[-200:], frames_of(worn(sensors), ANY_SET, Setup())
    assert live[-1].sensors == recorded.sensors == sensors
    np.testing.assert_allclose([f.orientation for f in live], recorded.orientation[-200:], atol=1e-3)
    everything = list(frames_of(worn(SITES), ANY_SET, Setup()))[-200:]
    assert degrees_apart(in_world(live, "left_forearm"), in_world(everything, "left_forearm")).max() < 1
    assert health_of(pipeline, 6).level == Level.OK and tuple(sensor_health(pipeline, 6)) == sensors
    assert degrees_apart(recorded.world_from_root[60], ROS_FROM_SMPL) < 2


@pytest.mark.parametrize(("lost", "root"), [("pelvis", "sternum"), ("sternum", "pelvis")])
def test_frames_go_on_without_either_of_the_two_roots(lost, root):
    recording, pipeline = worn((*SIX_SENSORS, "sternum")), SensorPipeline(ANY_SET, Setup())
    live = play(pipeline, recording, lambda sample: sample.sensor != lost or sample.time < 4)
    recorded = frames_of(changed(recording, lambda track: track.part(slice(240)), [lost]), ANY_SET, Setup())
    for frames in (live, list(recorded)):
        np.testing.assert_allclose(np.diff([frame.time for frame in frames]), 1 / 60, atol=1e-6)
        last = frames[-1]
        assert last.time == pytest.approx(6) and not last.valid[last.sensors.index(lost)]
        np.testing.assert_allclose(last.orientation[last.sensors.index(root)], np.eye(3), atol=1e-5)
    assert health_of(pipeline, 6).level == Level.WARN and health_of(pipeline, 6).fault is Fault.SILENT


def test_a_late_sensor_joins_in_the_calibration_pose_without_a_break():
    recording, pipeline = worn(SIX_SENSORS), SensorPipeline(ANY_SET, Setup())
    still = changed(recording, lambda track: track.part(slice(170)))
    play(pipeline, still, lambda sample: sample.sensor != "head")
    epoch = pipeline.epoch
    frames = play(pipeline, changed(recording, lambda track: replace(track, time=track.time + 170 / 60)))
    assert "head" not in frames[0].sensors and frames[-1].sensors == SIX_SENSORS and pipeline.epoch == epoch
    clean = frames_of(recording, ANY_SET, Setup())
    assert degrees_apart(frames[-1].orientation, clean.orientation[-1]).max() < 1


def test_a_late_sensor_is_not_calibrated_in_another_pose():
    recording, pipeline = worn(SIX_SENSORS), SensorPipeline(ANY_SET, Setup())
    play(pipeline, recording, lambda sample: sample.sensor != "head")
    held = np.full(150, 330)
    reaching = changed(recording, lambda t: replace(t.part(held), time=6 + np.arange(1, 151) / 60))
    reaching = changed(reaching, lambda t: replace(t, acceleration=None, angular_velocity=None))
    assert "head" not in play(pipeline, reaching)[-1].sensors
    assert health_of(pipeline, 8.5).fault is Fault.NOT_CALIBRATED


def test_a_set_that_cannot_work_names_a_sensor_to_add():
    recording, pipeline = worn(SIX_SENSORS[1:], 3), SensorPipeline(ANY_SET, Setup())
    assert not play(pipeline, recording)
    assert "add pelvis or sternum" in health_of(pipeline, 3).message
    with pytest.raises(InputError, match="add pelvis or sternum"):
        frames_of(recording, ANY_SET, Setup())


def test_sensors_that_give_only_an_orientation_have_zero_acceleration():
    bare = changed(worn(SIX_SENSORS), lambda track: replace(track, acceleration=None, angular_velocity=None))
    assert not frames_of(bare, ANY_SET, Setup()).acceleration.any()
    assert not play(SensorPipeline(ANY_SET, Setup()), bare)[-1].acceleration.any()
    with pytest.raises(InputError, match="pelvis gives no acceleration"):
        frames_of(bare, Needs(), Setup())


def test_what_worked_with_the_six_is_not_stopped_by_further_sensors(caplog):
    recording = worn((*SIX_SENSORS, "left_hand"))
    saved = prepare(recording, Needs(), Setup()).calibration
    assert prepare(recording, ANY_SET, Setup(), saved).frames.sensors == SIX_SENSORS
    assert "does not cover left_hand" in caplog.text
    in_g = changed(
        recording, lambda track: replace(track, acceleration=track.acceleration / 9.81), ["left_hand"]
    )
    assert frames_of(in_g, ANY_SET, Setup()).sensors == SIX_SENSORS
    assert "left_hand is left out" in caplog.text and "acceleration_unit: g" in caplog.text


@pytest.mark.parametrize("told", [True, False])
def test_an_orientation_that_is_ignored_or_was_a_placeholder_gives_way_to_fusion(told):
    raw, frames = demo(6, orientation=False), []
    setup = Setup(sensors=dict.fromkeys(SIX_SENSORS, SensorSettings(ignore_orientation=told)))
    pipeline = SensorPipeline(ANY_SET, setup)
    for sample in samples_of(raw):
        filled = (
            replace(sample, orientation=np.array([1.0, 0, 0, 0])) if told or sample.time < 0.3 else sample
        )
        frames += pipeline.push(filled, sample.time)
    assert degrees_apart(frames[-1].orientation, frames_of(raw, ANY_SET, Setup()).orientation[-1]).max() < 2


def test_a_recorded_acceleration_that_starts_late_is_absent_and_no_gap():
    def late(track):
        return replace(track, acceleration=np.where(track.time[:, None] < 4, np.nan, track.acceleration))

    frames = frames_of(changed(worn(SIX_SENSORS), late), ANY_SET, Setup())
    assert len(frames) == 361 and frames.valid.all()
    assert not frames.acceleration[:239].any() and frames.acceleration[241:].all()
