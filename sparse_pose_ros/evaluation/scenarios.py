"""Measures beyond the benchmark: a lost sensor, holding still, the body's position, drifting headings."""

from collections.abc import Iterable, Iterator
from copy import deepcopy

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    heading_of,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
)
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import (
    DEFAULT_HEIGHT,
    ESTIMATED,
    ESTIMATED_JOINTS,
    all_joints,
    global_from_local,
    leg_scale,
)
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_takes, clip_rng, measure
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, SIP_JOINTS, Errors, compare
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, lose_sensor, turn_headings, wear_sensors
from sparse_pose_ros.sensing.frame import Needs

MINUTES = 5
DRIFT = 10.0
"""Degrees a minute, at most."""
_LIMBS = {
    "head": ("neck", "head"),
    "left_forearm": ("left_shoulder", "left_elbow"),
    "right_forearm": ("right_shoulder", "right_elbow"),
    "left_shank": ("left_hip", "left_knee"),
    "right_shank": ("right_hip", "right_knee"),
}
_SWAY = np.radians(0.4)

Clips = dict[str, Motion]


def lost_sensors(estimator: Estimator, clips: Clips) -> Iterator[str]:
    """Each limb or head sensor missing throughout: what the other limbs lose, and the lost one's coverage.

    Every third clip is used.
    """
    takes = benchmark_takes(dict(list(clips.items())[::3]), estimator.needs, "worn")
    whole = Errors.joined(list(measure(estimator, takes).values())).angle.mean(axis=0)
    joints = {sensor: [ESTIMATED_JOINTS.index(joint) for joint in limb] for sensor, limb in _LIMBS.items()}
    for sensor, own in joints.items():
        without = deepcopy(takes)
        for take in without.values():
            lose_sensor(take.frames, estimator.needs.sensors.index(sensor))
        errors = Errors.joined(list(measure(estimator, without).values()))
        worse = errors.angle.mean(axis=0) - whole
        others = max(worse[limb].mean() for name, limb in joints.items() if name != sensor)
        coverage = (errors.mahalanobis[:, own] < CHI_SQUARED_90).mean()
        yield (
            f"{sensor} lost: worst other limb {others:+.1f}°, "
            f"own {worse[own].mean():+.1f}° with coverage {coverage:.0%}"
        )


def holding_still(estimator: Estimator, clips: Clips) -> Iterator[str]:
    """A clip up to its calmest sitting or standing moment, which is then held with a little sway."""
    rate = estimator.needs.rate
    for posture, (low, high) in {"sitting": (-0.45, 0.3), "standing": (-1.0, -0.96)}.items():
        moments = sorted(filter(None, (_calmest(name, clip, low, high) for name, clip in clips.items())))[:3]
        turned, moved = [], []
        for _, name, moment in moments:
            times = np.arange(-1, (moment + 60 * MINUTES) * rate) / rate
            excerpt = Excerpt.of(clips[name], moment - np.logaddexp(0, (moment - times) * 10) / 10)
            rng = clip_rng(name)
            waves = np.sin(times[:, None, None] * rng.uniform(0.5, 2, (24, 3)) + rng.uniform(0, 7, (24, 3)))
            excerpt.world_from_bone = excerpt.world_from_bone @ matrix_from_rotvec(waves * _SWAY).astype(
                np.float32
            )
            poses = estimate_poses(
                estimator, wear_sensors(excerpt, estimator.needs, CONDITIONS["worn"], rng).frames
            )
            assert poses.position is not None
            held = np.flatnonzero(poses.time > moment + 1)[:: round(rate)]
            bones = global_from_local(all_joints(poses.rotations[held]))[:, ESTIMATED]
            turned.append(np.degrees(angle_between(bones, bones[0])).mean(axis=1).max())
            moved.append(np.linalg.norm(poses.position[-1, :2] - poses.position[held[0], :2]) * 100 / MINUTES)
        if moments:
            yield (
                f"{posture} for {MINUTES} min, worst of {len(moments)}: "
                f"the pose moves {max(turned):.1f}°, the body {max(moved):.1f} cm/min"
            )


def body_position(estimator: Estimator, clips: Clips) -> Iterator[str]:
    """Where the body ends up after walks, and after pacing a room."""
    for kind, chosen in {"walks": walks(clips), "spells of pacing": pacing(clips)}.items():
        if chosen:
            distance, at_end, at_most = path_errors(estimator, chosen).sum(axis=0)
            yield (
                f"body position after {len(chosen)} {kind}, {distance:.0f} m in all: off by {at_end / distance:.1%} "
                f"of the distance at the end, and by {at_most / distance:.1%} at the worst moment"
            )


def walks(clips: Clips) -> Clips:
    """Those of 24 Hz or more in which the body covers 3 m at walking speed."""
    return {
        name: clip
        for name, clip in clips.items()
        if clip.rate >= 24 and max(3, 0.4 * clip.duration) < _distance(clip) < 2 * clip.duration
    }


def pacing(clips: Clips) -> Clips:
    """Those of 24 Hz or more in which an upright body covers 3 m at under 0.6 m/s, and turns by 180° or more."""

    def paces(clip: Motion) -> bool:
        pelvis = clip.at(clip.times(2.0))[0][:, 0]
        turned = np.ptp(np.unwrap(np.arctan2(pelvis[:, 1, 0], pelvis[:, 0, 0])))
        return bool(turned > np.pi and np.ptp(clip.trans[:, 2]) < 0.15)

    slow = (
        name for name, clip in clips.items() if clip.rate >= 24 and 3 < _distance(clip) < 0.6 * clip.duration
    )
    return {name: clips[name] for name in slow if paces(clips[name])}


