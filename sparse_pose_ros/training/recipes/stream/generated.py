"""Motion that is made up, because captured motion has too little of it: reaching arms, and trunks and legs at work.

The arms reach over their whole range, slowly and quickly, with collars and wrists that move too.
An arm's posture is seven angles. The line from shoulder to wrist swings `forward` and `sideways` from hanging, and
the arm turns outward about that line by `swivel`. Then come the elbow's bend, the palm's turn downward, and the
wrist's flexion and deviation. Moving these evenly takes the hand along a nearly straight path, as people do.
All is worked out for a left arm, and mirrored for the right.
"""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    ANKLES,
    JOINTS,
    PARENTS,
    PELVIS_HEIGHT,
    bone_offsets,
    joint_positions,
    leg_scale,
    rest_joints,
)
from sparse_pose_ros.body.standing import ARMS, OUTWARD, PART, STANDING, facing
from sparse_pose_ros.evaluation.corpus import Excerpt


def moves(time: Array, targets: Array, starts: Array, durations: Array) -> Array:
    """(T, C) that begin at the first of `targets` (K + 1, C) and go to each next one with minimum jerk.

    `starts` and `durations` are (K, 1), or (K, C) for channels with their own timing. Moves that overlap add up.
    """
    share = np.clip((time[:, None, None].astype("f4") - starts.astype("f4")) / durations.astype("f4"), 0, 1)
    progress = share * share * share * (10 + share * (6 * share - 15))
    return (targets[0] + (progress * np.diff(targets, axis=0).astype("f4")).sum(axis=1)).astype(np.float32)


