"""Arms on a table: each tool moves and turns as one of the wearer's hands has since following began."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import stoppable
from sparse_pose_ros.robot.mapping import SingleArm
from sparse_pose_ros.robot.retargeting.anatomy import drivable, find_chains, joint_name
from sparse_pose_ros.robot.retargeting.clearance import Clearance
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics, Point
from sparse_pose_ros.robot.retargeting.solver import Rows
from sparse_pose_ros.robot.retargeting.tasks import Task, along, find_postures
from sparse_pose_ros.robot.wearer import LIMB_BONES, Wearer

_HAND_RANGE_M = 1.4
"""Metres across which a person's hand roams. By default that is scaled to the arm's reach."""
_TURN = 0.05
"""The weight of each of the tool's axes. Its position, in units of the arm's reach, has 1."""
_STRETCH = 0.95
"""The share of its reach beyond which the tool is not sent, so that the elbow never locks."""
_ABOVE_TABLE = 0.02
_DOWN = np.array([0.0, 0.0, -1.0])


class ToolFollower:
    """The `Goal` of a robot with one arm. Each time that it begins to follow, it takes the hand up where it is."""

    def __init__(self, robot: Kinematics, tool: int, settings: SingleArm, one_of_two: bool = False) -> None:
        """An arm that is `one_of_two` may stand above the root link, and face another way than the wearer."""
        self._limb = f"{settings.hand}_arm"
        self._hand = LIMB_BONES[self._limb][-1]
        path = drivable(robot, tool)
        links = next((path[path.index(c[0]) :] for c in reversed(find_chains(robot)) if c[0] in path), path)
        if len(links) < 2:
            raise InputError(f"Fewer than two joints move the tool {robot.description.links[tool].name}.")
        self.joints = {self._limb: [joint_name(robot, link) for link in links]}
        robot.place(robot.zero)
        self.tool = Point(tool) if tool != links[-1] else robot.centre(tool)
        self._shoulder = robot.origins[links[0]] + _along_axis(robot, links[0], robot.origins[links[1]])
        self.reach = self._find_reach(robot)
        self.scale = settings.scale or self.reach / _HAND_RANGE_M
        self._root_from_wearer = about_axis(2, settings.heading)
        floor = _ABOVE_TABLE if self._shoulder[2] >= 0 else -np.inf
        ahead = self._root_from_wearer[:, 0]
        if one_of_two and robot.axis(links[0])[2] ** 2 > 0.9:
            floor = max(floor, robot.origins[robot.description.links[links[0]].parent, 2] + _ABOVE_TABLE)
            outward = (robot.where(*self.tool) - self._shoulder) * (1, 1, 0)
            ahead = outward / length if (length := np.linalg.norm(outward)) > 0.05 else ahead
        box = settings.workspace
        self.box = np.array([box.lower, box.upper] if box else [(-np.inf, -np.inf, floor), (np.inf,) * 3])
        """(2, 3) the workspace's lower and upper corner."""

        place = Task(self._limb, Point(0), self.tool, self.reach)
        self.tasks = [place, *(along(self._limb, tool, axis) for axis in np.eye(3))]
        self._moving = [hull for hull in robot.hulls if hull.link in robot.below(links[1])]
        self.rest = self._find_ready_posture(robot, links, ahead)
        self._began = np.zeros(3), np.eye(3), np.zeros((4, 3))

    def targets(self, wearer: Wearer, starting: Array, present: Array) -> tuple[Array, Array]:
        hand = self._root_from_wearer @ wearer.positions[self._hand]
        root_from_hand = self._root_from_wearer @ wearer.links[self._hand]
        if starting.any():
            self._began = hand, root_from_hand, present
        first_hand, first_turn, first = self._began
        start = first[0] * self.reach
        wanted = self._reachable(start + self.scale * (hand - first_hand), start)
        axes = first[1:] @ first_turn @ root_from_hand.T
        return np.vstack([wanted / self.reach, axes]), np.array([1.0, _TURN, _TURN, _TURN])

    def posture(self, start: Array) -> Array:
        return start

    def workspace_constraints(self, robot: Kinematics, deceleration: float, dt: float) -> list[Rows]:
        """The tool stays within the box, and every moving link above its floor."""
        tool = robot.where(*self.tool)
        links, points = [self.tool.link] * 6, [tool] * 6
        for hull in self._moving:
            links.append(hull.link)
            points.append(
                robot.where(hull.link, hull.corners[(hull.corners @ robot.rotations[hull.link, 2]).argmin()])
            )
        inward = np.vstack([np.eye(3), -np.eye(3), np.tile(-_DOWN, (len(self._moving), 1))])
        walls = np.concatenate([self.box[0], -self.box[1], np.full(len(self._moving), self.box[0, 2])])
        room = (inward * points).sum(axis=1) - walls
        matrix = np.einsum("pi,pin->pn", inward, robot.jacobian(np.array(links), np.array(points)))
        # What is outside may come in, and go no further out. A link that has to work below the floor may.
        kept = (
            np.isfinite(room)
            & (np.linalg.norm(matrix, axis=1) > 1e-3)
            & ((room > -0.01) | (np.arange(len(room)) < 6))
        )
        return [Rows(matrix[kept], -stoppable(room[kept], deceleration, dt))]

    def _reachable(self, point: Array, start: Array) -> Array:
        """A point near this one that is in the box and within reach, or no further out than `start` was."""
        lower, upper = np.minimum(self.box[0], start), np.maximum(self.box[1], start)
        outward = np.clip(point, lower, upper) - self._shoulder
        farthest = max(_STRETCH * self.reach, np.linalg.norm(start - self._shoulder))
        return np.clip(
            self._shoulder + outward * farthest / max(np.linalg.norm(outward), farthest), lower, upper
        )

    def _find_reach(self, robot: Kinematics) -> float:
        """The tool's greatest distance from the shoulder."""
        forward = Task(self._limb, Point(0, self._shoulder), self.tool, 1.0)
        bound = np.linalg.norm(
            np.diff(robot.origins[robot.description.path(self.tool.link)], axis=0), axis=1
        ).sum()
        beyond = np.array([[0.8, 0.0, 0.6]]) * (1.1 * bound + np.linalg.norm(self.tool.offset))
        reaches = []
        for _, posture in find_postures(robot, [forward], beyond, self.joints[self._limb], robot.zero):
            robot.place(posture)
            reaches.append(float(np.linalg.norm(robot.where(*self.tool) - self._shoulder)))
        return max(reaches)

    def _find_ready_posture(self, robot: Kinematics, links: list[int], ahead: Array) -> Array:
        """The tool points down, half the reach ahead. Of the ways to do that, one with the elbow up."""
        robot.place(robot.zero)
        axis = robot.axis(links[-1])
        outward = robot.where(*robot.centre(links[-1])) - robot.origins[links[-2]]
        pointing = robot.rotations[self.tool.link].T @ axis * (-1 if axis @ outward < 0 else 1)
        tasks = [self.tasks[0], along(self._limb, self.tool.link, pointing)]
        place = self._shoulder + self.reach * (0.5 * ahead - 0.15 * _DOWN)
        targets = np.array([np.clip(place, self.box[0] + 0.05, self.box[1] - 0.05) / self.reach, _DOWN])
        names = self.joints[self._limb]
        preferred = np.where(np.isin(robot.names, names), robot.span.mean(axis=0), robot.zero)
        found = list(find_postures(robot, tasks, targets, names, preferred, starts=40))
        clearance = Clearance(robot, [robot.names.index(name) for name in names], [p for _, p in found], 0.01)

        def awkwardness(candidate: tuple[float, Array]) -> float:
            robot.place(candidate[1])
            height = robot.origins[links, 2].mean() / self.reach
            return candidate[0] - 0.3 * height + (clearance.gap() < 0)

        return min(found, key=awkwardness)[1]


def _along_axis(robot: Kinematics, link: int, point: Array) -> Array:
    """The part of the way from a link's origin to `point` that runs along its joint's axis."""
    axis = robot.axis(link)
    return axis * (axis @ (point - robot.origins[link]))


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

    def workspace_constraints(self, robot: Kinematics, deceleration: float, dt: float) -> list[Rows]:
        return [rows for arm in self.arms for rows in arm.workspace_constraints(robot, deceleration, dt)]
