"""Retargeting measured on poses that were estimated from the test sets, for `sparse-pose bench robot`."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.pose import Poses
from sparse_pose_ros.body.rotations import Array, matrix_from_quaternion
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, benchmark_takes
from sparse_pose_ros.evaluation.robot.judge import (
    LIMB_LINKS,
    TOOL_LINKS,
    Hands,
    Judge,
    direction_errors,
    floor_scores,
    lurches,
    posed_bones,
    robot_bones,
    wearer_bones,
)
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.robot.description.locations import example_robots, open_robot
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.offline import follow
from sparse_pose_ros.robot.retargeting.arms import ToolFollower
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.sensing.sites import SIX_SENSORS

SENSOR_SETS = {
    "six sensors": SIX_SENSORS,
    "with upper arms": (*SIX_SENSORS, "left_upper_arm", "right_upper_arm"),
}
_TEST_SETS = ("motion/test", "exercises/test")
_ROUNDING = 1e-6


class Trial:
    """One of the named robots with its judge, and what has been measured on it."""

    def __init__(self, name: str) -> None:
        self.name, description, folder = name, open_robot(name), example_robots()
        assert folder is not None
        plan = make_plan(description, UNMAPPED)
        self.retargeter, self._coupling = (
            Retargeter(plan, UNMAPPED, plan.has_legs, live=False),
            plan.robot.coupling,
        )
        self.names = [joint.name for joint in self._coupling.joints]
        self.rest, self._start = self._coupling.movable(plan.goal.rest), self.retargeter.command
        self.judge = Judge(description.urdf, folder.parents[1], self.names, self.rest)
        self.measured: dict[str, list[Array]] = defaultdict(list)

    def run(self, poses: Poses) -> Array:
        """Follow one clip, add to `measured`, and return the joints' positions (T, M)."""
        retargeter, rows, roots = self.retargeter, [], []
        retargeter.start(self._start)
        began = time.thread_time()
        for _ in follow(retargeter, poses):
            rows.append(
                (
                    time.thread_time() - began,
                    retargeter.posture.copy(),
                    retargeter.aims[0],
                    bool(retargeter.held()),
                )
            )
            if base := retargeter.base:
                roots.append(np.eye(4))
                roots[-1][:3] = np.column_stack([matrix_from_quaternion(base.orientation), base.position])
            began = time.thread_time()
        seconds, postures, aims, held = map(np.array, zip(*rows, strict=True))
        positions, measured = self._coupling.movable(postures), self.measured
        measured["seconds"].append(seconds[1:])  # The first pose includes going there.
        measured["held"].append(held)
        measured["colliding"].append(
            np.isin(range(len(poses)), [row for row, *_ in self.judge.collisions(positions)])
        )
        measured["beyond"].append(self._beyond_limits(positions, poses.time))
        if isinstance(goal := retargeter.plan.goal, ToolFollower):
            tool = self.judge.frames(positions, TOOL_LINKS[self.name])[:, :3, 3]
            measured["tool"].append(100 * np.linalg.norm(tool - aims * goal.reach, axis=1))
        else:
            bones = robot_bones(self.judge, self.name, positions)
            errors = direction_errors(bones, wanted := posed_bones(poses))
            scores = floor_scores(self.judge, self.name, positions, np.array(roots), poses)
            scores |= {"directions": errors, "lurch": lurches(self.judge, self.name, positions, poses)}
            scores["range"] = errors[:, 2:, 0][
                wanted[:, 2:, 0, 2] > -0.5
            ]  # Of thighs that are raised by over 60°.
            for name, values in scores.items():
                measured[name].append(values)
        return positions

    def report(self) -> str:
        """All that was measured since the last report."""
        all_ = {name: np.concatenate(values) for name, values in self.measured.items()}
        self.measured.clear()
        if "tool" in all_:
            tool = all_["tool"]
            error = f"tool {tool.mean():.1f} cm from its target, within 2 cm in {(tool < 2).mean():.1%}"
        else:
            errors = all_["directions"]
            error = (
                f"directions {errors.mean():.1f}° (arms {errors[:, :2].mean():.1f}°); "
                f"thighs within 12° in {(errors[:, 2:, 0] < 12).mean():.1%}, "
                f"raised ones {_mean(all_['range']):.1f}° off; "
                f"planted feet slide {100 * _mean(all_['slide']):.1f} cm/s, tilt {_mean(all_['tilt']):.1f}° "
                f"and hover {100 * _mean(all_['hover']):.1f} cm; "
                f"at most {100 * all_['depth'].max():.1f} cm below the floor; lurch {all_['lurch'].max(initial=0):.0f}°"
            )
        milliseconds = 1e3 * all_["seconds"]
        return (
            f"{error}; {all_['colliding'].mean():.2%} colliding; {all_['beyond'].sum()} beyond a limit; "
            f"{all_['held'].mean():.2%} holding; processor time {milliseconds.mean():.2f} ms, "
            f"p99 {np.percentile(milliseconds, 99):.2f} ms"
        )

    def _beyond_limits(self, positions: Array, times: Array) -> Array:
        """(T,) whether any joint breaks a limit of position, velocity or acceleration."""
        lower, upper, max_velocity = self.judge.limits().T
        steps = np.diff(times)[:, None]
        velocity = np.diff(positions, axis=0) / steps
        excess = np.maximum(lower - positions, positions - upper)
        excess[1:] = np.maximum(
            excess[1:], np.abs(velocity) - np.minimum(max_velocity, UNMAPPED.max_velocity)
        )
        excess[2:] = np.maximum(
            excess[2:], np.abs(np.diff(velocity, axis=0)) / steps[1:] - UNMAPPED.acceleration
        )
        return (excess > _ROUNDING).any(axis=1)


