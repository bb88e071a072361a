from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.takes import changed, degrees_apart, demo, poses_of, remounted, routine, turned

from sparse_pose_ros.body.rotations import inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import JOINTS, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.sensing.calibration.solve import bow_pose
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of, prepare
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate


def bone_errors(frames, motion):
    bones = motion.at(frames.time)[0][:, [SITES[sensor].joint for sensor in SIX_SENSORS]]
    return degrees_apart(frames.orientation, inverse(bones[:, :1]) @ bones)


def two_poses(pose):
    return Setup(calibration=CalibrationSettings(pose, two_poses=True))


@pytest.mark.parametrize("pose", "tn")
def test_one_pose_recovers_the_bones(pose):
    motion = with_calibration(routine(), [pose])
    frames = frames_of(
        simulate(motion, noise=False, seed=3), Needs(), Setup(calibration=CalibrationSettings(pose))
    )
    assert bone_errors(frames, motion).max() < 1
    assert np.abs(frames.acceleration[10:100]).max() < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_poses_depend_neither_on_mounting_nor_on_facing(seed):
    rng = np.random.default_rng(seed)
    recording = demo()
    other = changed(
        recording, lambda track: remounted(track, Rotation.random(random_state=rng)), SIX_SENSORS[1:]
    )
    other = changed(
        other, lambda track: remounted(track, Rotation.from_euler("z", rng.uniform(-3, 3))), ["pelvis"]
    )
    facing = rng.uniform(-180, 180)
    expected, found = poses_of(recording), poses_of(changed(other, lambda track: turned(track, facing)))
    assert degrees_apart(found.rotations, expected.rotations).max() < 0.02
    assert degrees_apart(found.world_from_root, expected.world_from_root).max() < 0.02
    np.testing.assert_allclose(found.position, expected.position, atol=1e-3)


def test_the_pelvis_axis_is_a_setting_and_a_vertical_one_is_refused():
    recording = demo(mounting="aligned")  # Its z points forward and its y up.
    frames = frames_of(recording, Needs(), Setup(calibration=CalibrationSettings(pelvis_outward="-z")))
    assert bone_errors(frames, routine()).mean() < 2
    with pytest.raises(InputError, match=r"\+y axis points up"):
        frames_of(recording, Needs(), Setup(calibration=CalibrationSettings(pelvis_outward="+y")))


def test_a_moving_wearer_is_refused_by_the_sensors_name():
    motion = routine(3)
    poses = motion.poses.copy()
    poses[:, JOINTS.index("right_elbow"), 1] = 0.3 + 0.3 * np.sin(np.arange(len(poses)) / 10)
    with pytest.raises(InputError, match=r"no still stretch.*right_forearm"):
        frames_of(simulate(replace(motion, poses=poses)), Needs(), Setup())


def test_two_still_seconds_suffice_even_late_in_a_recording():
    first, second = demo(8), demo(8)
    tracks = {}
    for name, track in first.tracks.items():
        joined = track.part(np.r_[240:480, 0:120, 240:300])
        tracks[name] = replace(joined, time=second.tracks[name].time[:420])
    prepared = prepare(Recording(tracks), Needs(), Setup())
    assert 5.4 < prepared.frames.time[prepared.start] < 6
    assert len(prepared.frames) == 420


@pytest.mark.parametrize("pose", "tn")
@pytest.mark.parametrize("seed", range(3))
def test_two_poses_recover_any_mountings_and_headings(pose, seed):
    motion = with_calibration(routine(), [pose, bow_pose(pose)])
    recording = simulate(motion, seed=seed, mounting="any", heading="each")
    assert bone_errors(frames_of(recording, Needs(), two_poses(pose)), motion).mean() < 2.5


def test_two_poses_need_a_second_pose():
    with pytest.raises(InputError, match=r"bow.*tilted by only"):
        frames_of(simulate(with_calibration(routine(3), ["t"])), Needs(), two_poses("t"))


def test_two_poses_find_swapped_forearms():
    tracks = simulate(with_calibration(routine(3), ["t", bow_pose("t")]), mounting="any").tracks
    tracks["left_forearm"], tracks["right_forearm"] = tracks["right_forearm"], tracks["left_forearm"]
    with pytest.raises(InputError, match="left_forearm and right_forearm are swapped"):
        frames_of(Recording(tracks), Needs(), two_poses("t"))


def test_only_the_direction_of_the_bow_matters():
    upright = still_pose("n")
    half = upright @ matrix_from_rotvec(
        Rotation.from_matrix(inverse(upright) @ bow_pose("n")).as_rotvec() * 0.6
    )
    motion = with_calibration(routine(), ["n", half])
    recording = simulate(motion, noise=False, mounting="any", heading="each")
    assert bone_errors(frames_of(recording, Needs(), two_poses("n")), motion).max() < 1


def test_a_saved_calibration_serves_a_recording_without_a_still_pose(tmp_path):
    recording = demo()
    expected = prepare(recording, Needs(), Setup())
    write_calibration(tmp_path / "saved.yaml", expected.calibration)
    moving = changed(recording, lambda track: track.part(slice(240, None)))
    found = prepare(moving, Needs(), Setup(), read_calibration(tmp_path / "saved.yaml"))
    np.testing.assert_allclose(found.frames.orientation, expected.frames.orientation[240:], atol=1e-6)


def test_a_calibration_of_format_1_opens(tmp_path):
    path = tmp_path / "saved.yaml"
    path.write_text(
        "format_version: 1\nsensors:\n  pelvis:\n    sensor_from_bone: [0, 0, 0, 1]\n    heading: 0.5\n"
    )
    calibration = read_calibration(path)
    np.testing.assert_allclose(calibration.sensor_from_bone["pelvis"], np.diag([-1, -1, 1]))
    assert calibration.heading == {"pelvis": 0.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("height: 1.8", "not a calibration file"),
        ("format_version: 4", "format 4"),
        (
            "format_version: 2\nsensors: {head: {sensor_from_bone: [1, 0, 0, 0], heading: 0, sensor: pelvis}}",
            "exactly one site",
        ),
        (
            "format_version: 1\nsensors: {hed: {sensor_from_bone: [1, 0, 0, 0], heading: 0}}",
            "Did you mean 'head'",
        ),
        (
            "format_version: 1\nsensors: {head: {sensor_from_bone: [0, 0, 0, 0], heading: 0}}",
            "unit quaternion",
        ),
    ],
)
def test_a_bad_calibration_file_is_named(tmp_path, text, cause):
    (tmp_path / "saved.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_calibration(tmp_path / "saved.yaml")
