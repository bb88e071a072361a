"""What the belief adds: smoothness, planted feet, the wrists' regions, measured positions and offline estimates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, inverse
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    DEFAULT_HEIGHT,
    JOINTS,
    global_from_local,
    joint_indices,
    joint_positions,
    leg_scale,
)
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.estimators.stream.both_ways import reversed_in_time
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, clip_rng, whole_take
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, SIP_JOINTS
from sparse_pose_ros.evaluation.sets import read_arm_work, read_walk, worn_on
from sparse_pose_ros.evaluation.wear import STRAPPED, Take, only_sensors, turn_headings
from sparse_pose_ros.sensing.frame import Frames, Needs, joined_frames
from sparse_pose_ros.sensing.samples import Keypoints
from sparse_pose_ros.sensing.sites import SIX_SENSORS

_WRISTS = joint_indices(["left_wrist", "right_wrist"])
HEADSET = [JOINTS.index("head"), *_WRISTS]
CAMERA = HEADSET + [
    i for i, name in enumerate(JOINTS) if name.endswith(("shoulder", "elbow", "hip", "knee", "ankle"))
]
_ARMS = [i for i, name in enumerate(JOINTS) if name.endswith(("shoulder", "elbow", "wrist"))]
_PLANTED_M_PER_S = 0.05
_LEAST_FRAMES = 400  # Of a take that is given positions.


def seen_from_a_room(
    take: Take, joints: Sequence[int], sigma: float, rng: np.random.Generator
) -> list[Keypoints]:
    """The true joints at every second frame, with noise of `sigma` metres an axis, at a random heading and origin."""
    positions = np.full(take.positions.shape, np.nan)
    positions[:, joints] = take.positions[:, joints] @ about_axis(2, rng.uniform(-np.pi, np.pi)) + rng.normal(
        0, 2, 3
    )
    positions += rng.normal(0, sigma, positions.shape)
    return [*map(Keypoints, take.frames.time[::2].tolist(), positions[::2])]


def scores(results: Iterable[tuple[Poses, Take]]) -> dict[str, float]:
    """Means over the frames of poses at 60 Hz, one for each frame of their take.

    The wrists are where the poses' own skeleton has them, against the truth turned by the estimated pelvis.
    """
    rows: dict[str, list[Array]] = {}
    for poses, take in results:
        assert poses.joints is not None and poses.position is not None
        bones = global_from_local(skeleton_rotations(poses))
        true = bones[:, :1] @ inverse(take.world_from_bone[:, :1]) @ take.world_from_bone
        points, true_points = joint_positions(bones, poses.joints), joint_positions(true, take.joints)
        error = (points - true_points)[:, _WRISTS]
        planted = _level_speed(take.positions[:, ANKLES]) < _PLANTED_M_PER_S
        found = {
            "sip": np.degrees(angle_between(bones[:, SIP_JOINTS], true[:, SIP_JOINTS])),
            "wrist": 100 * np.linalg.norm(error, axis=-1),
            "slide": 100 * _level_speed(points[:, ANKLES] + poses.position[:, None])[planted],
            "jerk": _jerk(points),
            "true jerk": _jerk(take.positions - take.positions[:, :1]),
        }
        if poses.position_covariance is not None:
            covariance = poses.position_covariance[:, _WRISTS]
            distance = (error * np.linalg.solve(covariance, error[..., None])[..., 0]).sum(axis=-1)
            found |= {
                "holds": 100 * (distance < CHI_SQUARED_90),
                "width": 1e4 * np.einsum("tjii->tj", covariance),
            }
        for name, values in found.items():
            rows.setdefault(name, []).append(values.ravel())
    means = {name: float(np.concatenate(values).mean()) for name, values in rows.items()}
    if "width" in means:
        means["width"] = float(np.sqrt(means["width"] / np.square(np.concatenate(rows["wrist"])).mean()))
    return means


def _level_speed(points: Array) -> Array:
    return np.linalg.norm((points[3:] - points[:-3])[..., :2], axis=-1) * 20


def _jerk(points: Array) -> Array:
    return np.linalg.norm(np.diff(points, 3, axis=0), axis=-1) * 60**3


def belief_figures(data: Path, split: str = "test") -> Iterator[str]:
    """With six sensors: simulated on both sets, and real, against the estimate from all of a recording's sensors."""
    for source in ("motion", "exercises"):
        clips = benchmark_clips(data / source / split)
        takes = [whole_take(clip, Needs(), STRAPPED, clip_rng(name)) for name, clip in clips.items()]
        yield from _compared(f"{source}/{split}", takes)
    real = {
        "the real walk": read_walk(data / "imu" / "walk_17_sensors"),
        "arm work": read_arm_work(data / "imu" / "arm_work"),
    }
    for name, recorded in real.items():
        yield from _compared(
            name, [_real_take(frames.part(slice(start, None))) for frames, start in recorded.takes]
        )
    without, mended, cost = drift_on_the_spot(real["arm work"].takes[-1][0])
    yield (
        f"10 minutes of arm work with drift: the arms are {without:.1f}° off without correction "
        f"and {mended:.1f}° with; without drift, correction moves them by {cost:.1f}°"
    )


