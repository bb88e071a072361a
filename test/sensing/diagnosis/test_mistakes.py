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
    routine,
    turned,
    with_rotation,
)

from sparse_pose_ros.body.rotations import make_continuous
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.diagnosis.inspection import inspect_recording
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.samples import GRAVITY, Recording, Track
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate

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


@pytest.mark.parametrize("sensor", ["head", "left_forearm", "right_shank"])
@pytest.mark.parametrize("degrees", [-70, 160])
def test_a_sensor_with_its_own_heading_is_named(walk, caplog, sensor, degrees):
    frames_of(changed(walk[0], lambda track: turned(track, degrees), [sensor]), Needs(), walk[1])
    assert f"on heading: {sensor} by" in caplog.text and "two_poses" in caplog.text


@pytest.mark.parametrize("parts", [["forearm"], ["shank"], ["forearm", "shank"]])
def test_swapped_sides_are_named(walk, caplog, parts):
    tracks = dict(walk[0].tracks)
    for part in parts:
        tracks[f"left_{part}"], tracks[f"right_{part}"] = tracks[f"right_{part}"], tracks[f"left_{part}"]
    frames_of(Recording(tracks), Needs(), walk[1])
    assert caplog.messages == [
        f"left_{p} and right_{p} seem swapped, going by the wearer's gait." for p in parts
    ]


def test_the_wrong_calibration_pose_is_named(walk, caplog):
    frames_of(walk[0], Needs(), Setup())
    assert "calibration pose be set to 'n'" in caplog.text


def test_forearms_swapped_in_a_t_pose_are_named_once_the_arms_hang(caplog):
    tracks = simulate(with_calibration(routine(1), ["t", "n", "n", "n"])).tracks
    tracks["left_forearm"], tracks["right_forearm"] = tracks["right_forearm"], tracks["left_forearm"]
    frames_of(Recording(tracks), Needs(), Setup())
    assert "left_forearm and right_forearm seem swapped" in caplog.text


def test_time_in_milliseconds_and_unrelated_clocks_are_named(clean):
    recording, setup = clean
    with pytest.raises(InputError, match="Is time in seconds"):
        frames_of(changed(recording, lambda track: replace(track, time=track.time * 1000)), Needs(), setup)
    with pytest.raises(InputError, match=r"head .* clocks are unrelated"):
        frames_of(
            changed(recording, lambda track: replace(track, time=track.time + 500), ["head"]), Needs(), setup
        )
