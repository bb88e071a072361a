"""Inverse kinematics over time: each step goes as far toward the wearer's pose as limits and clearances allow."""

import math
from collections import abc

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.driver import ramp
from sparse_pose_ros.robot.limits import Limit, nearest_turn, read_limits
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.anatomy import ARMS, LEGS
from sparse_pose_ros.robot.retargeting.clearance import LEVER, Clearance
from sparse_pose_ros.robot.retargeting.detours import Detour
from sparse_pose_ros.robot.retargeting.gate import Gate
from sparse_pose_ros.robot.retargeting.plan import Plan
from sparse_pose_ros.robot.retargeting.solver import Rows, solve, step_bounds, stoppable
from sparse_pose_ros.robot.retargeting.tasks import Vectors, weighted
from sparse_pose_ros.robot.wearer import JUMP, Wearer

_POSTURE, _DETOUR = 0.02, 3.0
"""The weight of each joint's lean toward the goal's posture, and toward the end of a detour."""
_DAMPING = 5e-4
"""What a step of any joint costs."""
_LEAST_CAUTION, _MOST_CAUTION, _ON_REVERSAL, _OTHERWISE = 0.1, 30.0, 4.0, 0.85
"""A step costs more by the limb's error times the joint's caution, which grows each time that the joint reverses.
A limb that cannot reach its target, against a link or at a singularity, would otherwise shake."""
_BRISK = 1.0
"""rad/s of a limb's targets at which its joints' caution halves in each step."""
_CATCHING_UP = 0.4
"""The share of the acceleration limit with which a task plans to brake as it closes in on its target."""
_SHORTEST_STEP = 1e-4
LONGEST_STEP = 0.05
"""Seconds. Over a longer step, links move too far from the straight lines along which clearances are kept."""


