"""A whole recording's poses as a robot's motion, by the same steps that the teleop node takes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.pose import LONGEST_GAP_S, Poses
from sparse_pose_ros.body.rotations import Array, make_continuous
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.model import Coupling
from sparse_pose_ros.robot.description.urdf import Description
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.angle_follower import AngleFollower
from sparse_pose_ros.robot.retargeting.follower import LONGEST_STEP_S, Follower
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.robot.wearer import Wearer

_MOST_SETTLING_STEPS, _STILL = 1500, 1e-3
_MOST_NAMED = 4


@dataclass(frozen=True)
class RobotMotion:
    """A robot at T instants."""

    description: Description
    time: Array
    positions: Array
    """(T, M) radians or metres, of the joints in `description.movable`."""
    base: tuple[Array, Array] | None
    """If it floats, the root link's positions (T, 3) and orientations (T, 4) as (w, x, y, z)."""
    held: Counter[tuple[str, str]]
    """For how many poses each limb or joint was held, and why."""
    report: list[str] = field(default_factory=list)
    """Lines that say how good it is."""


def follow(follower: Follower, poses: Poses) -> Iterator[Wearer]:
    """Step the follower through the poses, pausing at each. It has already arrived when the first one comes."""
    steps = np.diff(poses.time, prepend=poses.time[0]).tolist()
    for index, (dt, wearer) in enumerate(zip(steps, Wearer.of_poses(poses), strict=True)):
        follower.observe(wearer, continues=index > 0 and 0 < dt <= LONGEST_GAP_S)
        if index == 0:
            _settle(follower)
        elif dt > 0:
            follower.step(min(dt, LONGEST_GAP_S), hold=dt > LONGEST_GAP_S)
        if isinstance(follower, Retargeter) and follower.base and wearer.root:
            follower.base.settle(follower.posture, min(max(dt, 0.0), LONGEST_GAP_S))
        yield wearer


def _settle(follower: Follower) -> None:
    """Follow one pose from where the follower is, through the ramp, and come to rest."""
    follower.start(follower.command)
    follower.step(LONGEST_STEP_S)
    moving = 0
    for count in range(_MOST_SETTLING_STEPS):
        before = follower.command
        follower.step(LONGEST_STEP_S)
        moving = count if np.abs(follower.command - before).max() > _STILL else moving
        if count - moving > (30 if follower.ramping() else 1):
            break


class Retargeting:
    """One robot and one mapping. Making it raises InputError if they do not fit."""

    def __init__(self, description: Description, mapping: Mapping) -> None:
        self._description, self._coupling = description, Coupling(description)
        self.follower: Follower
        if mapping.joints:
            self.follower = AngleFollower(description.urdf, mapping, live=False)
            self._unmoved = np.clip(0.0, *self._coupling.ranges().T)
            self.summary = f"{len(mapping.joints)} joints of {description.name} follow the mapping's angles."
            return
        plan = make_plan(description, mapping)
        floats = plan.floats(mapping.base, by_default=True)
        self.follower = Retargeter(plan, mapping, floats, mapping.listed, live=False)
        self._unmoved, self.summary = plan.goal.rest, plan.summary()

    def run(self, poses: Poses) -> RobotMotion:
        """The robot's motion, with a progress bar on a terminal."""
        if not len(poses):
            raise InputError("There are no poses.")
        postures = np.tile(self._unmoved, (len(poses), 1))
        columns = [self._coupling.free.index(name) for name in self.follower.names]
        self.follower.start(self._unmoved[columns])
        places, slides, heights, held = [], [], [], Counter[tuple[str, str]]()
        for index, _ in enumerate(
            tqdm(follow(self.follower, poses), total=len(poses), unit="pose", disable=None)
        ):
            postures[index, columns] = self.follower.command
            held.update(self.follower.held().items())
            if isinstance(self.follower, Retargeter) and (root := self.follower.base):
                places.append((root.position, root.orientation))
                slides += root.slides
                heights.append(root.lowest)
        names = [joint.name for joint in self._coupling.joints]
        positions = self._coupling.movable(postures)[
            :, [names.index(name) for name in self._description.movable]
        ]
        base = (
            (np.array([each[0] for each in places]), np.array([each[1] for each in places]))
            if places
            else None
        )
        report = [
            f"slide: planted feet move at {100 * np.mean(slides):.1f} cm/s"
            if slides
            else "slide: no foot is planted",
            f"penetration: the lowest point is {100 * min(heights, default=0):.1f} cm above the floor",
        ] * bool(base)
        report += self._limits_reached(poses.time, postures[:, columns])
        holds = [f"{part} for {count} of {len(poses)} poses ({why})" for (part, why), count in held.items()]
        report.append(f"holds: {'; '.join(holds) or 'none'}")
        return RobotMotion(self._description, poses.time, positions, base, held, report)

    def _limits_reached(self, time: Array, commands: Array) -> list[str]:
        limits, names = self.follower.limits, self.follower.names
        speeds = (
            np.abs(np.diff(commands, axis=0, prepend=commands[:1]))
            / np.diff(time, prepend=-np.inf).clip(1e-9)[:, None]
        )
        reached = {
            "position": np.minimum(commands - limits.lower, limits.upper - commands) < _STILL,
            "velocity": speeds > 0.99 * limits.velocity,
        }
        lines = []
        for kind, rows in reached.items():
            shares = sorted(zip(rows.mean(axis=0), names, strict=True), reverse=True)[:_MOST_NAMED]
            named = ", ".join(f"{name} in {share:.0%}" for share, name in shares if share >= 0.005)
            lines.append(
                f"{kind} limits: {f'reached by {named} of the poses' if named else 'hardly reached, or never'}"
            )
        return lines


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
    if len(gaps := steps[steps > LONGEST_GAP_S]):
        report.append(
            f"gaps: {len(gaps)} in the poses, of {gaps.sum():.1f} s in all, are filled by interpolation"
        )
    return replace(
        motion, time=motion.time[0] + times, positions=between(motion.positions), base=base, report=report
    )
