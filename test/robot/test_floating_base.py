"""A floating robot on the floor, judged by code that the solver does not share."""

from dataclasses import replace

import numpy as np
import pytest
from support.robots import judge_of, plan_of

from sparse_pose_ros.body.rotations import about_axis, matrix_from_quaternion
from sparse_pose_ros.evaluation.robot.judge import direction_errors, floor_scores, posed_bones, robot_bones
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.offline import follow
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses


def scores_of(name, poses):
    follower, postures, roots = Retargeter(plan_of(name), UNMAPPED, legs=True, live=False), [], []
    for _ in follow(follower, poses):
        postures.append(follower.posture.copy())
        roots.append(np.eye(4))
        roots[-1][:3] = np.column_stack(
            [matrix_from_quaternion(follower.base.orientation), follower.base.position]
        )
    positions, roots = plan_of(name).robot.coupling.movable(np.array(postures)), np.array(roots)
    thighs = direction_errors(robot_bones(judge_of(name), name, positions), posed_bones(poses))[:, 2:, 0]
    return floor_scores(judge_of(name), name, positions, roots, poses) | {
        "thighs": thighs,
        "path": roots[:, :2, 3],
    }


@pytest.mark.parametrize("name", ["g1", "talos"])
def test_through_a_squat_and_a_walk_planted_feet_stand_though_the_wearers_slide(name):
    poses = true_poses(demo_routine(), np.arange(14.0, 21.0, 1 / 60))
    poses.position[:, 0] += 0.05 * np.sin(4 * poses.time)
    scores = scores_of(name, poses)
    assert len(scores["slide"]) > 300 and scores["slide"].mean() < 0.05
    assert scores["tilt"].mean() < 3 and scores["hover"].mean() < 0.015 and scores["depth"].max() < 0.005
    assert (scores["thighs"] < 12).mean() > 0.95 and np.ptp(scores["path"], axis=0).max() > 0.3


def test_nothing_of_a_robot_that_falls_forward_goes_through_the_floor():
    poses = true_poses(demo_routine(), np.arange(6.0, 8.0, 1 / 60))
    falling = about_axis(1, np.linspace(0, 1.7, len(poses))) @ poses.world_from_root
    poses = replace(
        poses, world_from_root=falling, position=poses.position * (1, 1, 0), contacts=0 * poses.contacts
    )
    depth = scores_of("g1", poses)["depth"]
    assert (
        depth.max() < 0.005 and depth.min() > -0.02
    )  # The judge's foot ends short of the toes that are drawn.