def _compared(name: str, takes: list[Take]) -> Iterator[str]:
    plain, stream, rng = (
        load_estimator("stream,belief=false"),
        load_estimator("stream"),
        np.random.default_rng(0),
    )

    def row(
        estimator: Estimator,
        some: list[Take],
        seen: tuple[list[int], float] | None = None,
        offline: bool = False,
    ) -> str:
        results = []
        for take in some:
            keypoints = seen_from_a_room(take, *seen, rng) if seen else []
            poses = estimate_poses(
                estimator, take.frames, size=_size_of(take), keypoints=keypoints, offline=offline
            )
            results.append((poses, take))
        return ", ".join(f"{measure} {value:.3g}" for measure, value in scores(results).items())

    long = [take for take in takes if len(take.frames) > _LEAST_FRAMES]
    long = long[:: max(len(long) // 8, 1)]
    usual = [*map(_in_usual_proportions, takes)]
    yield f"{name}, {len(takes)} takes"
    yield f"  without the belief: {row(plain, usual)}"
    yield f"  with it: {row(stream, usual)}"
    yield f"  offline: {row(stream, usual, offline=True)}"
    for skeleton, some in (("usual", [*map(_in_usual_proportions, long)]), ("own", long)):
        yield f"{name}, {len(some)} takes of over 6 s, the wearers in their {skeleton} proportions"
        yield f"  no positions: {row(stream, some)}"
        yield f"  head and wrists at 1 cm: {row(stream, some, (HEADSET, 0.01))}"
        yield f"  13 points at 3 cm: {row(stream, some, (CAMERA, 0.03))}"


def _size_of(take: Take) -> BodySize:
    return BodySize(DEFAULT_HEIGHT * leg_scale(take.joints))


def _in_usual_proportions(take: Take) -> Take:
    """The same movement on the package's skeleton, with the ankles where they were."""
    joints = _size_of(take).joints
    positions = joint_positions(take.world_from_bone, joints)
    positions += (take.positions - positions)[:, ANKLES].mean(axis=1, keepdims=True)
    positions[:, ANKLES] = take.positions[:, ANKLES]
    return replace(take, positions=positions, joints=joints)


def _real_take(frames: Frames) -> Take:
    poses = estimate_poses(load_estimator("stream"), frames, offline=True)
    assert poses.joints is not None and poses.position is not None
    bones = global_from_local(skeleton_rotations(poses))
    positions = joint_positions(bones, poses.joints) + poses.position[:, None]
    return Take(only_sensors(frames, SIX_SENSORS), bones, positions, poses.joints)


def drift_on_the_spot(
    recorded: Frames, minutes: int = 10, most_degrees: float = 3, draws: int = 4
) -> list[float]:
    """The arms' mean error in degrees: with drift uncorrected, with drift corrected, and with correction but no drift.

    A take is played forward and backward in turn, and every sensor but the pelvis's drifts by up to so much a minute.
    """
    once = only_sensors(recorded, worn_on("pelvis sternum upper_arm forearm hand").sensors)
    count = minutes * 3600
    steady = joined_frames([once, reversed_in_time(once)] * (count // len(once) // 2 + 1)).part(slice(count))
    steady.time = np.arange(count) / 60

    def arms(rates: Array, correct: bool) -> Array:
        frames = replace(steady)
        turn_headings(frames, frames.time[:, None] * rates)
        poses = estimate_poses(load_estimator(f"stream,belief=false,correct_heading={correct}"), frames)
        return global_from_local(skeleton_rotations(poses))[:, _ARMS]

    rates = (
        np.radians(np.random.default_rng(0).uniform(-most_degrees, most_degrees, (draws, 8)))
        / 60
        * (np.arange(8) > 0)
    )
    true = arms(np.zeros(8), correct=False)
    return [
        float(np.degrees(np.mean([angle_between(arms(each, correct), true).mean() for each in some])))
        for some, correct in ((rates, False), (rates, True), (np.zeros((1, 8)), True))
    ]
