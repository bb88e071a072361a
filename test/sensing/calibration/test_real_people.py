"""People who do not stand to attention, and postures that are no mistake."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.takes import WHOLE_SUIT, changed, degrees_apart, real_walk, remounted, routine

from sparse_pose_ros.body.rotations import about_axis, inverse, rotate, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, still_pose
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.formats.calibration_file import read_calibration
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.frame import ANY_SET
from sparse_pose_ros.sensing.recorded import prepare
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate

ALONG = np.array([(0, 1, 0), (0, 1, 0), (1, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 0)])
ELBOWS = [JOINTS.index("left_elbow"), JOINTS.index("right_elbow")]


def calibrated(recording):
    said = []
    return prepare(recording, ANY_SET, Setup(), warn=said.append), said


def part(start, stop):
    motion = routine(27)
    return replace(
        motion, poses=motion.poses[60 * start : 60 * stop], trans=motion.trans[60 * start : 60 * stop]
    )


def backward(motion):
    return replace(motion, poses=motion.poses[::-1], trans=motion.trans[::-1])


def direction_errors(found, true):
    """(6,) mean degrees between the bones' long axes."""
    return np.degrees(np.arccos((rotate(found, ALONG) * rotate(true, ALONG)).sum(axis=-1).clip(-1, 1))).mean(
        axis=0
    )


def errors_in(motion, **options):
    found, said = calibrated(simulate(motion, **options))
    bones = motion.at(found.frames.time)[0][:, [SITES[name].joint for name in SIX_SENSORS]]
    assert not said
    return direction_errors(found.frames.orientation, inverse(bones[:, :1]) @ bones), found


def standing(elbows, head=0.0):
    pose = still_pose("n")
    pose[ELBOWS], pose[JOINTS.index("head")] = (
        about_axis(1, np.radians([-elbows, elbows])),
        about_axis(1, head),
    )
    return pose


@pytest.mark.parametrize(("elbows", "most"), [(0, 2), (25, 7)])
def test_relaxed_arms_are_told_from_straight_ones(elbows, most):
    errors, found = errors_in(with_calibration(part(19, 25), [standing(elbows)]))
    assert errors.max() < most and ("relaxed" in found.origin) == bool(elbows) and not found.sigma


@pytest.mark.parametrize(("elbows", "most"), [(0, 2), (32, 7)])
def test_without_movement_squarely_strapped_sensors_tell(elbows, most):
    motion = with_calibration(part(0, 1), [standing(elbows)])
    recording = changed(simulate(motion, mounting="aligned"), lambda track: track.part(slice(150)))
    for sensors, turn in ((["pelvis"], ("y", np.pi)), (SIX_SENSORS[2:4], ("z", np.pi / 2))):
        recording = changed(recording, partial(remounted, turn=Rotation.from_euler(*turn)), sensors)
    bones = motion.at(np.zeros(1))[0][:, [SITES[name].joint for name in SIX_SENSORS]]
    frames = prepare(recording, ANY_SET, Setup(calibration=CalibrationSettings("n"))).frames
    assert direction_errors(frames.orientation, inverse(bones[:, :1]) @ bones).max() < most


def test_standing_at_the_end_is_tested_by_the_walk_before_it():
    errors, found = errors_in(backward(with_calibration(backward(part(19, 23)), ["n"], hold=2, blend=0.6)))
    assert errors.max() < 2 and "N-pose" in found.origin


def test_a_brief_stand_with_the_head_turned_serves():
    """It is turned by 34°, and by 9° on average in the walk, whose wearer looks into the curve."""
    motion = with_calibration(part(19, 25), [standing(25, head=0.6)], hold=0.5, blend=0.6)
    errors, found = errors_in(motion)
    head = motion.at(found.frames.time)[0][:, [0, JOINTS.index("head")]]
    assert (
        errors.max() < 10
        and degrees_apart(found.frames.orientation[:, 1], inverse(head[:, 0]) @ head[:, 1]).mean() < 20
    )


@pytest.mark.parametrize("start", [4.6, 5.2, 8.0])
@pytest.mark.parametrize("raw", [False, True])
def test_the_real_walk_cut_short(data, start, raw):
    whole, begin = calibrated(real_walk(data))[0].frames, real_walk(data).tracks["pelvis"].time[0] + start
    cut = changed(real_walk(data), lambda track: track.part((track.time > begin) & (track.time < begin + 6)))
    found, said = calibrated(changed(cut, lambda track: replace(track, orientation=None)) if raw else cut)
    true = whole.orientation[np.searchsorted(whole.time, found.frames.time - 0.008)]
    assert direction_errors(found.frames.orientation, true).max() < 13 and not said


def test_a_rough_calibration_widens_the_covariance_and_is_saved_so(tmp_path, capsys):
    write_recording(tmp_path / "walk.csv", simulate(part(19, 25)))
    saved, out = tmp_path / "saved.yaml", tmp_path / "poses.npz"

    def covariance():
        assert (
            main(["estimate", str(tmp_path / "walk.csv"), "--out", str(out), "--calibration", str(saved)])
            == 0
        )
        return read_poses(out).covariance

    first, again, sigma = covariance(), covariance(), read_calibration(saved).sigma
    assert "Calibrated roughly" in capsys.readouterr().err and 4 < np.degrees(sigma) < 15
    saved.write_text(saved.read_text().partition("sigma")[0])
    np.testing.assert_allclose(again, first, atol=1e-4)
    np.testing.assert_allclose(first, covariance() + sigma**2 * np.eye(3), atol=1e-4)


@pytest.mark.parametrize("walks_first", [False, True])
@pytest.mark.parametrize(
    "legs",
    [(60, -10, 20, 20), (95, -20, 25, 70), (85, 40, 70, 130), (5, 5, 0, 95)],
    ids=["ankles crossed", "knees crossed", "cross-legged", "kneeling"],
)
def test_resting_legs_are_no_mistake(legs, walks_first):
    flexion, abduction, outward, knee = np.radians(legs)
    arms = part(4, 16)
    poses, sides = arms.poses.copy(), np.array([1, -1])
    hips = about_axis(0, -flexion) @ about_axis(2, sides * abduction) @ about_axis(1, sides * outward)
    poses[:, 0], poses[:, 1:3], poses[:, 4:6] = (
        rotvec_from_matrix(ROS_FROM_SMPL),
        rotvec_from_matrix(hips),
        (knee, 0, 0),
    )
    motion = with_calibration(replace(arms, poses=poses), hold=0.2 if walks_first else 3)
    if walks_first:
        walk = with_calibration(part(17, 27))
        walk = backward(with_calibration(backward(walk), hold=0.2))
        trans = np.vstack([walk.trans, motion.trans - motion.trans[0] + walk.trans[-1]])
        motion = replace(motion, poses=np.vstack([walk.poses, motion.poses]), trans=trans)
    assert errors_in(motion)[0].max() < 3


def test_drinking_draws_no_doubt(data):
    assert errors_in(with_calibration(read_motion(data / "motion" / "test" / "cmu_13_07.npz")))[0].max() < 3


def test_a_whole_real_suit_cut_short(data):
    suit = read_recording(data / "imu" / "walk_17_sensors", WHOLE_SUIT)
    found, said = calibrated(changed(suit, lambda track: track.part(slice(330, 750))))
    assert "roughly" in found.origin and not said