def timing(time: Array, duration: float, pause: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Starts and durations (K, 1) of moves that fill `time`, of about `duration` and `pause` seconds apart."""
    count = int(time[-1] / (0.5 * duration)) + 2
    durations = duration * np.exp(rng.normal(0, 0.3, count))
    gaps = durations * rng.uniform(0.6, 1.05, count) + rng.exponential(pause, count) * (
        rng.random(count) < 0.6
    )
    starts = np.cumsum(gaps) - gaps + rng.uniform(-duration, 1.5)
    within = max(int((starts < time[-1]).sum()), 1)
    return starts[:within, None], durations[:within, None]


def wander(time: Array, sigma: Array, duration: float, rng: np.random.Generator) -> Array:
    """(T, C) moves of about `duration` seconds between values drawn with the standard deviations `sigma` (C,)."""
    starts, durations = timing(time, duration, duration / 2, rng)
    return moves(time, rng.normal(0, sigma, (len(starts) + 1, len(sigma))), starts, durations)


def sway(time: Array, sigma: Array, rng: np.random.Generator) -> Array:
    """(T, C) slow waves with the standard deviations `sigma` (C,)."""
    speed, phase = rng.uniform(0.5, 5, (3, len(sigma))), rng.uniform(0, 2 * np.pi, (3, len(sigma)))
    waves = np.sin((time[:, None, None] * speed + phase).astype(np.float32))
    return ((waves / np.sqrt(speed)).sum(axis=1) * sigma).astype(np.float32)


_CHEST = JOINTS.index("spine3")
_COLLARS, _UPPER_ARMS, _FOREARMS, _HANDS, _FINGERS = (
    [JOINTS.index(f"{side}_{joint}") for side in ("left", "right")]
    for joint in ("collar", "shoulder", "elbow", "wrist", "hand")
)
_SIDES = np.array([np.ones((3, 3)), np.outer([-1, 1, 1], [-1, 1, 1])], dtype=np.float32)
"""Multiplies the rotations (..., 2, 3, 3) of two left arms into those of a left and a right one, and back."""
_T_POSE, _T_SPREAD = np.array([[0, 90, 0, 3, 0, 0, 0], [4, 3, 5, 2, 5, 5, 3]])
_OPENS_IN_T = 0.12
"""The share of takes that begin as a run does after a calibration in the T-pose."""
_HANGING = about_axis(2, np.float32(-np.pi / 2))


def with_reaches(excerpt: Excerpt, time: Array, rng: np.random.Generator) -> Excerpt:
    """The body with made-up arms: both doing the same, one resting, or each on its own."""
    duration, pause = np.exp(rng.uniform(np.log(0.55), np.log(3.0))), rng.uniform(0, 1.5)
    rest = _resting(rng)
    first, kind = _reaches(time, rest, duration, pause, rng), rng.random()
    if kind < 0.35:
        second = first + wander(time, np.radians([5, 5, 6, 7, 12, 8, 4]), duration, rng)
    elif kind < 0.5:
        second = np.tile(np.radians(rest, dtype=np.float32), (len(time), 1))
    else:
        second = _reaches(time, rest, duration, pause, rng)
    angles = np.stack([first, second][:: rng.choice([1, -1])], axis=1)
    if rng.random() < _OPENS_IN_T:
        start, lowering = rng.uniform([0.5, 0.8], [3, 2]).reshape(2, 1, 1)
        held = moves(time, np.array([[1.0], [0.0]]), start, lowering)[..., None]
        angles += held * (np.radians(rng.normal(_T_POSE, _T_SPREAD, (2, 7))) - angles)
    angles += sway(time, np.radians(np.full(14, rng.uniform(0.1, 1.5))), rng).reshape(-1, 2, 7)

    bones = excerpt.world_from_bone.copy()
    upper_arm, forearm, hand = arm_bones(angles, carrying=np.radians(rng.uniform(-2, 10)))
    for joints, chest_from_bone in ((_UPPER_ARMS, upper_arm), (_FOREARMS, forearm), (_HANDS, hand)):
        bones[:, joints] = bones[:, _CHEST, None] @ chest_from_bone
    bones[:, _FINGERS] = bones[:, _HANDS]
    return with_moving_collars(replace(excerpt, world_from_bone=bones), time, rng)


def arm_bones(angles: Array, carrying: float = 0.0) -> tuple[Array, Array, Array]:
    """chest_from_bone (..., 2, 3, 3) of upper arms, forearms and hands, from both arms' angles (..., 2, 7).

    `carrying` is the angle by which the forearm leans outward, along the elbow's hinge.
    """
    forward, sideways, swivel, elbow, palm, flexion, deviation = np.moveaxis(angles, -1, 0)
    swing = matrix_from_rotvec(np.stack([-forward, 0 * forward, sideways], axis=-1)).astype(np.float32)
    upper_arm = swing @ _HANGING @ about_axis(0, -swivel) @ about_axis(1, elbow / 2)
    bent = upper_arm @ about_axis(1, -elbow) @ about_axis(2, np.float32(carrying))
    # A forearm's skin follows only part of the palm's turn. `wear_sensors` adds a random share of the rest.
    forearm = bent @ about_axis(0, 0.6 * palm)
    hand = bent @ about_axis(0, palm) @ about_axis(2, -flexion) @ about_axis(1, deviation)
    return upper_arm * _SIDES, forearm * _SIDES, hand * _SIDES


def with_moving_collars(excerpt: Excerpt, time: Array, rng: np.random.Generator) -> Excerpt:
    """Collars that rise as the arm is raised, come forward as it reaches, and shrug a little by themselves."""
    bones = excerpt.world_from_bone.copy()
    along = (inverse(bones[:, _CHEST, None]) @ bones[:, _UPPER_ARMS] * _SIDES)[..., 0]
    raised = np.clip((1 + along[..., 1]) / 2, 0, 1)
    own = wander(time, np.radians(np.full(4, rng.uniform(1, 5))), 2.0, rng).reshape(-1, 2, 2)
    up = np.radians(rng.uniform(15, 42)) * raised ** rng.uniform(1, 2) + np.radians(rng.normal(-1, 3))
    ahead = np.radians(rng.uniform(0, 18)) * along[..., 2] - np.radians(rng.uniform(0, 18)) * raised**2
    collars = about_axis(1, -(ahead + own[..., 0]).astype("f4")) @ about_axis(
        2, (up + own[..., 1]).astype("f4")
    )
    bones[:, _COLLARS] = bones[:, _CHEST, None] @ (collars * _SIDES)
    return replace(excerpt, world_from_bone=bones)


def with_moving_wrists(excerpt: Excerpt, time: Array, rng: np.random.Generator) -> Excerpt:
    """Hands that turn and bend, on top of what they did. Most captured ones never do."""
    sigma = np.radians([25 * (rng.random() < 0.4), 18, 9] * 2) * rng.uniform(0.3, 1.3)
    palm, flexion, deviation = np.moveaxis(
        wander(time, sigma, rng.uniform(0.5, 2), rng).reshape(-1, 2, 3), -1, 0
    )
    bones = excerpt.world_from_bone.copy()
    turn = about_axis(0, palm) @ about_axis(2, flexion) @ about_axis(1, deviation)
    bones[:, _HANDS] = bones[:, _FINGERS] = bones[:, _HANDS] @ turn
    return replace(excerpt, world_from_bone=bones)


def has_rigid_collars(excerpt: Excerpt) -> bool:
    """Whether the collars were captured as part of the chest."""
    bones = excerpt.world_from_bone[::20]
    return bool(np.abs(bones[:, _COLLARS] - bones[:, _CHEST, None]).max() < 0.02)


def _reaches(time: Array, rest: Array, duration: float, pause: float, rng: np.random.Generator) -> Array:
    """(T, 7) radians. The next posture is a new one, one near the last, the one before that, or the rest."""
    starts, durations = timing(time, duration, pause, rng)
    kinds, chances = (_in_front, _elbow_at_side, _anywhere, _straight), rng.dirichlet([1.6, 0.6, 0.6, 0.6])
    postures = [rest]
    habits = rng.dirichlet([3, 1, 1, 1.3])
    for choice in rng.choice(4, len(starts) + 1, p=habits):
        new = kinds[rng.choice(4, p=chances)](rng)
        if choice == 1:  # Some angles change, as in a turn of the palm or a bend of the elbow.
            new = postures[-1] + (new - postures[-1]) * rng.uniform(0.2, 0.6)
            new[4:] = _hand(rng)
        elif choice == 2:
            new = postures[max(len(postures) - 2, 0)] + rng.normal(0, 3, 7)
        elif choice == 3 and np.abs(postures[-1] - rest).max() > 15:
            new = rest + rng.normal(0, 2, 7)
        postures.append(new)
    targets = np.array(postures[:-1] if rng.random() < 0.5 else postures[1:])
    lead = durations * rng.normal(0, 0.07, (len(starts), 7))
    return moves(time, np.radians(targets), starts + lead, durations * rng.uniform(0.85, 1.15, lead.shape))


def _posture(
    elevation: float, azimuth: float, swivel: float, elbow: float, rng: np.random.Generator
) -> Array:
    """Degrees. The line to the wrist is raised from hanging by `elevation`, toward `azimuth` outward of forward."""
    elevation = min(max(elevation, elbow / 2 - 40), 170)  # An upper arm goes only so far back.
    swing = elevation * np.cos(np.radians(azimuth)), elevation * np.sin(np.radians(azimuth))
    return np.array([*swing, min(max(swivel, -95), 100), elbow, *_hand(rng)])


def _hand(rng: np.random.Generator) -> Array:
    return rng.normal([20, -3, 2], [38, 22, 10]).clip([-85, -65, -25], [95, 65, 35])


def _resting(rng: np.random.Generator) -> Array:
    elbow = abs(rng.normal(14, 9))
    return np.array(
        [
            elbow / 2 + rng.normal(-1, 4),
            rng.normal(8, 4),
            rng.normal(-10, 14),
            elbow,
            rng.normal(10, 15),
            0,
            0,
        ]
    )


def _in_front(rng: np.random.Generator) -> Array:
    """Work with the hands. With a swivel equal to the azimuth the elbow is lowest; people hold it further out."""
    azimuth = min(max(rng.normal(8, 30), -50), 95)
    swivel = azimuth * rng.uniform(0.5, 1) - rng.normal(22, 17)
    return _posture(rng.normal(68, 26), azimuth, swivel, rng.uniform(15, 125), rng)


def _elbow_at_side(rng: np.random.Generator) -> Array:
    elbow, azimuth = rng.uniform(30, 145), min(max(rng.normal(0, 30), -65), 70)
    return _posture(elbow / 2 + rng.normal(3, 10), azimuth, azimuth - rng.normal(10, 7), elbow, rng)


def _anywhere(rng: np.random.Generator) -> Array:
    elevation, azimuth = rng.uniform(0, 165), rng.uniform(-45, 120)
    swivel = azimuth * rng.uniform(elevation / 200, 1) - rng.normal(20, 30)
    return _posture(elevation, azimuth, swivel, rng.uniform(0, 140), rng)


def _straight(rng: np.random.Generator) -> Array:
    """A straight arm raised forward, sideways or between, or swung back."""
    elevation = rng.choice([rng.normal(88, 12), rng.uniform(-45, 170)])
    azimuth = rng.choice([rng.normal(5, 10), rng.normal(82, 10), rng.uniform(-25, 100)]) * (elevation > 0)
    swivel = azimuth * rng.uniform(max(elevation - 80, 0) / 130, 0.8) - rng.normal(15, 22)
    return _posture(elevation, azimuth, swivel, abs(rng.normal(10, 10)), rng)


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


def at_work(time: Array, squats: float, rng: np.random.Generator) -> Excerpt:
    """A body that stands on one spot and reaches. With the chance `squats` it also squats or sits down."""
    excerpt = standing(time, rng)
    if rng.random() < squats:
        excerpt = with_squats(excerpt, time, rng)
    return with_reaches(excerpt, time, rng)
