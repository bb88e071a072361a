"""The mistakes that people make when they connect their own sensors, each applied to a real walk."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.takes import (
    WALK_SETUP,
    changed,
    degrees_apart,
    demo,
    poses_of,
    real_walk,
    rotation_of,
    samples_of,
    with_rotation,
)

from sparse_pose_ros.body.rotations import make_continuous
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.checks import examine
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.health import Fault
from sparse_pose_ros.sensing.inspection import inspect_recording
from sparse_pose_ros.sensing.readings import standardise
from sparse_pose_ros.sensing.recorded import examine_recording, frames_of, prepare
from sparse_pose_ros.sensing.samples import GRAVITY, Track
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate
from sparse_pose_ros.tracking import Tracker

NED_FROM_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def without_gravity(track):
    return replace(track, acceleration=track.acceleration - rotation_of(track).inv().apply([0, 0, GRAVITY]))


def in_g(track):
    return replace(track, acceleration=track.acceleration / GRAVITY)


def ned(track):
    return with_rotation(track, NED_FROM_ENU * rotation_of(track))


def xyzw(track):
    return replace(track, orientation=track.orientation[:, [1, 2, 3, 0]])


MISTAKES = {
    "gravity taken out": (without_gravity, "gravity has been removed"),
    "g": (in_g, "unit is g"),
    "xyzw": (xyzw, "order is x, y, z, w"),
    "NED": (ned, "NED"),
    "inverse": (lambda track: with_rotation(track, rotation_of(track).inv()), "inverse"),
    "deg/s": (lambda track: replace(track, angular_velocity=np.degrees(track.angular_velocity)), "deg/s"),
    "rad/s read as deg/s": (
        lambda track: replace(track, angular_velocity=np.radians(track.angular_velocity)),
        "under a heading that says deg/s",
    ),
    "-1 g": (lambda track: replace(track, acceleration=-track.acceleration / GRAVITY), "is negated"),
    "-9.8 m/s2": (lambda track: replace(track, acceleration=-track.acceleration), "is negated"),
    "counts": (lambda track: replace(track, acceleration=track.acceleration * 16384 / GRAVITY), "raw counts"),
    "y up": (lambda t: with_rotation(t, Rotation.from_euler("x", -np.pi / 2) * rotation_of(t)), "y up"),
    "several": (lambda track: xyzw(ned(in_g(track))), "NED"),
}


@pytest.fixture(params=["real", "simulated"])
def clean(request):
    if request.param == "simulated":
        return demo(30), Setup()
    return real_walk(request.getfixturevalue("data")), read_setup(WALK_SETUP)


@pytest.fixture
def walk(data):
    return real_walk(data), read_setup(WALK_SETUP)


def test_clean_data_draws_no_complaint(clean, caplog):
    frames_of(clean[0], Needs(), clean[1])
    assert not caplog.records


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_convention_is_named_and_the_printed_yaml_gives_the_clean_result(clean, mistake):
    (recording, setup), (spoil, cause) = clean, MISTAKES[mistake]
    spoilt = changed(recording, spoil)
    with pytest.raises(InputError, match=cause):
        frames_of(spoilt, Needs(), setup)
    inspection = inspect_recording(spoilt, setup, dict.fromkeys(spoilt.tracks, ""))
    assert cause in inspection.text and not inspection.usable
    fix = yaml.safe_load(inspection.text[inspection.text.index("# These settings") :])
    fixed = replace(setup, sensors={name: SensorSettings(**given) for name, given in fix["sensors"].items()})
    expected, found = frames_of(recording, Needs(), setup), frames_of(spoilt, Needs(), fixed)
    for name in ("orientation", "acceleration", "angular_velocity"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-3)


@pytest.mark.parametrize("rate", [60, 400])
def test_violent_motion_is_not_taken_for_a_mistake(rate):
    lap = demo_routine()
    hurried = replace(lap, poses=lap.poses[200:], trans=lap.trans[200:], rate=lap.rate * 4)
    recording = simulate(with_calibration(hurried, hold=2), rate=rate)
    assert np.percentile(np.linalg.norm(recording.tracks["right_forearm"].acceleration, axis=1), 75) > 20
    assert len(frames_of(recording, Needs(), Setup())) > 500


def test_gravity_left_in_against_the_settings_is_named(walk):
    recording, setup = walk
    with pytest.raises(InputError, match=r"head: .*gravity is included"):
        frames_of(recording, Needs(), replace(setup, sensors={"head": SensorSettings(gravity="removed")}))


def test_free_acceleration_in_the_worlds_axes_is_a_setting(walk):
    recording, setup = walk
    spoilt = changed(
        recording, lambda t: replace(t, acceleration=rotation_of(t).apply(without_gravity(t).acceleration))
    )
    settings = dict.fromkeys(spoilt.tracks, SensorSettings(gravity="removed", acceleration_frame="world"))
    found = frames_of(spoilt, Needs(), replace(setup, sensors=settings))
    np.testing.assert_allclose(
        found.acceleration, frames_of(recording, Needs(), setup).acceleration, atol=1e-3
    )


def test_50_hz_gives_the_clean_result(walk):
    def at_50_hz(track):
        time = np.arange(0, track.time[-1], 1 / 50)
        signals = (make_continuous(track.orientation), track.acceleration)
        return Track(
            time, *(np.stack([np.interp(time, track.time, c) for c in s.T], axis=1) for s in signals)
        )

    recording, setup = walk
    expected, found = poses_of(recording, setup), poses_of(changed(recording, at_50_hz), setup)
    np.testing.assert_allclose(np.diff(found.time), 1 / 60, atol=0.004)
    assert degrees_apart(found.rotations, expected.rotations[: len(found)]).mean() < 1


def shaken(track):
    """Hard enough for a range of 2 g, from second 8 on."""
    shake = 30 * np.sin(2 * np.pi * 5.3 * track.time + np.arange(3)[:, None]).T * (track.time[:, None] > 8)
    return replace(track, acceleration=(track.acceleration + shake).clip(-2 * GRAVITY, 2 * GRAVITY))


def test_saturation_is_a_warning_and_its_setting_silences_it():
    recording, said = changed(demo(20), shaken, ["right_forearm"]), []
    assert len(prepare(recording, Needs(), Setup(), warn=said.append).frames) == 1201
    assert "right_forearm: its accelerometer saturates" in said[0] and "ignore_acceleration" in said[0]
    setup, said = Setup(sensors={"right_forearm": SensorSettings(ignore_acceleration=True)}), []
    frames = prepare(recording, Needs(optional=("acceleration",)), setup, warn=said.append).frames
    assert not said and not frames.acceleration[:, 3].any()


def stuck_from(seconds):
    def stick(track):
        held = np.minimum(np.arange(len(track.time)), np.searchsorted(track.time, seconds))
        return replace(track, orientation=track.orientation[held])

    return stick


def test_a_stuck_orientation_is_named_and_computed_from_the_gyro_instead():
    recording, said = changed(demo(16), stuck_from(0), ["left_forearm"]), []
    with pytest.raises(InputError, match=r"(?s)left_forearm: its orientation is stuck.*ignore_orientation"):
        frames_of(recording, Needs(), Setup())
    mended = prepare(recording, Needs(), Setup(), mend_settings=True, warn=said.append).frames
    assert degrees_apart(mended.orientation, frames_of(demo(16), Needs(), Setup()).orientation).mean() < 5


def test_an_orientation_that_sticks_later_counts_as_lost():
    recording, said = changed(demo(12), stuck_from(6), ["left_forearm"]), []
    frames = prepare(recording, Needs(), Setup(), warn=said.append).frames
    assert "left_forearm: its orientation is stuck" in said[0]
    assert frames.valid[:360].all() and not frames.valid[540:, 2].any()
    tracker = Tracker(estimator="rigid")
    for sample in samples_of(recording):
        tracker.push(sample)
    assert tracker.sensor_health()["left_forearm"].fault is Fault.STUCK


@pytest.mark.parametrize("sensor", ["pelvis", "right_forearm"])
@pytest.mark.parametrize("offset", [-12, 1.5, 1.7e9])
def test_one_clock_that_is_off_is_named_and_the_printed_offset_mends_it(clean, sensor, offset):
    recording, setup = clean
    spoilt = changed(recording, lambda track: replace(track, time=track.time + offset), [sensor])
    with pytest.raises(InputError, match=f"{sensor}: its clock is") as refusal:
        frames_of(spoilt, Needs(), setup)
    fix = yaml.safe_load(str(refusal.value).partition("fit the data:")[2])["sensors"]
    fixed = replace(setup, sensors={name: SensorSettings(**given) for name, given in fix.items()})
    found, expected = frames_of(spoilt, Needs(), fixed), frames_of(recording, Needs(), setup)
    assert degrees_apart(found.orientation, expected.orientation).max() < 0.1


def test_sensors_that_were_started_and_stopped_one_after_another_keep_their_clock(walk):
    recording = changed(walk[0], lambda track: track.part(slice(-60)), SIX_SENSORS[:5])
    recording = changed(recording, lambda track: track.part(slice(60, None)), SIX_SENSORS[5:])
    assert len(frames_of(recording, Needs(), walk[1])) > 1000


def test_the_wrong_one_of_ned_and_a_negated_accelerometer_is_not_passed_in_silence(clean):
    (recording, setup), said = clean, []
    negated = changed(recording, MISTAKES["-9.8 m/s2"][0])
    setup = replace(setup, sensors=dict.fromkeys(SIX_SENSORS, SensorSettings(world="ned")))
    assert prepare(negated, Needs(), setup, warn=said.append).frames.doubted.all()
    assert "mirror image" in said[-1] and "negate_acceleration" in said[-1]


def test_a_gyro_in_counts_is_named_with_its_scale(clean):
    spoilt = changed(clean[0], lambda t: replace(t, angular_velocity=np.degrees(t.angular_velocity) * 16.4))
    verdict = examine(spoilt.tracks["left_forearm"], SensorSettings())
    assert verdict.fitting.counts_per_deg_s == pytest.approx(16.4, rel=0.05)
    assert not examine(spoilt.tracks["left_forearm"], verdict.fitting).errors


def test_time_in_milliseconds_and_unrelated_clocks_are_named(clean):
    recording, setup = clean
    with pytest.raises(InputError, match="Is time in seconds"):
        frames_of(changed(recording, lambda track: replace(track, time=track.time * 1000)), Needs(), setup)
    with pytest.raises(InputError, match=r"head: .* clocks are unrelated"):
        frames_of(
            changed(recording, lambda track: replace(track, time=track.time + 500), ["head"]), Needs(), setup
        )


@pytest.mark.parametrize(
    ("factor", "unit", "cause"),
    [
        (1, "rad/s", ""),
        (np.pi / 180, "rad/s", "under a heading that says deg/s"),
        (180 / np.pi, "rad/s", "deg/s, not rad/s"),
        (1, "deg/s", "rad/s, not deg/s"),
    ],
)
def test_a_raw_gyros_unit_is_checked_against_its_accelerometer(clean, factor, unit, cause):
    raw = changed(clean[0], lambda t: Track(t.time, None, t.acceleration, factor * t.angular_velocity))
    setup = Setup(sensors=dict.fromkeys(raw.tracks, SensorSettings(angular_velocity_unit=unit)))
    for name, verdict in examine_recording(raw, Needs(), setup).items():
        assert cause in " ".join(verdict.errors) and bool(verdict.errors) == bool(cause)
        mended = standardise(raw.tracks[name], verdict.fitting).angular_velocity
        np.testing.assert_allclose(mended, clean[0].tracks[name].angular_velocity, rtol=1e-3)
