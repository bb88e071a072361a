from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from support.takes import degrees_apart, demo

from sparse_pose_ros.body.pose import skeleton_rotations
from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, EXTRA_JOINTS, all_joints, global_from_local
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.plugin import Stream
from sparse_pose_ros.evaluation.benchmark import takes_of_all_sensors
from sparse_pose_ros.evaluation.sets import SETS, read_arm_work, worn_on
from sparse_pose_ros.evaluation.wear import lose_sensor, only_sensors, turn_headings
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.routine import demo_routine

REACHING = slice(270, 570)
SHOULDERS = [ESTIMATED_JOINTS.index(f"{side}_shoulder") for side in ("left", "right")]


@pytest.fixture(scope="module")
def stream():
    return Stream()


@pytest.fixture(scope="module")
def take():
    ((_, whole),) = takes_of_all_sensors({"demo": demo_routine()}, "ideal")
    return replace(whole, frames=whole.frames.part(REACHING), world_from_bone=whole.world_from_bone[REACHING])


def bones_of(poses):
    return global_from_local(skeleton_rotations(poses))


def spread(poses):
    """(T, 15) degrees."""
    return np.degrees(np.sqrt(np.einsum("njii->nj", poses.covariance)))


@pytest.mark.parametrize("name", SETS)
def test_bones_follow_their_sensors_in_the_world(stream, take, name):
    worn = SETS[name]
    poses = estimate_poses(stream, only_sensors(take.frames, worn.sensors, acceleration=worn.acceleration))
    joints = [SITES[sensor].joint for sensor in worn.sensors]
    errors = degrees_apart(bones_of(poses)[:, joints], take.world_from_bone[:, joints]).mean(axis=0)
    assert errors[0] < 0.1 and errors.mean() < 4 and errors.max() < 7


def test_any_set_gives_poses(stream, take):
    rng = np.random.default_rng(0)
    for _ in range(12):
        chosen = {
            rng.choice(["pelvis", "sternum"]),
            *rng.choice(list(SITES), rng.integers(2, 17), replace=False),
        }
        frames = only_sensors(take.frames.part(slice(20)), [sensor for sensor in SITES if sensor in chosen])
        assert len(estimate_poses(stream, frames)) == 20


@pytest.mark.parametrize(
    ("places", "expected"),
    [("pelvis forearm", ()), ("sternum hand", EXTRA_JOINTS[:2]), ("pelvis hand foot", EXTRA_JOINTS)],
)
def test_hands_and_feet_give_wrists_and_ankles_even_while_lost(stream, take, places, expected):
    frames = only_sensors(take.frames.part(slice(10)), worn_on(places).sensors)
    lose_sensor(frames, 1)
    lose_sensor(frames, 2)
    assert estimate_poses(stream, frames).extra_joints == expected


def test_frames_that_name_no_sensors_are_the_six(stream, take):
    frames = only_sensors(take.frames.part(slice(30)), SIX_SENSORS)
    unnamed = estimate_poses(stream, replace(frames, sensors=None))
    np.testing.assert_array_equal(unnamed.rotations, estimate_poses(stream, frames).rotations)


def test_a_lost_sensor_is_just_another_set(stream, take):
    frames = only_sensors(take.frames.part(slice(60)), SIX_SENSORS)
    five = estimate_poses(stream, only_sensors(frames, SETS["five: no head"].sensors))
    lose_sensor(frames, SIX_SENSORS.index("head"))
    assert degrees_apart(estimate_poses(stream, frames).rotations, five.rotations).max() < 0.01


def test_the_sternum_takes_over_from_the_pelvis_and_sensors_join_on_the_way(stream, take):
    sets = ["pelvis sternum forearm", "sternum forearm", "pelvis sternum upper_arm forearm"]
    stream.reset()
    for part, places in zip(np.array_split(np.arange(len(take.frames)), 3), sets, strict=True):
        frames = only_sensors(take.frames, worn_on(places).sensors)
        joints = [SITES[sensor].joint for sensor in frames.sensors]
        bones = np.array([bones_of(stream.step(frames[index])) for index in part])
        assert degrees_apart(bones[:, joints], take.world_from_bone[part][:, joints]).max() < 12
        assert degrees_apart(bones[:, 0], take.world_from_bone[part, 0]).mean() < 15


def test_less_knowledge_widens_the_covariance(stream, take):
    def of_shoulders(places, acceleration=True):
        frames = only_sensors(take.frames, worn_on(places).sensors, acceleration=acceleration)
        return spread(estimate_poses(stream, frames))[:, SHOULDERS].mean()

    spreads = [
        of_shoulders("pelvis sternum upper_arm forearm"),
        of_shoulders("pelvis sternum forearm"),
        of_shoulders("pelvis sternum forearm", acceleration=False),
        of_shoulders("pelvis sternum shank"),
    ]
    assert spreads == sorted(spreads)


def test_a_cold_start_widens_the_covariance(stream, take):
    frames = only_sensors(take.frames, SIX_SENSORS)
    warm = spread(estimate_poses(stream, frames))[:, SHOULDERS]
    starts = range(60, 300, 30)
    cold = [spread(estimate_poses(stream, frames.part(slice(at, at + 5))))[-1, SHOULDERS] for at in starts]
    assert np.mean(cold) > 1.15 * warm[np.add(starts, 4)].mean()


def test_a_wrong_or_doubted_calibration_widens_the_covariance(stream, take):
    frames = only_sensors(take.frames, SIX_SENSORS)
    turned, doubted = deepcopy(frames), replace(frames, doubted=np.ones(len(frames), dtype=bool))
    turn_headings(turned, np.array([0, 1.0, -2, 1.5, 2.5, -1]))
    sound, wrong, in_doubt = (spread(estimate_poses(stream, each)) for each in (frames, turned, doubted))
    assert wrong.mean() > 2 * sound.mean() and in_doubt.min() > 40


@pytest.mark.parametrize(("name", "most"), [("the six", 18), ("pelvis, forearms", 19.5)])
def test_upper_arms_follow_their_own_sensors_in_real_arm_work(stream, data, name, most):
    assert read_arm_work(data / "imu" / "arm_work").error(stream, SETS[name]) < most


def test_a_start_in_the_t_pose_keeps_the_arms_out(stream):
    poses = estimate_poses(stream, frames_of(demo(2.5), stream.needs, Setup()))
    upper_arms = [SITES[f"{side}_upper_arm"].joint for side in ("left", "right")]
    bones = global_from_local(all_joints(poses.rotations[60:]))
    assert degrees_apart(bones[:, upper_arms], np.eye(3)).mean() < 8
