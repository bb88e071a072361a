"""Two arms on a table: each follows one hand as a single arm does."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.mapping import SingleArm
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.single_arm import ToolFollower
from sparse_pose_ros.robot.retargeting.solver import Rows
from sparse_pose_ros.robot.wearer import Wearer


class TwoArms:
    """The `Goal` for a left and a right tool. They share the mapping's `arm` settings."""

    def __init__(
        self, robot: Kinematics, tools: list[int], settings: SingleArm, root_from_body: Array
    ) -> None:
        heading = settings.heading + float(np.arctan2(root_from_body[1, 0], root_from_body[0, 0]))
        self.arms = [
            ToolFollower(robot, tools[0], replace(settings, hand="left", heading=heading), one_of_two=True),
            ToolFollower(robot, tools[1], replace(settings, hand="right", heading=heading), one_of_two=True),
        ]
        left, right = self.arms
        self.tasks, self.joints = left.tasks + right.tasks, left.joints | right.joints
        self.rest = np.where(np.isin(robot.names, left.joints["left_arm"]), left.rest, right.rest)

    def targets(self, wearer: Wearer, starting: Array, present: Array) -> tuple[Array, Array]:
        halves = zip(self.arms, np.split(starting, 2), np.split(present, 2), strict=True)
        targets, weights = zip(*(arm.targets(wearer, *own) for arm, *own in halves), strict=True)
        return np.vstack(targets), np.concatenate(weights)

    def posture(self, start: Array) -> Array:
        return start

    def fences(self, robot: Kinematics, deceleration: float, dt: float) -> list[Rows]:
        return [rows for arm in self.arms for rows in arm.fences(robot, deceleration, dt)]
