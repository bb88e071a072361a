import numpy as np
import pytest
from support.takes import routine

from sparse_pose_ros.estimators.stream.features import (
    MIRROR_SIGNS,
    MIRRORED_SENSORS,
    RATE,
    SENSORS,
    LiveHistory,
    by_site,
    features,
    whole_history,
)
from sparse_pose_ros.estimators.stream.network import Smoother
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.wear import Wear, lose_sensor, wear_sensors
from sparse_pose_ros.sensing.frame import Needs

EXCERPT = Excerpt.of(routine(), 5 + np.arange(120) / RATE)


def frames_of(excerpt):
    return wear_sensors(excerpt, Needs(SENSORS), Wear(), np.random.default_rng(0)).frames


def test_the_history_of_a_whole_take_is_the_live_one():
    frames = frames_of(EXCERPT)
    frames.acceleration[40:60, 3] = 0
    lose_sensor(frames, 5)
    readings, live = by_site(frames, SENSORS), LiveHistory()
    steps = [live.add(*frame) for frame in zip(*readings, strict=True)]
    for stepped, whole in zip(zip(*steps, strict=True), whole_history(*readings), strict=True):
        np.testing.assert_allclose(np.array(stepped)[:, readings[2][0]], whole[:, readings[2][0]], atol=1e-3)


def test_a_sensor_that_comes_back_starts_afresh():
    frames = frames_of(EXCERPT)
    lose_sensor(frames, 4, slice(30, 50))
    throughout, afresh = (whole_history(*by_site(frames.part(slice(at, None)), SENSORS)) for at in (0, 50))
    for found, expected in zip(throughout, afresh, strict=True):
        np.testing.assert_allclose(found[50:, 4], expected[:, 4], atol=1e-3)


def test_a_forearm_that_turns_about_a_still_elbow_shows_no_acceleration():
    bones = np.repeat(EXCERPT.world_from_bone[:1], 120, axis=0)
    bones[:, 18:] = EXCERPT.world_from_bone[:, 18:]
    frames = frames_of(Excerpt(bones, 0 * EXCERPT.trans, EXCERPT.joints))
    forearm = SENSORS.index("right_forearm")
    assert np.abs(frames.acceleration[:, forearm]).max() > 1
    assert np.abs(whole_history(*by_site(frames, SENSORS)).means[:, forearm, :3]).max() < 0.01


def test_the_mirrored_features_are_those_of_the_mirrored_movement():
    plain, mirrored = (
        features(whole_history(*readings), *readings[2:])
        for readings in (by_site(frames_of(each), SENSORS) for each in (EXCERPT, EXCERPT.mirrored()))
    )
    np.testing.assert_allclose(plain[:, MIRRORED_SENSORS] * MIRROR_SIGNS, mirrored, atol=5e-3)


@pytest.mark.parametrize("speed", [0.0, 3.0, 20.0])
def test_smoothing_does_not_trail_a_steady_movement(speed):
    smoother = Smoother()
    *_, last = (smoother(np.array(float(frame)), speed) for frame in range(300))
    assert last == pytest.approx(299, abs=0.01)


@pytest.mark.parametrize("period", [2.5, 4.0])
def test_smoothing_trails_a_slow_swing_by_under_a_frame(period):
    smoother, phase = Smoother(), 2 * np.pi * np.arange(round(10 * period * RATE)) / (period * RATE)
    smoothed = np.array([smoother(value, speed=1.5) for value in np.sin(phase)])
    trailing = np.arctan2(-smoothed @ np.cos(phase), smoothed @ np.sin(phase))
    assert abs(trailing) < phase[1]


def test_slow_movement_is_smoothed_more_firmly():
    def roughness(speed):
        smoother = Smoother()
        return np.diff(
            [smoother(value, speed) for value in np.random.default_rng(0).normal(size=600)][200:], 3
        ).std()

    assert roughness(0.0) < roughness(20.0) / 4
