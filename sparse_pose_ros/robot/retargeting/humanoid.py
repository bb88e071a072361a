"""A humanoid follows the directions of the wearer's limbs, and the orientations of torso, head, hands and feet."""

import math
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, rotate
from sparse_pose_ros.body.skeleton import joint_indices
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.retargeting.anatomy import ARMS, LEGS, Anatomy, drivable, joint_name
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics, Point
from sparse_pose_ros.robot.retargeting.solver import Rows
from sparse_pose_ros.robot.retargeting.tasks import Task, along, find_postures
from sparse_pose_ros.robot.wearer import LIMB_BONES, Wearer

_X, _Y, _Z = np.eye(3)
_PELVIS, _MID_SPINE, _CHEST, _HEAD = joint_indices(("pelvis", "spine1", "spine3", "head"))
_PALMS = joint_indices(("left_hand", "right_hand"))
_ARM_M, _HEAD_M = 0.52, np.array([0.02, 0.0, 0.08])
"""The wearer's shoulder to wrist, and the head's joint to its middle."""
_REACH_M, _TO_HEAD = 0.07, 0.5
"""The error between the palms that counts as much as a radian, and the weight of that from the head."""
_NEAR_M, _FAR_M = np.array([0.1, 0.18, 0.18]), np.array([0.3, 0.32, 0.32])
"""The wearer's distances, between the palms and from the head to each, within which they count fully and at all."""
_MOST_LEVELLING_RAD = np.radians(75)
_TWIST, _END, _MEASURED_END = 0.15, 0.4, 0.6
"""The weights of a bone's twist, and of a hand or foot without a sensor and with one. A bone's direction has 1."""
_HALF_TRUSTED = 0.35
"""The standard deviation in radians at which an inferred bone's squared error counts half."""
_REST_ABDUCTION, _REST_ELBOW = np.radians([20.0, 75.0])
_SHORTEST_LOWER_BONE = 0.35
"""As a share of the upper one. A wrist that is nearer to the elbow gives no direction, so the hand does."""


class _Source(NamedTuple):
    """What a task follows: an `axis` of the wearer's `bone`, as seen from the bone `frame`."""

    bone: int
    axis: Array
    frame: int
    weight: float
    measured_weight: float


def limb_points(robot: Kinematics, links: list[int]) -> list[Point]:
    """The shoulder, elbow and wrist of an arm, or the hip, knee and ankle of a leg."""
    upper, lower = np.linalg.norm(np.diff(robot.origins[links[:3]], axis=0), axis=1)
    end = Point(links[2]) if lower > _SHORTEST_LOWER_BONE * upper else robot.centre(links[3])
    return [Point(links[0]), Point(links[1]), end]


