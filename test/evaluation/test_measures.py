import numpy as np
import pytest
from support.takes import routine

from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, local_from_global
from sparse_pose_ros.estimators import Needs
from sparse_pose_ros.evaluation import scenarios
from sparse_pose_ros.evaluation.benchmark import benchmark_takes
from sparse_pose_ros.evaluation.measures import compare


@pytest.fixture(scope="module")
def take():
    return benchmark_takes({"demo": routine()}, Needs(), "ideal")["demo"]


def perfect(take):
    rotations = local_from_global(take.world_from_bone.astype(float))[:, ESTIMATED]
    return Poses(take.frames.time, rotations, np.zeros_like(rotations) + 0.01 * np.eye(3))


def test_twist_counts_for_sip_but_not_for_direction(take):
    poses = perfect(take)
    index = ESTIMATED_JOINTS.index("left_hip")
    poses.rotations[:, index] = poses.rotations[:, index] @ about_axis(1, np.radians(20))
    summary = compare(poses, take).summary()
    assert summary["sip"] == pytest.approx(20 / 4, abs=0.01)
    assert summary["angle"] == pytest.approx(2 * 20 / 15, abs=0.01)
    assert summary["direction"] < 0.05


def test_honest_gaussian_errors_are_covered_90_percent_of_the_time(take):
    poses = perfect(take)
    poses.rotations = poses.rotations @ matrix_from_rotvec(
        np.random.default_rng(0).normal(0, 0.1, (len(poses), 15, 3))
    )
    assert compare(poses, take).summary()["coverage"] == pytest.approx(90, abs=1.5)


def test_a_delay_shows_as_lag(take):
    poses = perfect(take)
    poses.rotations[2:] = poses.rotations[:-2].copy()
    assert compare(poses, take).lag() == pytest.approx(2 / 60, rel=0.15)


def test_worn_sensors_have_the_stated_errors():
    clips = {f"clip {index}": routine(1) for index in range(150)}
    mounting, twist, noise = [], [], []
    for ideal, worn in zip(
        *(benchmark_takes(clips, Needs(), c).values() for c in ("ideal", "worn")), strict=True
    ):
        turn = inverse(ideal.frames.world_from_root[0]) @ worn.frames.world_from_root[0]
        mounting += [turn[2, 1], turn[0, 2], turn[1, 0]]
        forearm = inverse(ideal.world_from_bone[0, 18]) @ worn.world_from_bone[0, 18]
        twist.append(np.arctan2(forearm[2, 1], forearm[1, 1]))
        noise.append(worn.frames.acceleration[5:].std(axis=0))
    assert np.degrees(np.std(mounting)) == pytest.approx(3.5, rel=0.15)
    assert np.degrees(np.std(twist)) == pytest.approx(20, rel=0.15)
    assert np.mean(noise) == pytest.approx(0.5, rel=0.1)


def test_joined_clips_make_one_take_without_jumps(monkeypatch):
    monkeypatch.setattr(scenarios, "MINUTES", 0.5)
    take, rates = next(scenarios.drifting_takes(Needs(), {"demo": routine()}))
    assert len(take.frames) == 1798
    assert np.abs(np.diff(take.positions, axis=0)).max() < 0.1
    assert (rates[:2] == 0).all() and (np.abs(np.degrees(rates[2:]) * 60) <= 10).all()