def path_errors(estimator: Estimator, clips: Clips) -> Array:
    """(N, 3) metres for each clip: the distance covered, and the horizontal error at its end and at its largest."""
    rows = []
    for name, take in benchmark_takes(clips, estimator.needs, "worn").items():
        poses = estimate_poses(estimator, take.frames, size=BodySize(DEFAULT_HEIGHT * leg_scale(take.joints)))
        assert poses.position is not None
        apart = poses.position - take.positions[np.searchsorted(take.frames.time, poses.time - 1e-6), 0]
        errors = np.linalg.norm((apart - apart[0])[:, :2], axis=1)
        rows.append((_distance(clips[name]), errors[-1], errors.max()))
    return np.array(rows)


def heading_drift(estimator: Estimator, clips: Clips, uncorrected: Estimator | None = None) -> Iterator[str]:
    """SIP error over clips joined into long takes, each limb sensor drifting at its own steady rate."""
    results = []
    for take, rates in drifting_takes(estimator.needs, clips):
        drifted = deepcopy(take)
        turn_headings(drifted.frames, take.frames.time[:, None] * rates)
        plugins = [estimator, *([uncorrected] if uncorrected else [])]
        results.append(
            [[compare(estimate_poses(p, t.frames), t).sip.mean() for t in (take, drifted)] for p in plugins]
        )
    means = np.mean(results, axis=0)
    for label, (steady, drifting) in zip(("", " without correction"), means, strict=False):
        yield f"heading drift{label}, {len(results)} takes: SIP {steady:.2f}° with no drift, {drifting:.2f}° with"
    if uncorrected:
        removed = (means[1, 1] - means[0, 1]) / (means[1, 1] - means[1, 0])
        yield f"the correction removes {removed:.0%} of the added error"


def drifting_takes(needs: Needs, clips: Clips, count: int = 6) -> Iterator[tuple[Take, np.ndarray]]:
    """Seeded takes of MINUTES, and for each the sensors' drifts in rad/s."""
    limbs = np.array([sensor.startswith(("left", "right")) for sensor in needs.sensors])
    for seed in range(count):
        rng = np.random.default_rng(seed)
        order = (list(clips.values())[index] for index in rng.integers(len(clips), size=10_000))
        take = wear_sensors(
            _joined(order, needs.rate, round(60 * MINUTES * needs.rate)), needs, CONDITIONS["worn"], rng
        )
        yield take, np.radians(rng.uniform(-DRIFT, DRIFT, len(limbs))) / 60 * limbs


def _distance(clip: Motion) -> float:
    return float(np.linalg.norm(np.diff(clip.trans[:: round(clip.rate / 2), :2], axis=0), axis=1).sum())


def _calmest(name: str, clip: Motion, low: float, high: float) -> tuple[float, str, float] | None:
    """(speed, name, time) of the calmest upright moment with the knees `low` to `high` thighs above the hips."""
    times = clip.times(10.0)
    bones = clip.at(times)[0]
    rise = -bones[:, SIP_JOINTS[2:], 2, 1]
    fits = ((rise >= low) & (rise <= high)).all(axis=1) & (bones[:, 0, 2, 1] > 0.7) & (times > 1)
    speed = np.where(fits[1:], angle_between(bones[1:], bones[:-1]).max(axis=1), np.inf)
    return (float(speed.min()), name, float(times[1 + speed.argmin()])) if fits[1:].any() else None


def _joined(clips: Iterable[Motion], rate: float, instants: int) -> Excerpt:
    """Clips end to end on the first one's body, each turned and moved to fit, fading over a second."""
    fade = round(rate)
    share = (1 - np.cos(np.linspace(0, np.pi, fade, dtype=np.float32)))[:, None] / 2
    parts: list[Excerpt] = []
    for clip in (clip for clip in clips if clip.duration > 2.1):
        part = Excerpt.of(clip, clip.times(rate))
        if parts:
            last = parts[-1]
            turn = last.world_from_bone[-fade, 0] @ part.world_from_bone[0, 0].T
            yaw = about_axis(2, heading_of(turn))
            part.world_from_bone, part.trans = yaw @ part.world_from_bone, part.trans @ yaw.T
            part.trans[:, :2] += last.trans[-fade, :2] - part.trans[0, :2]
            old, new = (
                quaternion_from_matrix(bones)
                for bones in (last.world_from_bone[-fade:], part.world_from_bone[:fade])
            )
            new *= np.where((old * new).sum(axis=-1, keepdims=True) < 0, -1, 1)
            part.world_from_bone[:fade] = matrix_from_quaternion(old + share[..., None] * (new - old))
            part.trans[:fade] = last.trans[-fade:] + share * (part.trans[:fade] - last.trans[-fade:])
            last.world_from_bone, last.trans = last.world_from_bone[:-fade], last.trans[:-fade]
        parts.append(part)
        if sum(len(each.trans) for each in parts) >= instants:
            break
    bones, trans = (
        np.concatenate([getattr(part, name) for part in parts])[:instants]
        for name in ("world_from_bone", "trans")
    )
    return Excerpt(bones, trans, parts[0].joints)
