import subprocess
import sys
from copy import deepcopy

import numpy as np
import pytest
from support.takes import EXAMPLES, degrees_apart, routine

from sparse_pose_ros.body.rotations import about_axis, inverse
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    DEFAULT_HEIGHT,
    ESTIMATED_JOINTS,
    all_joints,
    global_from_local,
    joint_positions,
    leg_scale,
    other_side,
)
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, benchmark_takes, measure
from sparse_pose_ros.evaluation.corpus import Excerpt, read_clips
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.reference_sensors import direction_errors
from sparse_pose_ros.evaluation.scenarios import drifting_takes, pacing, path_errors
from sparse_pose_ros.evaluation.wear import CONDITIONS, lose_sensor, turn_headings, wear_sensors
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sources.simulation.routine import demo_routine

NEEDS = Stream.needs


@pytest.fixture(scope="module")
def take():
    return benchmark_takes({"demo": demo_routine()}, NEEDS, "ideal")["demo"]


@pytest.fixture(scope="module")
def poses(take):
    return estimate_poses(Stream(), take.frames)


def test_it_follows_the_demo_which_it_never_trained_on(take, poses):
    assert compare(poses, take).summary()["sip"] < 13


def test_it_is_causal(take, poses):
    np.testing.assert_array_equal(
        estimate_poses(Stream(), take.frames.part(slice(400))).rotations, poses.rotations[:400]
    )


def test_a_mirrored_movement_gives_the_mirrored_pose_and_covariance():
    excerpt = Excerpt.of(routine(), routine().times(60))
    plain, mirrored = (
        estimate_poses(
            Stream(), wear_sensors(each, NEEDS, CONDITIONS["ideal"], np.random.default_rng(0)).frames
        )
        for each in (excerpt, excerpt.mirrored())
    )
    swap = [ESTIMATED_JOINTS.index(other_side(joint)) for joint in ESTIMATED_JOINTS]
    flip = np.outer([-1, 1, 1], [-1, 1, 1])
    assert degrees_apart(mirrored.rotations[:, swap] * flip, plain.rotations).max() < 0.05
    np.testing.assert_allclose(mirrored.covariance[:, swap] * flip, plain.covariance, atol=1e-3)


def test_turning_the_world_turns_the_path_and_leaves_the_joints(take, poses):
    frames = deepcopy(take.frames.part(slice(-600, None)))
    expected = estimate_poses(Stream(), frames)
    turn = about_axis(2, 2.0)
    frames.world_from_root = turn @ frames.world_from_root
    found = estimate_poses(Stream(), frames)
    assert degrees_apart(found.rotations, expected.rotations).max() < 0.05
    np.testing.assert_allclose(found.position, expected.position @ inverse(turn), atol=0.01)


@pytest.mark.parametrize(
    ("sensor", "joint"), [("left_forearm", "left_shoulder"), ("right_shank", "right_knee")]
)
def test_a_lost_sensor_raises_its_limbs_uncertainty(take, poses, sensor, joint):
    frames = deepcopy(take.frames)
    lose_sensor(frames, NEEDS.sensors.index(sensor))
    index = ESTIMATED_JOINTS.index(joint)
    lost, whole = (
        np.einsum("nii->", p.covariance[:, index]) for p in (estimate_poses(Stream(), frames), poses)
    )
    assert lost > 1.5 * whole


def test_the_pelvis_sinks_in_the_squat_with_the_feet_on_the_floor_and_travels_in_the_walk(take, poses):
    true = take.positions[:, 0] - take.positions[0, 0] * (1, 1, 0)
    lowest = true[:, 2].argmin()
    sunk = poses.position[0, 2] - poses.position[lowest, 2]
    assert sunk == pytest.approx(true[0, 2] - true[lowest, 2], abs=0.07)
    bones = global_from_local(all_joints(poses.rotations[lowest], poses.world_from_root[lowest]))
    ankles = joint_positions(bones, poses.joints)[ANKLES] + poses.position[lowest]
    assert ankles[:, 2] == pytest.approx(0.08, abs=0.03)
    assert np.linalg.norm(true[:, :2], axis=1).max() > 1.5
    assert np.linalg.norm(poses.position - true, axis=1).max() < 0.6


