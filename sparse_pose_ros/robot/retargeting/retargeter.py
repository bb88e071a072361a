"""Inverse kinematics over time: each step goes as far toward the wearer's pose as limits and inequalities allow."""

from collections import abc

import numpy as np

from sparse_pose_ros.body.rotations import Array, angle_between
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import Limit, Limits, Step
from sparse_pose_ros.robot.mapping import Mapping, SingleArm
from sparse_pose_ros.robot.retargeting.anatomy import ARMS, LEGS, TOOLS
from sparse_pose_ros.robot.retargeting.clearance import LEVER_M, Clearance
from sparse_pose_ros.robot.retargeting.floating_base import FloatingBase
from sparse_pose_ros.robot.retargeting.follower import Follower, Part, closing_share, ramp
from sparse_pose_ros.robot.retargeting.humanoid import Humanoid
from sparse_pose_ros.robot.retargeting.plan import Plan
from sparse_pose_ros.robot.retargeting.solver import Rows, solve
from sparse_pose_ros.robot.retargeting.tasks import Vectors, weighted
from sparse_pose_ros.robot.retargeting.unwinding import Detour, TurnLimit
from sparse_pose_ros.robot.wearer import LIMB_BONES, Wearer

_POSTURE, _DETOUR = 0.02, 3.0
"""The weight of each joint's lean toward the goal's posture, and toward the end of a detour."""
_DAMPING = 5e-4
"""What a step of any joint costs."""
_LEAST_GAIN, _MOST_GAIN, _ON_REVERSAL, _OTHERWISE = 0.1, 30.0, 4.0, 0.85
"""A step costs more by the limb's error times the joint's damping gain, which grows each time that the joint reverses.
A limb that cannot reach its target, against a link or at a singularity, would otherwise shake."""
_BRISK_RAD_PER_S = 1.0
"""rad/s of a limb's targets at which its joints' damping gain halves in each step."""