class Retargeter:
    """The `Driver` by inverse kinematics. It commands the joints `names`, and of those it moves the limbs'.

    Unless it is `live`, no robot can be startled, and a jump of the pose is followed as fast as the limits allow.
    """

    def __init__(
        self, plan: Plan, mapping: Mapping, legs: bool, names: list[str] | None = None, live: bool = True
    ) -> None:
        self.plan, self._mapping = plan, mapping
        robot, goal = plan.robot, plan.goal
        self.names = names or plan.joints(legs)
        self.limits = self._read_limits()
        limbs = {
            limb: own
            for limb, joints in goal.joints.items()
            if (legs or limb not in LEGS) and (own := [name for name in joints if name in self.names])
        }
        if not limbs:
            raise InputError(
                f"None of the controllers' joints can follow. These can: {', '.join(plan.joints(legs))}."
            )
        self._gate = Gate(list(limbs), mapping.max_sigma, mapping.ramp_time, JUMP if live else np.inf)
        self._driven = [robot.names.index(name) for own in limbs.values() for name in own]
        self._limb_of_joint = [index for index, own in enumerate(limbs.values()) for _ in own]
        self._own_limits = [self.limits[self.names.index(robot.names[column])] for column in self._driven]
        self._lower, self._upper, self._max_velocity = np.array(self._own_limits).T
        self._commanded = [robot.names.index(name) for name in self.names]

        self._vectors = Vectors(goal.tasks)
        # A task of a limb that is not driven belongs to one more limb, which is always held.
        self._limb_of_task = [[*limbs, task.limb].index(task.limb) for task in goal.tasks]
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
        if mapping.avoid_collisions:
            self.clearance = Clearance(robot, self._driven, (robot.zero, goal.rest), mapping.collision_margin)
        self.failures = 0
        """The steps for which no solution was found, and which braked instead."""
        self.posture = goal.rest.copy()
        """All free joints of the robot."""
        self.start(self.command)

    @property
    def command(self) -> Array:
        return self.posture[self._commanded]

    def start(self, command: Array) -> None:
        self.posture[self._commanded] = np.clip(command, *np.array(self.limits).T[:2])
        self._velocity = np.zeros(len(self._driven))
        self._caution = np.full(len(self._driven), _LEAST_CAUTION)
        self._gate.progress[:] = 0
        for detour in self._detours:
            detour.stop()
        self._first_posture = self.posture.copy()
        self.aims = self._first_vectors = np.zeros((len(self._limb_of_task), 3))
        """(K, 3) what the tasks' vectors were last sent toward."""

    def observe(self, wearer: Wearer, continues: bool = True) -> None:
        self._gate.observe(wearer, continues)

    def step(self, dt: float, hold: bool = False, measured: abc.Mapping[str, float] | None = None) -> None:
        if dt >= _SHORTEST_STEP:
            for _ in range(steps := math.ceil(dt / LONGEST_STEP)):
                self._short_step(dt / steps, hold, measured)

    def ramping(self) -> bool:
        return bool((self._gate.progress < 1)[~self._gate.idle].any())

    def held(self) -> dict[str, str]:
        return self._gate.held()

    def sigmas(self) -> dict[str, float]:
        return dict(zip(self._gate.limbs, self._gate.sigma.tolist(), strict=True))

    def _read_limits(self) -> list[Limit]:
        """A joint also keeps the joints that mimic it within their ranges."""
        robot = self.plan.robot
        limits, ranges = read_limits(robot.description.urdf, self.names), robot.coupling.ranges()
        narrowed = [ranges[robot.names.index(name)] for name in self.names]
        return [
            Limit(max(lower, low), min(upper, high), velocity).slowed_to(self._mapping.max_velocity)
            for (lower, upper, velocity), (low, high) in zip(limits, narrowed, strict=True)
        ]

    def _short_step(self, dt: float, hold: bool, measured: abc.Mapping[str, float] | None) -> None:
        starting = self._gate.progress == 0
        held = self._gate.advance(dt, hold)
        lower, upper = step_bounds(
            self._room(measured), self._velocity, self._max_velocity, self._mapping.acceleration, dt
        )
        braking = np.clip(self._braking(dt), lower, upper)
        step = braking
        if not held.all():
            fixed = held[self._limb_of_joint]
            solution = self._solve(
                starting, np.where(fixed, braking, lower), np.where(fixed, braking, upper), dt
            )
            self.failures += solution is None
            step = braking if solution is None else solution
        self._caution *= np.where(step * self._velocity < 0, _ON_REVERSAL, _OTHERWISE)
        self._velocity, self._caution = step / dt, self._caution.clip(_LEAST_CAUTION, _MOST_CAUTION)
        self.posture[self._driven] = np.clip(self.posture[self._driven] + step, self._lower, self._upper)

    def _room(self, measured: abc.Mapping[str, float] | None) -> tuple[Array, Array]:
        """How far down and up each driven joint may go. Joints that others command are put where they are."""
        lower, upper, position = self._lower, self._upper, self.posture[self._driven]
        if measured is not None:
            robot = np.array(list(map(measured.get, self.plan.robot.names, self.posture)))
            own = nearest_turn(robot[self._driven], position, self._own_limits)
            lower, upper = (
                np.maximum(lower, own - self._mapping.max_lag),
                np.minimum(upper, own + self._mapping.max_lag),
            )
            robot[self._commanded] = self.command
            self.posture = robot
        return position - lower, upper - position

    def _braking(self, dt: float) -> Array:
        """The step that slows all joints in proportion, so that the robot stops along the line it was on."""
        change = self._mapping.acceleration * dt
        return self._velocity * dt * (1 - change / max(np.abs(self._velocity).max(), change))

    def _solve(self, starting: Array, lower: Array, upper: Array, dt: float) -> Array | None:
        robot, acceleration = self.plan.robot, self._mapping.acceleration
        tasks, damping = self._task_wishes(starting, dt)
        robot.place(self.posture)
        fences = self.plan.goal.fences(robot, LEVER * acceleration, dt)
        clearances = [Rows(each.matrix[:, self._driven], each.values) for each in fences]
        if self.clearance is not None:
            clearances.append(self.clearance.rows(acceleration, dt))
        wishes = Rows.joined([tasks, self._posture_wishes(starting, dt)])
        return solve(wishes, damping, lower, upper, Rows.joined(clearances) if clearances else None)

    def _task_wishes(self, starting_limbs: Array, dt: float) -> tuple[Rows, Array]:
        """Each vector keeps pace with its aim and closes in on it. Also gives each joint's damping."""
        vectors, wearer = self._vectors, self._gate.wearer
        assert wearer is not None
        progress = np.append(self._gate.progress, 0.0)[self._limb_of_task, None]
        starting = np.append(starting_limbs, True)[self._limb_of_task, None]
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
        ways = pace + behind * self._closing_share(errors, dt)[:, None]
        for detour in self._detours:
            detour.update(self.posture, aims, weights, errors)
        self._caution /= 1 + self._of_limb(weights * np.linalg.norm(pace, axis=1)) / (_BRISK * dt)
        damping = _DAMPING + self._caution * self._of_limb(weights * errors)
        return weighted(jacobians[:, :, self._driven], ways, weights), damping

    def _of_limb(self, values: Array) -> Array:
        """For each driven joint, the root of the summed squares of the `values` of its limb's tasks."""
        return np.sqrt(np.bincount(self._limb_of_task, np.square(values)))[self._limb_of_joint]

    def _posture_wishes(self, starting_limbs: Array, dt: float) -> Rows:
        starting = np.array(self._driven)[starting_limbs[self._limb_of_joint]]
        self._first_posture[starting] = self.posture[starting]
        first, position = self._first_posture[self._driven], self.posture[self._driven]
        wanted = nearest_turn(
            self.plan.goal.posture(self._first_posture)[self._driven], first, self._own_limits
        )
        way = first + ramp(self._gate.progress[self._limb_of_joint]) * (wanted - first) - position
        weights = np.full(len(way), _POSTURE)
        for detour in self._detours:
            if detour.destination is not None:
                own = [self._driven.index(joint) for joint in detour.joints]
                way[own], weights[own] = detour.destination - position[own], _DETOUR
        return Rows(np.diag(weights), weights * way * self._closing_share(np.abs(way), dt))

    def _closing_share(self, errors: Array, dt: float) -> Array:
        """How much of each error to make up in this step, so as not to overshoot."""
        return stoppable(errors, _CATCHING_UP * self._mapping.acceleration, dt) / np.maximum(errors, 1e-12)
