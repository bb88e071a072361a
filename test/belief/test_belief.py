"""The belief after `stream`, on a simulated wearer who reaches, squats and walks."""

from dataclasses import replace

import numpy as np
import pytest
from support.stored import sparse_pose
from support.takes import degrees_apart, demo, routine

from sparse_pose_ros.body.pose import stack_poses
from sparse_pose_ros.body.rotations import about_axis, heading_of, inverse
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.belief import CAMERA, HEADSET, drift_on_the_spot, scores, seen_from_a_room
from sparse_pose_ros.evaluation.benchmark import whole_take
from sparse_pose_ros.evaluation.wear import STRAPPED
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.samples import Keypoints, events_of
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.tracking import Level, Tracker


def take_of(motion, sensors=SIX_SENSORS):
    return whole_take(motion, Needs(sensors), STRAPPED, np.random.default_rng(3))


@pytest.fixture(scope="module")
def take():
    return take_of(routine(29))


def estimated(take, keypoints=(), spec="stream", **options):
    return estimate_poses(load_estimator(spec), take.frames, keypoints=keypoints, **options)


def scored(take, *arguments, **options):
    return scores([(estimated(take, *arguments, **options), take)])


def seen(take, joints=CAMERA, sigma=0.02, seed=0):
    return seen_from_a_room(take, joints, sigma, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def alone(take):
    return scored(take)


def test_feet_stand_and_the_body_shakes_less_at_no_cost(take, alone):
    plain = scored(take, spec="stream,belief=false")
    assert alone["slide"] < plain["slide"] / 2 and alone["jerk"] < 0.8 * plain["jerk"]
    assert alone["sip"] < plain["sip"] + 0.3
    assert alone["holds"] > 85 and "holds" not in plain


def test_offline_it_is_smoother_and_no_worse(take, alone):
    offline = scored(take, offline=True)
    assert offline["jerk"] < 0.7 * alone["jerk"] and offline["sip"] < alone["sip"]


@pytest.mark.parametrize("offline", [False, True])
def test_a_camera_in_any_frame_mends_the_limbs_and_narrows_the_regions(take, alone, offline):
    found = scored(take, seen(take), offline=offline)
    assert found["sip"] < alone["sip"] - 1 and found["wrist"] < 0.7 * alone["wrist"] and found["holds"] > 85


def test_the_rooms_heading_and_origin_change_nothing(take):
    keypoints = seen(take)[:150]
    moved = [Keypoints(each.time, each.positions @ about_axis(2, 2.5) + (30, -4, 1)) for each in keypoints]
    one, other = estimated(take, keypoints), estimated(take, moved)
    assert degrees_apart(one.rotations, other.rotations).max() < 0.1
    np.testing.assert_allclose(one.position, other.position, atol=0.005)


def test_late_positions_with_gaps_and_outliers_still_help(take, alone):
    rng = np.random.default_rng(1)

    def spoilt(positions):
        chance = rng.random((24, 1))
        return np.where(chance < 0.2, np.nan, positions + (chance > 0.93) * rng.normal(0, 1, (24, 3)))

    late = [Keypoints(each.time + 0.12, spoilt(each.positions)) for each in seen(take) if each.time % 5 < 4]
    assert scored(take, late)["wrist"] < 0.8 * alone["wrist"]


def test_positions_pin_the_place_and_heading_of_a_body_whose_sensors_drift(take):
    frames = take.frames
    drift = about_axis(2, np.radians(15) * frames.time / frames.time[-1])
    drifting = replace(take, frames=replace(frames, world_from_root=drift @ frames.world_from_root))
    true = estimated(take).world_from_root[-1]
    for keypoints, most, least in ((seen(take, HEADSET, 0.01), 6, 0), ((), 17, 13)):
        poses = estimated(drifting, keypoints)
        assert least <= abs(np.degrees(heading_of(poses.world_from_root[-1] @ inverse(true)))) < most
        if keypoints:
            apart = poses.position - take.positions[:, 0]
            assert np.linalg.norm(apart - apart[0], axis=1).max() < 0.2


def test_nothing_jumps_when_positions_come_go_or_move_to_another_frame(take, alone):
    first, second = seen(take, HEADSET, 0.01), seen(take, HEADSET, 0.01, seed=5)
    poses, without = estimated(take, first[60:240] + first[330:450] + second[450:]), estimated(take)
    assert np.abs(np.diff(poses.position - without.position, axis=0)).max() < 0.03
    assert degrees_apart(poses.rotations[1:], poses.rotations[:-1]).max() < 10
    spread = np.einsum("tii->t", poses.position_covariance[:, HEADSET[1]])
    prior = np.einsum("tii->t", without.position_covariance[:, HEADSET[1]])
    assert (spread / prior)[[470, -1]].max() < 0.7 < (spread / prior)[650]


def test_the_wearers_size_is_learned():
    size = BodySize(arm_span=1.68, shoulder_width=0.33, leg_length=0.87)
    own = take_of(replace(routine(29), joints=size.joints))
    learned, usual = estimated(own, seen(own)).joints, BodySize().joints

    def lengths(joints):
        at = dict(zip(JOINTS, joints, strict=True))
        return np.array(
            [at["left_wrist"][0], at["left_shoulder"][0], at["left_hip"][1] - at["left_ankle"][1]]
        )

    assert np.abs(lengths(usual) - lengths(size.joints)).min() > 0.02
    np.testing.assert_allclose(lengths(learned), lengths(size.joints), atol=0.015)


@pytest.mark.parametrize(
    ("spec", "change", "words"),
    [
        ("stream", lambda each: Keypoints(each.time, 1000 * each.positions), "they must be metres, z up"),
        (
            "stream",
            lambda each: Keypoints(each.time, each.positions[:, [0, 2, 1]]),
            "they must be metres, z up",
        ),
        ("stream", lambda each: Keypoints(each.time + 1e6, each.positions), "their times lie outside"),
        ("rigid", lambda each: each, "only with the option belief=true"),
    ],
)
def test_positions_that_cannot_be_used_are_named_once_and_move_nothing(spec, change, words, caplog):
    short = take_of(routine(4))
    poses = estimated(short, [change(each) for each in seen(short)], spec)
    assert caplog.text.count(words) == 1
    assert degrees_apart(poses.rotations, estimated(short, spec=spec).rotations).max() < 0.01


def test_it_runs_after_any_estimator():
    short = take_of(routine(8))
    plain, helped = (scored(short, seen(short), spec) for spec in ("rigid", "rigid,belief=true"))
    assert helped["wrist"] < plain["wrist"] / 2


def test_an_estimator_that_has_no_offline_mode_says_so(caplog):
    estimated(take_of(routine(1)), spec="rigid", offline=True)
    assert "Offline changes nothing for this estimator" in caplog.text


def test_a_file_and_the_tracker_use_keypoints_alike(tmp_path):
    recording = demo(8, keypoint_rate=30)
    write_recording(tmp_path / "take.csv", recording)
    sparse_pose("estimate", tmp_path / "take.csv", "--out", tmp_path / "poses.npz")
    tracker, stored = Tracker(), read_poses(tmp_path / "poses.npz")
    live = stack_poses([pose for event in events_of(recording) for pose in tracker.push(event)])
    assert stored.position_covariance.shape == (len(stored), 24, 3, 3) and tracker.health().level == Level.OK
    assert degrees_apart(live.rotations[-60:], stored.rotations[-60:]).mean() < 1
    without = Tracker()
    last = [pose for event in events_of(demo(8)) for pose in without.push(event)][-1]
    for poses in (live, stored):
        assert np.trace(poses.position_covariance[-1, 20]) < np.trace(last.position_covariance[20]) / 1.5


def test_the_set_ups_measurements_reach_the_poses_file(tmp_path):
    write_recording(tmp_path / "take.csv", demo(3))
    (tmp_path / "me.yaml").write_text("height: 1.7\narm_span: 1.6\nleg_length: 0.85\n")
    sparse_pose(
        "estimate", tmp_path / "take.csv", "--config", tmp_path / "me.yaml", "--out", tmp_path / "poses.npz"
    )
    poses = read_poses(tmp_path / "poses.npz")
    np.testing.assert_allclose(poses.joints, BodySize(1.7, 1.6, 0.85).joints, atol=1e-6)
    assert poses.position[-1, 2] == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("arm_span: 175", "arm_span is in metres"),
        ("positions: {left_wirst: {topic: a}}", "left_wrist"),
        ("positions: {head: {topic: a, offset: [0, 0, 10]}}", "in metres"),
        ("positions: {head: {topic: a, offset: [0, 0]}}", "offset"),
    ],
)
def test_a_bad_measurement_or_tracker_is_refused(text, words, tmp_path):
    (tmp_path / "me.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_setup(tmp_path / "me.yaml")


def test_drift_on_the_spot_is_lessened_and_named(caplog):
    arms = replace(routine(9), poses=routine(9).poses[150:], trans=routine(9).trans[150:])
    without, mended, cost = drift_on_the_spot(
        take_of(arms, tuple(SITES)).frames, minutes=3, most_degrees=12, draws=1
    )
    assert mended < 0.85 * without and cost < 2
    assert caplog.text.count("only part of that can be mended on the spot") == 1