class Retargeter(Follower):
    """Follows by inverse kinematics. It commands the joints `names`, and of those it moves the limbs'.

    Offline, which is without `live`, a jump in the pose is followed without a ramp.
    """

    def __init__(
        self, plan: Plan, mapping: Mapping, legs: bool, names: list[str] | None = None, live: bool = True
    ) -> None:
        self.plan, self._live = plan, live
        robot, goal = plan.robot, plan.goal
        names = names or plan.joints(legs)
        limits, warnings = mapping.limits(robot.description.urdf, names)
        limbs = {
            limb: own
            for limb, joints in goal.joints.items()
            if (legs or limb not in LEGS) and (own := [name for name in joints if name in names])
        }
        if not limbs:
            raise InputError(
                f"None of the controllers' joints can follow. These can: {', '.join(plan.joints(legs))}."
            )
        self._commanded = [robot.names.index(name) for name in names]
        self._moved = [names.index(name) for own in limbs.values() for name in own]
        self._driven = [self._commanded[index] for index in self._moved]
        self._limb_of_joint = [index for index, own in enumerate(limbs.values()) for _ in own]
        self._acceleration = float(limits.acceleration[self._moved].min())

        self._vectors = Vectors(goal.tasks)
        # A task of a limb that is not driven belongs to one more limb, which is always held.
        self._limb_of_task, self._other_limb_of_task = (
            [[*limbs, limb].index(limb) for limb in own]
            for own in zip(*((task.limb, task.other_limb or task.limb) for task in goal.tasks), strict=True)
        )
        self._arms = [index for index, limb in enumerate(limbs) if limb in ARMS and limb in plan.anatomy]
        arms = [list(limbs)[index] for index in self._arms]
        self._arm_bones = [LIMB_BONES[arm][1:3] for arm in arms]
        self._turn_limit = TurnLimit(robot, [plan.anatomy[arm][1] for arm in arms])
        self.base = FloatingBase(plan) if legs and plan.has_legs else None
        self._detours = [
            Detour(
                robot,
                goal.rest,
                [robot.names.index(name) for name in own],
                {index: task for index, task in enumerate(goal.tasks) if task.limb == limb},
            )
            for limb, own in limbs.items()
            if limb in plan.anatomy and limb in ARMS + LEGS
        ]
        self.clearance = None
        if mapping.margin:
            self.clearance = Clearance(robot, self._driven, (robot.zero, goal.rest), mapping.margin)
        self.failures = 0
        """The steps for which no solution was found, and which braked instead."""
        self._posture = goal.rest.copy()

        # A joint also keeps the joints that mimic it within their ranges.
        ranges = robot.coupling.ranges()[self._commanded]
        limits = Limits([each.within(Limit(*span)) for each, span in zip(limits.each, ranges, strict=True)])
        parts = [Part(limb, limb, own, mapping.max_sigma) for limb, own in limbs.items()]
        super().__init__(names, limits, parts, mapping.ramp_time, goal.rest[self._commanded])
        self.warnings = warnings + _unused_settings(plan, mapping)

    @property
    def posture(self) -> Array:
        """All free joints of the robot."""
        self._posture[self._commanded] = self.command
        return self._posture

    def start(self, command: Array) -> None:
        super().start(command)
        self._damping_gain = np.full(len(self._driven), _LEAST_GAIN)
        for detour in self._detours:
            detour.stop()
        self._turn_limit.forget()
        self._first_posture = self.posture.copy()
        self.aims = self._first_vectors = np.zeros((len(self._limb_of_task), 3))
        """(K, 3) what the tasks' vectors were last sent toward."""

    def observe_robot(self, positions: abc.Mapping[str, float]) -> None:
        self._posture = np.array(list(map(positions.get, self.plan.robot.names, self._posture)))

    def hands(self, command: Array) -> dict[str, tuple[str, Array, Array]]:
        robot, posture = self.plan.robot, self.posture.copy()
        posture[self._commanded] = command
        robot.place(posture)
        root = robot.description.links[0].name
        return {
            arm: (root, robot.origins[link].copy(), robot.rotations[link].copy())
            for arm, link in self.plan.hands.items()
        }

    def _read(self, wearer: Wearer, continues: bool) -> tuple[Array, Array]:
        """A limb is as uncertain as its least certain joint. A head without a sensor is not followed."""
        if self.base and wearer.root:
            self.base.observe(wearer, continues)
        turns = angle_between(wearer.links, (self.wearer or wearer).links) * self._live
        sigma, turned = (
            np.array([values[LIMB_BONES[part.limb]].max() for part in self.parts])
            for values in (wearer.sigma, turns)
        )
        bare_head = wearer.sensing is not None and not wearer.sensing[LIMB_BONES["head"]].any()
        self.idle = np.array([bare_head and part.limb == "head" for part in self.parts])
        return sigma, turned

    def _solve(self, step: Step, starting: Array) -> Array:
        robot, moved, dt = self.plan.robot, self._moved, step.dt
        of_goal, damping = self._goal_tasks(starting, dt)
        robot.place(self.posture)
        workspace = self.plan.goal.workspace_constraints(robot, LEVER_M * self._acceleration, dt)
        inequalities = [Rows(each.matrix[:, self._driven], each.values) for each in workspace]
        if self.clearance is not None:
            inequalities.append(self.clearance.rows(self._acceleration, dt))
        tasks = Rows.joined([of_goal, self._posture_tasks(starting, dt)])
        lower, upper = step.lower[moved], step.upper[moved]
        assert self.wearer is not None
        if self._arms:
            turns = self._turn_limit.rows(
                self.wearer.links[self._arm_bones], self.progress[self._arms] == 1, dt
            )
            inequalities.append(Rows(turns.matrix[:, self._driven], turns.values))
        constraints = Rows.joined(inequalities) if inequalities else None
        if (
            self.base and self.wearer.root and not self.ramping()
        ):  # The root's position is three more unknowns.
            columns = [*self._driven, -3, -2, -1]
            feet, floor = (Rows(each.matrix[:, columns], each.values) for each in self.base.rows())
            tasks = Rows.joined([tasks.widened(3), feet])
            constraints = Rows.joined([constraints.widened(3), floor]) if constraints else floor
            lower, upper = np.append(lower, [-np.inf] * 3), np.append(upper, [np.inf] * 3)
            damping = np.append(damping, [_DAMPING] * 3)
        solution = solve(tasks, damping, lower, upper, constraints)

        displacement = step.braking.copy()
        if solution is None:
            self.failures += 1
            self.faults = {part.name: "inverse kinematics found no step" for part in self.parts}
        else:
            displacement[moved], self.faults = solution[: len(moved)], self._departures()
        reverses = (displacement * step.velocity)[moved] < 0
        self._damping_gain *= np.where(reverses, _ON_REVERSAL, _OTHERWISE)
        self._damping_gain = self._damping_gain.clip(_LEAST_GAIN, _MOST_GAIN)
        return displacement

    def _departures(self) -> dict[str, str]:
        """The limbs that move for a reason of their own, and not as the wearer does."""
        robot, causes = self.plan.robot, []
        for detour in self._detours:
            if detour.destination is not None:
                causes.append((detour.joints, "it is unwinding from a joint limit"))
        for a, b in self.clearance.too_close if self.clearance else ():
            between = np.flatnonzero((robot.carried[a] != robot.carried[b]) @ np.abs(robot.coupling.matrix))
            links = " and ".join(robot.description.links[link].name for link in (a, b))
            causes.append((between.tolist(), f"{links} are within the collision margin"))
        limb_of = dict(zip(self._driven, self._limb_of_joint, strict=True))
        return {self.parts[limb_of[j]].name: why for joints, why in causes for j in joints if j in limb_of}

    def _goal_tasks(self, starting_limbs: Array, dt: float) -> tuple[Rows, Array]:
        """Each vector keeps pace with its aim and closes in on it. Also gives each joint's damping."""
        vectors, wearer = self._vectors, self.wearer
        assert wearer is not None
        both = [self._limb_of_task, self._other_limb_of_task]
        progress = np.append(self.progress, 0.0)[both].min(axis=0)[:, None]
        starting = np.append(starting_limbs, True)[both].max(axis=0)[:, None]
        self.plan.robot.place(self.posture)
        present, jacobians = vectors.measure(self.plan.robot)
        targets, weights = self.plan.goal.targets(wearer, starting[:, 0], present)
        weights = weights * (progress[:, 0] > 0)

        first = self._first_vectors = np.where(starting, present, self._first_vectors)
        aims = vectors.moved(first, ramp(progress) * vectors.toward(first, targets))
        behind = vectors.toward(present, np.where(starting, present, self.aims))
        pace = vectors.toward(present, aims) - behind
        self.aims = aims
        errors = np.linalg.norm(behind, axis=1)
        ways = pace + behind * closing_share(errors, self._acceleration, dt)[:, None]
        for detour in self._detours:
            detour.update(self.posture, aims, weights, errors)
        self._damping_gain /= 1 + self._of_limb(weights * np.linalg.norm(pace, axis=1)) / (
            _BRISK_RAD_PER_S * dt
        )
        damping = _DAMPING + self._damping_gain * self._of_limb(weights * errors)
        return weighted(jacobians[:, :, self._driven], ways, weights), damping

    def _of_limb(self, values: Array) -> Array:
        """For each driven joint, the root of the summed squares of the `values` of its limb's tasks."""
        return np.sqrt(np.bincount(self._limb_of_task, np.square(values)))[self._limb_of_joint]

    def _posture_tasks(self, starting_limbs: Array, dt: float) -> Rows:
        starting = np.array(self._driven)[starting_limbs[self._limb_of_joint]]
        self._first_posture[starting] = self.posture[starting]
        first, position = self._first_posture[self._driven], self.posture[self._driven]
        preferred = self.plan.goal.posture(self._first_posture)[self._commanded]
        wanted = self.limits.nearest_turn(preferred, self._first_posture[self._commanded])[self._moved]
        way = first + ramp(self.progress[self._limb_of_joint]) * (wanted - first) - position
        weights = np.full(len(way), _POSTURE)
        for detour in self._detours:
            if detour.destination is not None:
                own = [self._driven.index(joint) for joint in detour.joints]
                way[own], weights[own] = detour.destination - position[own], _DETOUR
        return Rows(np.diag(weights), weights * way * closing_share(np.abs(way), self._acceleration, dt))


def _unused_settings(plan: Plan, mapping: Mapping) -> list[str]:
    unused = []
    humanoid = isinstance(plan.goal, Humanoid)
    if humanoid and mapping.arm != SingleArm():
        unused.append("'arm', with any workspace in it, has no effect: the robot is a humanoid")
    if TOOLS[0] in plan.anatomy and mapping.arm.hand != SingleArm().hand:
        unused.append("'arm.hand' has no effect: each arm follows the hand of its side")
    if not humanoid and (others := [limb for limb in mapping.limbs if limb not in plan.anatomy]):
        unused.append(f"'limbs' has no effect for {', '.join(others)}: the robot follows with its tools")
    for key in () if mapping.margin else ("collision_margin", "srdf"):
        if getattr(mapping, key):
            unused.append(f"'{key}' has no effect: 'avoid_collisions' is false")
    return unused
