"""Finding a posture that fulfils some tasks, with all the time in the world and no regard for collisions."""

from collections.abc import Iterator, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.solver import Rows, solve
from sparse_pose_ros.robot.retargeting.tasks import Task, Vectors, weighted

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
    wishes = Rows.joined(
        [
            weighted(jacobians[:, :, joints], vectors.toward(present, targets), weights),
            Rows(_PULL * np.eye(len(joints)), _PULL * (preferred - posture)[joints]),
        ]
    )
    lower, upper = np.clip(robot.span[:, joints] - posture[joints], -_LONGEST_STEP, _LONGEST_STEP)
    step = solve(wishes, _DAMPING, lower, upper)
    return float(wishes.values @ wishes.values), np.zeros(len(joints)) if step is None else step
