"""Trunks and legs: standing at work, squatting, sitting, short steps, and other proportions."""

import numpy as np

from sparse_pose_ros.body.ground import ANKLES
from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    PARENTS,
    PELVIS_HEIGHT,
    bone_offsets,
    joint_positions,
    leg_scale,
    rest_joints,
)
from sparse_pose_ros.body.standing import ARMS, OUTWARD, PART, STANDING, facing
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.training.recipes.stream.generated.curves import moves, sway, wander

_LEGS = np.isin(PART, ("hip", "knee", "ankle", "foot"))
_FEET = np.isin(PART, ("ankle", "foot"))
_HEAD = np.isin(PART, ("neck", "head"))
_UP_THE_SPINE = np.where(
    _LEGS, 0, [{"pelvis": 0, "spine1": 0.4, "spine2": 0.75}.get(part, 1) for part in PART]
)
"""(24,) the share of the spine's bend that each bone takes part in."""


def standing(time: Array, rng: np.random.Generator) -> Excerpt:
    """A body on one spot that shifts its weight, leans, turns and looks about. Its arms hang."""

    def turns(roll: float, pitch: float, yaw: float) -> Array:
        sigma = np.radians([roll, pitch, yaw])
        return wander(time, sigma * liveliness, rng.uniform(1, 3), rng) + sway(time, sigma / 20, rng)

    liveliness = rng.uniform(0.1, 1.3)
    pelvis, spine, head, legs = turns(2.5, 4, 8), turns(5, 8, 10), turns(5, 14, 22), turns(2, 1.5, 0)
    pelvis[:, 1] += np.radians(rng.normal(0, 4))
    rotvec = np.where(_LEGS[:, None], (legs + pelvis * (0, 0, 0.5))[:, None], pelvis[:, None])
    rotvec += _UP_THE_SPINE[:, None] * spine[:, None]
    rotvec[:, _HEAD] += head[:, None] * np.array([[0.5], [1]])
    rotvec[:, _FEET] = 0
    outward = OUTWARD * _LEGS
    rotvec[..., 0] += outward * ~_FEET * np.radians(rng.uniform(-1, 7))
    rotvec[..., 2] += outward * np.radians(rng.normal(7, 6))
    rotvec[..., 1] += ((PART == "knee") * 1.0 - (PART == "hip")) * np.radians(rng.uniform(-1, 6))
    upright = Excerpt(STANDING[None], np.array([[0, 0, PELVIS_HEIGHT]], "f4"), rest_joints().astype("f4"))
    return _on_the_same_feet(upright, matrix_from_rotvec(rotvec).astype(np.float32) @ STANDING)


def with_squats(excerpt: Excerpt, time: Array, rng: np.random.Generator) -> Excerpt:
    """The body squatting or sitting down, and getting up, if it stands on one spot; otherwise the excerpt as it is."""
    bones = excerpt.world_from_bone
    if np.ptp(excerpt.trans, axis=0).max() > 0.4 or bones[:, PART == "hip", 2, 1].min() < 0.8:
        return excerpt
    seated, count = rng.random() < 0.45, int(time[-1] / 2) + 1
    durations = rng.uniform(0.8, 2.4) * rng.uniform(0.8, 1.25, 2 * count)
    holds = rng.exponential(np.tile([8 if seated else 0.7, 1.0], count))
    starts = np.cumsum(durations + holds) - durations - holds + rng.uniform(0.2, 2)
    if seated and rng.random() < 0.25:
        starts -= starts[0] + durations[0]
    targets = np.zeros((2 * count + 1, 1))
    targets[1::2, 0] = rng.uniform(0.9 if seated else 0.4, 1, count)
    depth = moves(time, targets, starts[:, None], durations[:, None])

    thigh = rng.uniform(70, 95) if seated else rng.uniform(55, 105)
    shank = rng.uniform(-15, 20) if seated else rng.uniform(20, 42)
    lean = rng.uniform(-22, 10) if seated else rng.uniform(8, 42)
    pitch = lean + _UP_THE_SPINE * rng.uniform(-5, 25)
    pitch[_HEAD] *= rng.random()
    pitch[_LEGS], pitch[ARMS] = 0, rng.uniform(-90, 10) * (rng.random() < 0.6)
    pitch[PART == "hip"], pitch[PART == "knee"] = -thigh, shank
    angles = depth * pitch
    # On the way to and from a seat the trunk leans and the knees go forward, to keep the weight over the feet.
    halfway = 4 * depth * (1 - depth)
    angles += halfway * ~_LEGS * (rng.uniform(15, 40) if seated else rng.uniform(0, 5))
    angles += halfway * (PART == "knee") * (rng.uniform(5, 20) if seated else rng.uniform(0, 7))
    ahead = facing(bones[:, 0])[:, None]
    behind = np.ascontiguousarray(inverse(ahead))
    return _on_the_same_feet(excerpt, ahead @ about_axis(1, np.radians(angles, dtype="f4")) @ behind @ bones)


def with_short_steps(excerpt: Excerpt, stance: Array, rng: np.random.Generator) -> Excerpt:
    """A walk with smaller swings about `stance` and less ground covered, as indoors; anything else as it is."""
    bones, trans = excerpt.world_from_bone.copy(), excerpt.trans
    if np.ptp(trans[:, :2], axis=0).max() < 1 or np.ptp(trans[:, 2]) > 0.15 or bones[:, 0, 2, 1].min() < 0.85:
        return excerpt
    share = rng.uniform(0.35, 0.85)
    straight = facing(bones[:, 0])[:, None] @ stance[_LEGS]
    swing = rotvec_from_matrix(inverse(straight) @ bones[:, _LEGS])
    bones[:, _LEGS] = straight @ matrix_from_rotvec(swing * (share, 1, share))
    middle = trans.mean(axis=0)
    return Excerpt(bones, middle + (trans - middle) * np.float32(share), excerpt.joints)


def on_another_body(excerpt: Excerpt, rng: np.random.Generator) -> Excerpt:
    """Most of the corpus shares one skeleton. This moves it toward the default one, and resizes it."""
    size, share = np.exp(rng.normal(0, 0.05)), rng.random()
    offsets = bone_offsets(excerpt.joints)
    other = (1 - share) * offsets + share * bone_offsets(rest_joints()) * leg_scale(excerpt.joints)
    joints = np.where(_LEGS[:, None], offsets, other) * size  # Legs keep their shape, so feet stay planted.
    for joint, parent in enumerate(PARENTS[1:], start=1):
        joints[joint] += joints[parent]
    return Excerpt(excerpt.world_from_bone, excerpt.trans * np.float32(size), joints.astype(np.float32))


def _on_the_same_feet(excerpt: Excerpt, world_from_bone: Array) -> Excerpt:
    """The body with other rotations, moved so that the point between its ankles stays where it was."""
    before, after = (
        joint_positions(bones, excerpt.joints)[:, ANKLES].mean(axis=1)
        for bones in (excerpt.world_from_bone, world_from_bone)
    )
    return Excerpt(world_from_bone, excerpt.trans + before - after, excerpt.joints)
