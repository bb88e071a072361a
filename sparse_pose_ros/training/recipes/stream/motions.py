"""What the corpus has too little of: other bodies, squats, and bones as a real calibration defines them."""

import numpy as np

from sparse_pose_ros.body.ground import ANKLES
from sparse_pose_ros.body.rotations import Array, about_axis, inverse
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    bone_offsets,
    global_from_local,
    joint_positions,
    leg_scale,
    rest_joints,
    still_pose,
)
from sparse_pose_ros.evaluation.corpus import Excerpt

_PART = np.array([name.rpartition("_")[2] for name in JOINTS])
_LEGS = np.isin(_PART, ("hip", "knee", "ankle", "foot"))
ARMS = np.isin(_PART, ("shoulder", "elbow", "wrist", "hand"))
_STANDING = ROS_FROM_SMPL @ global_from_local(still_pose("n"))
_LIMB_AXES = {"hip": 1, "knee": 1, "shoulder": 0, "elbow": 0}
_LIMBS = [joint for joint, part in enumerate(_PART) if part in _LIMB_AXES]


def on_another_body(excerpt: Excerpt, rng: np.random.Generator) -> Excerpt:
    """Most of the corpus shares one skeleton. This moves it toward the default one, and resizes it."""
    size, share = np.exp(rng.normal(0, 0.05)), rng.random()
    offsets = bone_offsets(excerpt.joints)
    other = (1 - share) * offsets + share * bone_offsets(rest_joints()) * leg_scale(excerpt.joints)
    joints = np.where(_LEGS[:, None], offsets, other) * size  # Legs keep their shape, so feet stay planted.
    for joint, parent in enumerate(PARENTS[1:], start=1):
        joints[joint] += joints[parent]
    return Excerpt(excerpt.world_from_bone, excerpt.trans * np.float32(size), joints.astype(np.float32))


def with_squats(excerpt: Excerpt, rate: float, rng: np.random.Generator) -> Excerpt:
    """The body squatting or sitting down, and getting up, if it stands on one spot; otherwise the excerpt as it is."""
    bones = excerpt.world_from_bone
    if np.ptp(excerpt.trans, axis=0).max() > 0.4 or bones[:, _PART == "hip", 2, 1].min() < 0.8:
        return excerpt
    seated = rng.random() < 0.5
    knots, depths = [0.0, rng.uniform(0.2, 2)], [0.0, 0.0]
    while knots[-1] < len(bones) / rate:
        down, held, up, rest = (
            rng.uniform(0.6, 2.2),
            rng.exponential(1.0),
            rng.uniform(0.6, 2),
            rng.exponential(1.0),
        )
        knots += (knots[-1] + np.cumsum([down, held * (1 + 7 * seated), up, rest])).tolist()
        depths += [rng.uniform(0.85 if seated else 0.3, 1)] * 2 + [0.0] * 2
    window = np.hanning(round(0.6 * rate))
    depth = np.convolve(
        np.interp(np.arange(len(bones)) / rate, knots, depths), window / window.sum(), "same"
    )[: len(bones)]
    lean = rng.uniform(-15, 15) if seated else rng.uniform(5, 45)
    pitch = np.full(len(JOINTS), lean + rng.uniform(-5, 12))
    pitch[0], pitch[_LEGS], pitch[ARMS] = lean, 0, rng.uniform(-80, 10)
    pitch[_PART == "hip"], pitch[_PART == "knee"] = (
        -rng.uniform(60, 105),
        rng.uniform(-10, 20) if seated else rng.uniform(15, 40),
    )
    pitch[_PART == "head"] = lean * rng.random()
    facing = _facing(bones[:, 0])[:, None]
    bent = (facing @ about_axis(1, np.radians(depth[:, None] * pitch)) @ inverse(facing) @ bones).astype(
        np.float32
    )
    before, after = (joint_positions(each, excerpt.joints)[:, ANKLES].mean(axis=1) for each in (bones, bent))
    return Excerpt(bent, excerpt.trans + before - after, excerpt.joints)


def calibration_offsets(world_from_bone: Array) -> Array | None:
    """(24, 3, 3) bone_from_calibrated, had the wearer's most relaxed stance among these instants been the N-pose.

    People stand with elbows a little bent and arms a little out, and calibration takes that for straight.
    """
    upright = np.abs(world_from_bone[:, _LIMBS, 2, [_LIMB_AXES[part] for part in _PART[_LIMBS]]])
    hanging = (world_from_bone[:, _LIMBS] * _STANDING[_LIMBS])[:, :, 2].sum(axis=-1).min(axis=1) > 0
    score = (
        np.minimum(upright.min(axis=1), world_from_bone[:, [0, JOINTS.index("head")], 2, 1].min(axis=1))
        * hanging
    )
    if score.max() < np.cos(np.radians(24)):
        return None
    stance = world_from_bone[score.argmax()]
    offsets = inverse(stance) @ _facing(stance[0]) @ _STANDING
    return offsets.astype(np.float32)


def _facing(world_from_root: Array) -> Array:
    """The turn about the vertical that takes x to the way an upright pelvis faces."""
    return about_axis(2, np.arctan2(-world_from_root[..., 0, 0], world_from_root[..., 1, 0]))