class Humanoid:
    """The `Goal` of a robot with two arms. Its legs, torso and head stand upright when all joints are zero."""

    def __init__(self, robot: Kinematics, anatomy: Anatomy, root_from_body: Array) -> None:
        self._robot, self._root_from_body = robot, root_from_body
        self.tasks: list[Task] = []
        self._sources: list[_Source] = []
        self.joints = self._joints_by_limb(anatomy)
        # Without a waist, the robot's one body is a chest to its arms and a pelvis to its legs.
        self.root_bone = _PELVIS if "pelvis" not in anatomy else _MID_SPINE if "torso" in anatomy else _CHEST
        """The wearer's bone that the root link stands for."""
        self._chest_frame = self.root_bone if "torso" in self.joints else _CHEST
        self.rest = robot.zero
        self._feet: dict[int, slice] = {}
        for part, links in anatomy.items():
            robot.place(robot.zero)
            limb, bone = ("torso", _PELVIS) if part == "pelvis" else (part, LIMB_BONES[part][-1])
            if limb in self.joints and limb in ARMS + LEGS:
                self._add_limb(limb, links)
            elif limb in self.joints:
                self._add_orientation(limb, links[0], bone, np.eye(3), 1.0, 1.0)
        self._reaches = self._add_reaches(anatomy)
        self._bones, self._axes, self._frames, self._weights, self._measured_weights = map(
            np.array, zip(*self._sources, strict=True)
        )

    def targets(self, wearer: Wearer, starting: Array, present: Array) -> tuple[Array, Array]:
        frame_from_bone = inverse(wearer.links[self._frames]) @ wearer.links[self._bones]
        trust = 1 / np.hypot(1, wearer.bone_sigma[self._bones] / _HALF_TRUSTED)
        weights = np.where(wearer.measured[self._bones], self._measured_weights, self._weights * trust)
        targets = rotate(frame_from_bone, self._axes)
        if wearer.root:
            up = wearer.root.world_from_pelvis[2] @ wearer.links[self.root_bone]
            for side, tasks in self._feet.items():
                if (planted := wearer.root.planted[side]) and not wearer.measured[self._bones[tasks.start]]:
                    targets[tasks] = _levelled(targets[tasks], up, planted)
        if self._reaches:
            spans, nearness = self._reach_targets(wearer)
            targets, weights = np.vstack([targets, spans]), np.append(weights, nearness)
        return targets @ self._root_from_body.T, weights

    def posture(self, start: Array) -> Array:
        return self.rest

    def workspace_constraints(self, robot: Kinematics, deceleration: float, dt: float) -> list[Rows]:
        return []

    def _joints_by_limb(self, anatomy: Anatomy) -> dict[str, list[str]]:
        """A limb has the turning joints on the way to its end that are not on the way to another's."""
        robot = self._robot
        slides = {joint.name for joint in robot.coupling.joints if joint.kind == "prismatic"}
        paths = {limb: drivable(robot, links[-1]) for limb, links in anatomy.items()}
        joints: dict[str, list[str]] = {}
        for limb, path in paths.items():
            beyond = {"torso": LEGS, "pelvis": ARMS}.get(limb, paths)
            others = [paths[each] for each in paths if each != limb and each in beyond]
            names = [joint_name(robot, link) for link in path if not any(link in other for other in others)]
            if names := [name for name in names if name not in slides]:
                joints.setdefault("torso" if limb == "pelvis" else limb, []).extend(names)
        if not joints.keys() & set(ARMS):
            raise InputError("The robot's arms have no joints that turn.")
        return joints

    def _add_limb(self, limb: str, links: list[int]) -> None:
        """The robot's twists are matched to the wearer's in a posture that both can take."""
        root, middle, end = limb_points(self._robot, links)
        bones, upper, lower = LIMB_BONES[limb][-3:], np.eye(3), np.eye(3)
        directions = [Task(limb, root, middle), Task(limb, middle, end)]
        if limb in ARMS:
            upper = about_axis(0, _REST_ABDUCTION * (1 if limb == "left_arm" else -1))
            lower = upper @ about_axis(1, -_REST_ELBOW)
            self._rest_arm(limb, directions, -np.array([upper[:, 2], lower[:, 2]]) @ self._root_from_body.T)
        for task, bone in zip(directions, bones, strict=False):
            self._add(task, bone, -_Z, 1.0, 1.0)
        upper_link = self._robot.description.links[links[1]].parent
        self._add(self._axis_task(limb, upper_link, upper @ _Y), bones[0], _Y, _TWIST, _TWIST)
        self._add_orientation(limb, links[3], bones[2], lower, _END, _MEASURED_END)
        if limb in LEGS:
            self._feet[LEGS.index(limb)] = slice(len(self.tasks) - 3, len(self.tasks))

    def _add_reaches(self, anatomy: Anatomy) -> bool:
        """Tasks from palm to palm and from the head to each palm, since directions alone do not make them meet."""
        robot = self._robot
        if not (set(ARMS) <= self.joints.keys() and robot.hulls):
            return False
        robot.place(robot.zero)
        palms = []
        for arm in ARMS:
            shoulder, elbow, wrist = (robot.where(*point) for point in limb_points(robot, anatomy[arm]))
            palm = robot.centre(anatomy[arm][-1])
            if anatomy[arm][-1] == anatomy[arm][1]:  # A forearm without a wrist: its tip.
                palm = Point(palm.link, 1.8 * palm.offset)
            palms.append(palm)
        self._size = float(np.linalg.norm(elbow - shoulder) + np.linalg.norm(wrist - elbow)) / _ARM_M
        on_arms = {link for arm in ARMS for link in robot.below(anatomy[arm][0])}
        heights = [
            -np.inf if h.link in on_arms else robot.where(h.link, h.corners)[:, 2].max() for h in robot.hulls
        ]
        top = robot.hulls[int(np.argmax(heights))]
        crown = robot.where(top.link, top.corners)
        self._has_head = bool(crown[:, 2].max() > shoulder[2] + 0.25 * self._size)
        crown = crown[crown[:, 2] > crown[:, 2].max() - 0.05].mean(axis=0) - (0, 0, _HEAD_M[2] * self._size)
        head = Point(top.link, (crown - robot.origins[top.link]) @ robot.rotations[top.link])
        self.tasks += [Task(ARMS[0], palms[0], palms[1], _REACH_M, ARMS[1])]
        self.tasks += [Task(arm, head, palm, _REACH_M) for arm, palm in zip(ARMS, palms, strict=True)]
        return True

    def _reach_targets(self, wearer: Wearer) -> tuple[Array, Array]:
        left, right = wearer.positions[_PALMS]
        head = wearer.positions[_HEAD] + wearer.links[_HEAD] @ _HEAD_M
        spans = np.array([right - left, left - head, right - head])
        nearness = np.clip((_FAR_M - np.linalg.norm(spans, axis=1)) / (_FAR_M - _NEAR_M), 0, 1) ** 2
        spans = spans @ wearer.links[self._chest_frame] * (self._size / _REACH_M)
        return spans, nearness * (1.0, *[_TO_HEAD * self._has_head] * 2)

    def _rest_arm(self, limb: str, directions: list[Task], targets: Array) -> None:
        """Bring this arm of `rest`, and of the robot, to these directions with a straight wrist."""
        robot, elbow = self._robot, joint_name(self._robot, directions[0].end.link)
        names = self.joints[limb]
        inner = names[: names.index(elbow) + 1] if elbow in names else names
        preferred = np.where(np.isin(robot.names, inner), robot.span.mean(axis=0), self.rest)
        self.rest = min(
            find_postures(robot, directions, targets, inner, preferred), key=lambda each: each[0]
        )[1]
        robot.place(self.rest)

    def _add_orientation(
        self, limb: str, link: int, bone: int, body_from_bone: Array, *weights: float
    ) -> None:
        """Three axes together count a turn twice, so each has less weight."""
        for axis in (_X, _Y, _Z):
            task = self._axis_task(limb, link, body_from_bone @ axis)
            self._add(task, bone, axis, *(weight / np.sqrt(2) for weight in weights))

    def _axis_task(self, limb: str, link: int, in_body: Array) -> Task:
        """The axis of a link that now points along `in_body`."""
        return along(limb, link, self._robot.rotations[link].T @ self._root_from_body @ in_body)

    def _add(self, task: Task, bone: int, axis: Array, *weights: float) -> None:
        self.tasks.append(task)
        self._sources.append(
            _Source(bone, axis, self.root_bone if task.limb in LEGS else self._chest_frame, *weights)
        )


def _levelled(axes: Array, up: Array, share: float) -> Array:
    """A foot's three axes (3, 3), turned by this share of the way to standing flat. One that is upturned stays."""
    x, y, z = (axes @ up).tolist()
    sine = max(math.hypot(x, y), 1e-9)
    angle = math.atan2(sine, z)
    angle = share * min(angle, max(2 * _MOST_LEVELLING_RAD - angle, 0.0))
    x, y, s, v = (
        x / sine,
        y / sine,
        math.sin(angle),
        1 - math.cos(angle),
    )  # Rodrigues' formula, about (−y, x, 0).
    return (
        np.array(
            [[1 - v * x * x, -v * x * y, -s * x], [-v * x * y, 1 - v * y * y, -s * y], [s * x, s * y, 1 - v]]
        )
        @ axes
    )
