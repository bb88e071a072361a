"""Mistakes of wearing and posing: put right from a file, or named."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.takes import WHOLE_SUIT, changed, degrees_apart, demo, real_walk, routine, turned

from sparse_pose_ros.body.rotations import (
    about_axis,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
)
from sparse_pose_ros.body.skeleton import all_joints, global_from_local
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.calibration.made_up_mistakes import MISTAKES, Sound, turned_on_bone
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.frame import ANY_SET
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.samples import Recording, Track
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate

ARMS = ("sternum", "left_forearm", "right_forearm")
LONG_AXES = {
    "left_upper_arm": (1, 0, 0),
    "right_upper_arm": (-1, 0, 0),
    "left_thigh": (0, -1, 0),
    "right_thigh": (0, -1, 0),
}
PASSED_OVER = [name for name in MISTAKES if name.endswith("first")]
PUT_RIGHT = [
    name
    for name in MISTAKES
    if any(word in name for word in ("pelvis", "swapped", "exchanged", "palms", "its own"))
]


def calibrated(recording, saved=None, at=None, **settings):
    said, setup = [], Setup(calibration=CalibrationSettings(**settings))
    prepared = prepare(
        recording, ANY_SET, setup, saved, calibration_time=at, mend_settings=True, warn=said.append
    )
    return prepared, " ".join(said)


@cache
def clean(sensors=SIX_SENSORS):
    recording = demo(27, sensors=sensors)
    return recording, calibrated(recording)[0]


def spoilt(mistake, sensors=SIX_SENSORS):
    recording, prepared = clean(sensors)
    return MISTAKES[mistake].make(Sound(recording, prepared.calibration, 3.0, np.random.default_rng(1)))


def error(found, expected, last=1300):
    """Mean degrees of the worst bone."""
    return (
        degrees_apart(found.frames.orientation[-last:], expected.frames.orientation[-last:])
        .mean(axis=0)
        .max()
    )


def swapped(recording, *parts):
    tracks = dict(recording.tracks)
    for part in parts:
        tracks[f"left_{part}"], tracks[f"right_{part}"] = tracks[f"right_{part}"], tracks[f"left_{part}"]
    return Recording(tracks)


@pytest.mark.parametrize("mistake", PASSED_OVER)
def test_what_comes_before_the_pose_is_passed_over(mistake):
    found, said = calibrated(spoilt(mistake))
    assert error(found, clean()[1]) < 1 and not said and found.frames.doubted is None
    assert "T-pose" in found.origin and 1 < found.frames.time[found.start] < 3


@pytest.mark.parametrize("mistake", PUT_RIGHT)
def test_a_mistake_is_put_right_and_said(mistake):
    found, said = calibrated(spoilt(mistake))
    assert error(found, clean()[1]) < 12 and found.frames.doubted is None
    assert said.startswith("Corrected") and any(words in said for words in MISTAKES[mistake].cause.split("|"))


@pytest.mark.parametrize("sensors", [ARMS, tuple(SITES)])
@pytest.mark.parametrize("mistake", ["standing relaxed first", "forearms swapped", "palms forward"])
def test_so_it_is_with_other_sets(sensors, mistake):
    assert not calibrated(clean(sensors)[0])[1]
    assert error(calibrated(spoilt(mistake, sensors))[0], clean(sensors)[1]) < 1


@pytest.mark.parametrize("pose", "tn")
@pytest.mark.parametrize("two_poses", [False, True])
def test_auto_tells_the_poses_apart(pose, two_poses):

    lap = demo_routine()
    motion = with_calibration(
        replace(lap, poses=lap.poses[280:1000], trans=lap.trans[280:1000]),
        [pose, bow_pose(pose)][: 1 + two_poses],
    )
    found, said = calibrated(simulate(motion), two_poses=two_poses)
    assert f"{pose.upper()}-pose" in found.origin and not said


def test_a_named_pose_is_obeyed_and_doubted():
    found, said = calibrated(clean()[0], pose="n")
    assert "N-pose" in found.origin and "the pose held was 't'" in said and found.frames.doubted.all()


def test_a_named_pelvis_axis_is_obeyed_and_doubted():
    found, said = calibrated(clean()[0], pelvis_outward="-z")
    assert error(found, clean()[1]) > 40 and "pelvis sensor sits 180°" in said and "Corrected" not in said


def test_a_saved_calibration_is_kept_and_doubted():
    saved = clean()[1].calibration
    assert not calibrated(clean()[0], saved)[1]
    found, said = calibrated(swapped(clean()[0], "forearm"), saved)
    assert (
        found.calibration is saved
        and "does not fit the given calibration" in said
        and found.frames.doubted.all()
    )


@pytest.mark.parametrize("other", ["left_shank", "right_shank"])
def test_a_sensor_exchanged_with_the_pelvis_is_put_back_and_not_taken_for_a_wrong_facing(other):
    tracks = dict(clean()[0].tracks)
    tracks["pelvis"], tracks[other] = tracks[other], tracks["pelvis"]
    found, said = calibrated(Recording(tracks))
    assert f"pelvis and {other} are swapped" in said and "round from the back" not in said
    assert error(found, clean()[1]) < 0.01


@pytest.mark.parametrize(("sensor", "axis"), [("pelvis", 2), ("left_shank", 2)])
def test_a_strap_that_creeps_by_20_degrees_is_named(sensor, axis):
    recording, prepared = clean()
    sound = Sound(recording, prepared.calibration, 3.0, np.random.default_rng(1))
    turn = np.radians(20) * np.eye(3)[axis]
    found, said = calibrated(
        turned_on_bone(sound, [sensor], lambda time: np.outer((time / 2 - 7).clip(0, 1), turn))
    )
    assert f"{sensor} stopped fitting its bone" in said
    assert found.frames.doubted[-1] and not found.frames.doubted[:300].any()


def test_exchanged_sensors_stay_put_back_in_a_saved_calibration(tmp_path):
    recording = spoilt("forearms and shanks exchanged")
    write_calibration(tmp_path / "saved.yaml", calibrated(recording)[0].calibration)
    found, said = calibrated(recording, read_calibration(tmp_path / "saved.yaml"))
    assert error(found, clean()[1]) < 0.01 and not said


def test_a_time_chooses_the_stretch():
    recording = simulate(with_calibration(routine(1), ["n", "t", "n"], hold=2.5))
    assert "from 4.2 to 5.7 s" in calibrated(recording, at=4.95, pose="t")[0].origin
    assert "from 3.7 to 5.2 s" in calibrated(recording, at=6.2, pose="t")[0].origin
    with pytest.raises(InputError, match="outside the recording"):
        calibrated(recording, at=60)
    with pytest.raises(InputError, match="Around 8 s: Found no still stretch"):
        calibrated(changed(clean()[0], lambda track: track.part(slice(600))), at=8)
    assert "a moment near the N-pose, 19.0 s" in calibrated(clean()[0], at=20)[0].origin


def test_without_a_pose_the_refusal_lists_the_ways_on():
    moving = changed(clean()[0], lambda track: track.part(slice(240, 400)))
    with pytest.raises(
        InputError,
        match=r"calm moment.*or a walk.*--calibration-time.*--calibration;.*--calibration-pose none",
    ):
        calibrated(moving)


def test_a_pause_in_mid_take_is_not_a_pose():
    held = np.r_[240:372, np.full(150, 372), 372:1600]
    paused = changed(clean()[0], lambda t: Track(t.time[: len(held)], t.orientation[held]))
    found, said = calibrated(paused)
    assert "from the mean posture of the walk" in found.origin and not said


def test_data_on_the_bones_needs_no_pose():
    moving = changed(demo(12, mounting="aligned", heading=0.0), lambda track: track.part(slice(240, None)))
    found, said = calibrated(moving, pose="none")
    bones = routine(12).at(found.frames.time)[0][:, [SITES[name].joint for name in SIX_SENSORS]]
    assert degrees_apart(found.frames.orientation, inverse(bones[:, :1]) @ bones).mean() < 2 and not said


def test_a_recordings_own_segments_give_mountings_and_headings():
    recording = changed(
        demo(27, heading="each", mounting="any", noise=False), lambda t: t.part(slice(240, None))
    )
    time = recording.tracks["pelvis"].time
    bones = routine(27).at(time)[0][:, [SITES[name].joint for name in SIX_SENSORS]]
    recording.bones = {
        name: Track(time, quaternion_from_matrix(bones[:, i])) for i, name in enumerate(SIX_SENSORS)
    }
    found, said = calibrated(recording)
    assert degrees_apart(found.frames.orientation, inverse(bones[:, :1]) @ bones).max() < 2
    assert "own segments" in found.origin and not said


def test_a_strap_that_gives_way_is_named_with_its_time():
    found, said = calibrated(spoilt("a strap slips by 20° at once"))
    assert "jumped by 20° 15.0 s into the recording" in said
    assert np.array_equal(found.frames.doubted, found.frames.time > 14.99)


def test_samples_that_are_stamped_in_bursts_are_no_slip():
    def held_up(track):
        late = np.ceil(track.time / 0.7) * 0.7 - track.time
        return replace(track, time=track.time + np.where(late < 0.11, 0.99 * late, 0))

    assert "jumped" not in calibrated(changed(clean()[0], held_up, ["right_forearm"]))[1]


def test_a_heading_that_drifts_far_is_named():
    def drift(track):
        turn = about_axis(2, np.radians(90) * ((track.time - 12) / 2).clip(0, 1))
        return replace(
            track, orientation=quaternion_from_matrix(turn @ matrix_from_quaternion(track.orientation))
        )

    found, said = calibrated(changed(clean()[0], drift, ["left_shank"]))
    assert "left_shank" in said and "heading" in said and found.frames.doubted[-1]


@pytest.mark.parametrize(
    ("name", "words"),
    {
        "standing_first": "", "sitting_first": "", "table_first": "", "pelvis_front": "belly", "pelvis_side": "hip",
        "arms_and_legs_swapped": "swapped", "palms_forward": "palms forward", "own_headings": "share a heading",
        "acc_negated_g": "negated", "y_up_world": "y up", "clip_2g": "saturates", "clock_12_s_off": "clock",
    }.items(),
)  # fmt: skip
def test_the_collected_mistakes_end_as_the_clean_file(data, name, words):
    expected, _ = calibrated(read_recording(data / "mistakes" / "clean.csv", Setup()))
    found, said = calibrated(read_recording(data / "mistakes" / f"{name}.csv", Setup()))
    assert error(found, expected, 700) < (10 if name == "own_headings" else 0.5)
    assert words in said and bool(said) == bool(words) and found.frames.doubted is None


def test_the_collected_stuck_forearms_are_named(data):
    with pytest.raises(InputError, match="left_forearm, right_forearm: its orientation is stuck"):
        calibrated(read_recording(data / "mistakes" / "frozen_forearms.csv", Setup()))


@pytest.mark.parametrize("parts", [["forearm"], ["shank"], ["forearm", "shank"]])
def test_swapped_sides_of_the_real_walk_are_put_back(data, parts):
    expected, quiet = calibrated(real_walk(data))
    found, said = calibrated(swapped(real_walk(data), *parts))
    assert "N-pose" in expected.origin and not quiet and error(found, expected) < 0.01
    assert all(f"left_{part} and right_{part} are swapped" in said for part in parts)


@pytest.mark.parametrize("sensor", ["head", "left_forearm", "right_shank"])
@pytest.mark.parametrize("degrees", [-70, 160])
def test_a_sensor_of_the_real_walk_with_its_own_heading_is_named(data, sensor, degrees):
    said = calibrated(changed(real_walk(data), lambda track: turned(track, degrees), [sensor]))[1]
    assert "do not share a heading" in said and sensor in said


@pytest.mark.parametrize("take", ["first", "second"])
def test_real_arm_work_draws_no_warning_and_its_sternum_is_found_to_face_backward(data, take):
    recording = read_recording(data / "imu" / "arm_work" / f"{take}.csv", Setup())
    found, said = calibrated(recording)
    assert found.origin.startswith("Calibrated from the N-pose") and "Corrected" not in found.origin + said
    assert not said
    found, said = calibrated(Recording({name: recording.tracks[name] for name in ARMS}))
    assert "+z points backward" in found.origin and not said


def test_real_sensors_without_magnetometers_need_no_bow(data):
    recording = read_recording(data / "imu" / "sit_and_walk" / "raw.csv", Setup())
    found, said = calibrated(Recording({name: recording.tracks[name] for name in SIX_SENSORS}))
    poses = estimate_poses(load_estimator("stream"), found.frames.part(found.frames.time > 45))
    poses = poses.part(poses.time > 55)
    estimated = global_from_local(all_joints(poses.rotations))
    with np.load(data / "imu" / "sit_and_walk" / "segments.npz") as file:
        at = np.searchsorted(file["time"], poses.time).clip(max=len(file["time"]) - 1)
        segments = {
            name: matrix_from_quaternion(file[name][at].astype(float)) for name in ("pelvis", *LONG_AXES)
        }
        standing = matrix_from_quaternion(file["pelvis"][100].astype(float))[2]

    def direction_error(pelvis):
        errors = []
        for name, down in LONG_AXES.items():
            # The segments have x forward, y up along the bone and z to the right.
            forward, up, right = -(inverse(pelvis) @ segments[name])[:, :, 1].T
            cosine = (estimated[:, SITES[name].joint] @ down * np.c_[-right, up, forward]).sum(axis=1)
            errors.append(np.degrees(np.arccos(cosine.clip(-1, 1))).mean())
        return np.mean(errors)

    # Their pelvis is tilted by 7° while the wearer stands, where ours is upright by definition.
    upright = segments["pelvis"] @ matrix_from_rotvec(np.cross([0, 1, 0], standing))
    print(
        f"{direction_error(segments['pelvis']):.1f}°, and {direction_error(upright):.1f}° with their pelvis upright"
    )
    assert direction_error(upright) < 12 and not said


def test_all_17_real_sensors_draw_no_warning(data):
    assert not calibrated(read_recording(data / "imu" / "walk_17_sensors", WHOLE_SUIT))[1]