def retargeting(spec: str, data: Path, robots: list[str], minutes: float | None) -> Iterator[str]:
    """Lines of results. With `minutes`, about that much of each test set is used, in evenly spread clips."""
    estimator, trials = load_estimator(spec), [Trial(name) for name in robots]
    for test_set in _TEST_SETS:
        clips = _spread(benchmark_clips(data / test_set), minutes)
        yield f"{test_set}: {len(clips)} clips, {sum(clip.duration for clip in clips.values()) / 60:.1f} minutes"
        for label, sensors in SENSOR_SETS.items():
            if not set(sensors) <= set(estimator.needs.usable):
                yield f"  {label}: {spec} cannot use these sensors"
                continue
            takes = benchmark_takes(clips, estimator.needs.wearing(estimator.needs.choose(sensors)), "worn")
            estimates = [(estimate_poses(estimator, take.frames), take) for take in takes.values()]
            for trial in trials if sensors == SIX_SENSORS else trials[:1]:
                yield f"  {trial.name}, {label}: {_score(trial, estimates)}"


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else np.nan


def _score(trial: Trial, estimates: list[tuple[Poses, Take]]) -> str:
    hands = []
    for poses, take in tqdm(estimates, unit="clip", leave=False, disable=None):
        positions = trial.run(poses)
        if trial.name in LIMB_LINKS:
            bones = robot_bones(trial.judge, trial.name, positions)
            hands.append(Hands.of(bones, poses.time, wearer_bones(take.world_from_bone), take.frames.time))
    whole_way = (
        f"; from the true motion: {Hands(*map(np.concatenate, zip(*hands, strict=True)))}" if hands else ""
    )
    return trial.report() + whole_way


def _spread(clips: dict[str, Motion], minutes: float | None) -> dict[str, Motion]:
    share = 1.0 if minutes is None else min(60 * minutes / sum(clip.duration for clip in clips.values()), 1.0)
    count, names = max(round(share * len(clips)), 1), list(clips)
    return {
        name: clips[name]
        for name in (names[(2 * index + 1) * len(names) // (2 * count)] for index in range(count))
    }
