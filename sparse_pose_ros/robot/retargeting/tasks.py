"""What a robot is asked to do: point some of its vectors where the wearer's point, and perhaps place a tool."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics, Point
from sparse_pose_ros.robot.retargeting.solver import Rows, solve
from sparse_pose_ros.robot.wearer import Wearer


class Task(NamedTuple):
    """The vector from one point of the robot to another."""

    limb: str
    """The wearer's limb that it follows."""
    start: Point
    end: Point
    length: float | None = None
    """Metres that count as much as one radian. With None, only the vector's direction matters."""
    other_limb: str | None = None
    """One that must follow too, for the task to count."""


class Goal(Protocol):
    """How one kind of robot follows the wearer, with K tasks."""

    tasks: list[Task]
    joints: dict[str, list[str]]
    """The joints that are driven, by the wearer's limb that they follow."""
    rest: Array
    """A natural posture."""

    def targets(self, wearer: Wearer, starting: Array, present: Array) -> tuple[Array, Array]:
        """Where the tasks' vectors (K, 3) should be, and their weights (K,).

        `starting` (K,) marks those that begin to follow with this pose, from their `present` values.
        """

    def posture(self, start: Array) -> Array:
        """The posture to lean toward where the tasks leave a choice, having begun at `start`."""

    def workspace_constraints(self, robot: Kinematics, deceleration: float, dt: float) -> list[Rows]:
        """Inequalities on the step of all free joints, besides those against collisions."""


def along(limb: str, link: int, axis: Array) -> Task:
    """The direction of an axis that is fixed in a link."""
    return Task(limb, Point(link), Point(link, axis))


class Vectors:
    """The tasks' vectors, measured together. Each is of unit length, or in units of its task's `length`."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        points = [point for task in tasks for point in (task.start, task.end)]
        self._links = np.array([point.link for point in points])
        self._offsets = np.array([point.offset for point in points])
        self._lengths = np.array([[task.length or 0.0] for task in tasks])
        self._directions = self._lengths == 0

    def measure(self, robot: Kinematics) -> tuple[Array, Array]:
        """The vectors (K, 3) and their derivative (K, 3, N) by the posture."""
        points = robot.where(self._links, self._offsets)
        jacobians = robot.jacobian(self._links, points)
        spans, change = points[1::2] - points[0::2], jacobians[1::2] - jacobians[0::2]
        lengths = np.where(self._directions, _norm(spans), self._lengths)
        vectors = spans / lengths
        lengthwise = (vectors * self._directions)[:, :, None] * (vectors[:, None] @ change)
        return vectors, (change - lengthwise) / lengths[:, :, None]

    def toward(self, vectors: Array, targets: Array) -> Array:
        """(K, 3) the way from each vector to its target. For a direction: tangent to it, and as long as the arc."""
        cosine = (vectors * targets).sum(axis=1, keepdims=True)
        tangent = targets - cosine * vectors
        sine = _norm(tangent)
        return np.where(self._directions, tangent * np.arctan2(sine, cosine) / sine, targets - vectors)

    def moved(self, vectors: Array, ways: Array) -> Array:
        """The inverse of `toward`: where the vectors are after going these ways."""
        arc = _norm(ways)
        return np.where(self._directions, np.cos(arc) * vectors + np.sin(arc) * ways / arc, vectors + ways)


def weighted(jacobians: Array, ways: Array, weights: Array) -> Rows:
    """The task that each vector goes its way."""
    matrix = (jacobians * weights[:, None, None]).reshape(-1, jacobians.shape[-1])
    return Rows(matrix, (ways * weights[:, None]).ravel())


def _norm(vectors: Array) -> Array:
    """(..., 1), and never quite zero."""
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True) + 1e-24)


_ITERATIONS, _LONGEST_STEP = 25, 0.5
_PULL, _DAMPING = 0.03, 0.01


def find_postures(
    robot: Kinematics,
    tasks: Sequence[Task],
    targets: Array,
    joints: Sequence[str],
    preferred: Array,
    starts: int = 8,
) -> Iterator[tuple[float, Array]]:
    """From several starts, a posture and its cost. Only `joints` leave `preferred`, and no further than need be."""
    vectors, columns = Vectors(tasks), [robot.names.index(name) for name in joints]
    lower, upper = robot.span[:, columns]
    rng = np.random.default_rng(0)
    for start in (preferred[columns], *rng.uniform(lower, upper, (starts - 1, len(columns)))):
        posture = preferred.copy()
        posture[columns] = np.clip(start, lower, upper)
        for _ in range(_ITERATIONS):
            cost, step = improve_posture(
                robot, vectors, targets, np.ones(len(tasks)), columns, posture, preferred
            )
            if np.abs(step).max() < 1e-3:
                break
            posture[columns] += step
        yield cost, posture


def improve_posture(
    robot: Kinematics,
    vectors: Vectors,
    targets: Array,
    weights: Array,
    joints: list[int],
    posture: Array,
    preferred: Array,
) -> tuple[float, Array]:
    """The cost of a posture, and the step of these joints that lowers it."""
    robot.place(posture)
    present, jacobians = vectors.measure(robot)
    tasks = Rows.joined(
        [
            weighted(jacobians[:, :, joints], vectors.toward(present, targets), weights),
            Rows(_PULL * np.eye(len(joints)), _PULL * (preferred - posture)[joints]),
        ]
    )
    lower, upper = np.clip(robot.span[:, joints] - posture[joints], -_LONGEST_STEP, _LONGEST_STEP)
    step = solve(tasks, _DAMPING, lower, upper)
    return float(tasks.values @ tasks.values), np.zeros(len(joints)) if step is None else step
