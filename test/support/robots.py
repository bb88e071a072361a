"""Real robots from example-robot-data, each read once, and a wearer in any pose."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.human_angles import human_state

from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.description.locations import NAMED_ROBOTS, example_robots, open_robot
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.wearer import Wearer


def robot_path(name):
    """The URDF of one of NAMED_ROBOTS, or of another robot by its file's stem. Skips the test without it."""
    pytest.importorskip("mujoco")
    if not (folder := example_robots()):
        pytest.skip("needs example-robot-data")
    return folder / NAMED_ROBOTS[name] if name in NAMED_ROBOTS else next(folder.rglob(f"{name}.urdf"))


@cache
def plan_of(name):
    path = robot_path(name)
    from sparse_pose_ros.robot.retargeting.plan import make_plan

    return make_plan(open_robot(str(path)), UNMAPPED)


@cache
def judge_of(name):
    pytest.importorskip("fcl")
    from sparse_pose_ros.evaluation.robot.judge import Judge

    robot, rest = plan_of(name).robot, plan_of(name).goal.rest
    names = [joint.name for joint in robot.coupling.joints]
    return Judge(robot.description.urdf, example_robots().parents[1], names, robot.coupling.movable(rest))


def wearer(sigmas=None, **angles):
    """Arms hang, but for the angles given in radians."""
    return Wearer.of_message(*human_state(angles, sigmas))


def drive(follower, wearers, hold=False):
    """(T, N) all free joints after each of the wearer's poses, at 60 Hz."""
    postures = []
    for each in wearers:
        follower.observe(each)
        follower.step(1 / 60, hold)
        postures.append(follower.posture.copy())
    return np.array(postures)


def made_up(data, name, poses, **keys):
    """One of the data's small robots, or a named one, after following `poses`: its plan, postures and motion."""
    pytest.importorskip("mujoco")
    from sparse_pose_ros.robot.offline import Retargeting

    description = open_robot(
        str(data / "robots" / f"{name}.urdf" if name not in NAMED_ROBOTS else robot_path(name))
    )
    retargeting = Retargeting(description, replace(UNMAPPED, **keys))
    motion = retargeting.run(
        read_poses(data / "robots" / f"{poses}.npz") if isinstance(poses, str) else poses
    )
    plan = retargeting.follower.plan
    return plan, motion.positions[:, [description.movable.index(name) for name in plan.robot.names]], motion
