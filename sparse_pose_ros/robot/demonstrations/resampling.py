"""A robot's motion at an even rate."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import CONTINUITY_LIMIT
from sparse_pose_ros.body.rotations import Array, make_continuous
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.offline import RobotMotion

_MOST_ROWS = 5_000_000


def resample(motion: RobotMotion, rate: float) -> RobotMotion:
    """From its first instant on. Interpolation is linear, so no joint passes a position or velocity limit."""
    elapsed = motion.time - motion.time[0]
    steps = np.diff(elapsed)
    if (steps < 0).any():
        raise InputError(
            f"The poses cannot be resampled: their time runs back at pose {np.argmax(steps < 0) + 2}."
        )
    if (count := int(elapsed[-1] * rate + 1e-3) + 1) > _MOST_ROWS:
        raise InputError(
            f"The poses span {elapsed[-1]:.0f} s, which is over {_MOST_ROWS:,} rows at {rate:g} Hz."
        )
    times = np.arange(count) / rate

    def between(values: Array) -> Array:
        return np.column_stack([np.interp(times, elapsed, column) for column in values.T])

    base, report = None, list(motion.report)
    if motion.base:
        quaternions = between(make_continuous(motion.base[1]))
        base = between(motion.base[0]), quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    if len(gaps := steps[steps > CONTINUITY_LIMIT]):
        report.append(
            f"gaps: {len(gaps)} in the poses, of {gaps.sum():.1f} s in all, are filled by interpolation"
        )
    return replace(
        motion, time=motion.time[0] + times, positions=between(motion.positions), base=base, report=report
    )