def test_the_pelvis_sinks_as_far_as_that_of_people_who_squat_or_sit_down(data):
    clips = {
        name: clip
        for name, clip in read_clips(data / "motion" / "val").items()
        if clip.duration < 40 and clip.trans[0, 2] > max(0.8, clip.trans[:, 2].min() + 0.25)
    }
    shares = []
    for take in benchmark_takes(clips, NEEDS, "worn").values():
        true = take.positions[:, 0, 2]
        found = estimate_poses(
            Stream(), take.frames, size=BodySize(DEFAULT_HEIGHT * leg_scale(take.joints))
        ).position[:, 2]
        shares.append((found[0] - found[true.argmin()]) / (true[0] - true.min()))
    assert len(shares) >= 10 and np.percentile(shares, [25, 75]) == pytest.approx(1, abs=0.15)


def test_the_body_stays_near_its_path_when_pacing_a_room(data):
    clips = dict(list(pacing(read_clips(data / "motion" / "test")).items())[::4])
    distance, _, worst = path_errors(Stream(), clips).sum(axis=0)
    assert distance > 20 and worst < 0.08 * distance


def test_drifting_headings_are_mostly_corrected(data):
    take = next(drifting_takes(NEEDS, benchmark_clips(data / "motion" / "val")))[0]
    take.frames = take.frames.part(slice(9000))

    def error(correct):
        return compare(estimate_poses(Stream(correct_heading=correct), take.frames), take).sip[4500:].mean()

    steady = error(False)
    turn_headings(take.frames, np.outer(take.frames.time / 60, np.radians([0, 0, 10, -10, 10, -10])))
    assert error(True) - steady < (error(False) - steady) / 2


def test_walking_in_circles_is_not_taken_for_drift():
    frames = next(drifting_takes(NEEDS, {"demo": demo_routine()}))[0].frames.part(slice(7200))
    corrected, plain = (estimate_poses(Stream(correct_heading=on), frames).rotations for on in (True, False))
    assert degrees_apart(corrected, plain)[-1800:].mean() < 1.5


def test_a_held_squat_stays_as_it_is(take):
    lowest = take.positions[:, 0, 2].argmin()
    frames = take.frames.part(np.minimum(np.arange(lowest + 3600), lowest))
    frames.time, frames.acceleration[lowest:] = (
        np.arange(len(frames)) / 60,
        np.random.default_rng(0).normal(0, 0.1, (3600, 6, 3)),
    )
    poses = estimate_poses(Stream(), frames)
    assert degrees_apart(poses.rotations[-1], poses.rotations[lowest + 180]).max() < 3
    assert np.linalg.norm(poses.position[-1] - poses.position[lowest + 180]) < 0.02


def test_it_runs_without_torch():
    code = "import sys; from sparse_pose_ros.estimators import load_estimator; load_estimator('stream')"
    subprocess.run(
        [sys.executable, "-c", f"{code}; assert not {{'torch', 'onnx'}} & set(sys.modules)"], check=True
    )


def test_the_shipped_weights_hold_their_figures_on_the_benchmark(data):
    takes = benchmark_takes(benchmark_clips(data / "motion" / "test"), NEEDS, "worn")
    errors = Errors.joined(list(measure(Stream(), takes).values()))
    summary = errors.summary()
    assert summary["sip"] < 11.5 and summary["position"] < 6.8
    assert summary["jerk"] < 1.5 * summary["true_jerk"] and errors.lag() < 1 / 60
    assert 85 < summary["coverage"] < 95


def test_upper_arms_and_thighs_follow_their_own_sensors_on_the_real_walk(data):
    setup = read_setup(EXAMPLES / "walk_17_sensors_with_references.yaml")
    recording = read_recording(data / "imu" / "walk_17_sensors", setup)
    assert direction_errors(Stream(), recording, setup).mean() < 8.0
