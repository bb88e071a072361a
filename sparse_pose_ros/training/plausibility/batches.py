"""What a link's function sees of each take, under a sloppy but sound calibration and under mistaken ones."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, heading_of, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ROS_FROM_SMPL, other_side
from sparse_pose_ros.sensing.calibration import plausibility as judged
from sparse_pose_ros.sensing.calibration.solve import bones_in
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.training.plausibility.takes import KEPT

_NAMES = list(SITES)
_OTHER = np.array([_NAMES.index(other_side(name)) for name in _NAMES])
_POSES = np.array([[bones_in(pose)[name] for name in _NAMES] for pose in "tn"])
_DRAWN = 8  # Moments of a take that a step uses.
_GROUPS, _WRONG = 64, 5  # Takes in a step, and mistaken calibrations of each.
_MISTAKES = {
    "facing": 3, "first heading": 1, "second heading": 3, "drift": 1, "sides": 2.5, "limbs": 0.7,
    "pose": 1.5, "twist": 1.5, "stance": 1.2, "slip": 1.2,
}  # fmt: skip


def _sloppy_stances(pose: Array, rng: np.random.Generator) -> Array:
    """(G, S, 3, 3) where the bones really were while the wearer meant to hold each pose (G,)."""
    spread = np.array([(18, 7, 7) if judged.part_of(name) in judged.ARM else (6, 9, 4) for name in _NAMES])
    errors = rng.normal(size=(len(pose), *spread.shape)) * spread
    for side, sign in (("left", 1), ("right", -1)):  # Both arms are twisted, bent and lifted alike.
        if side == "left":
            habit = rng.normal(0, (15, 7, 5), (len(pose), 3)) + np.outer(pose, (0, -7, 5))
        for part in ("forearm", "hand"):
            errors[:, _NAMES.index(f"{side}_{part}")] += habit * (1, sign, sign)
    errors *= rng.uniform(0.3, 1.3, (len(pose), 1, 1))
    return _POSES[pose] @ matrix_from_rotvec(np.radians(errors))


def batch(takes: Array, poses: Array, kind: tuple[str, str], rng: np.random.Generator) -> Array:
    """(G, 1 + W, N, F) the features of G takes under a sound calibration and W mistaken ones."""
    root = "sternum" if rng.random() < 0.3 else "pelvis"
    links = [link for link in judged.links_of(_NAMES, root) if link.kind == kind]
    link = links[rng.integers(len(links))]
    arms = [judged.part_of(site) in judged.ARM for site in link[:2]]
    sided = [site != other_side(site) for site in link[:2]]
    chosen = rng.integers(len(takes), size=_GROUPS)
    take = np.repeat(chosen, 1 + _WRONG)
    group, count = np.repeat(np.arange(_GROUPS), 1 + _WRONG), len(take)

    absent = {"pose": not any(arms), "twist": not any(arms), "sides": not any(sided)}
    odds = np.array([share * (not absent.get(name)) for name, share in _MISTAKES.items()])
    drawn = rng.choice(len(odds), (2, count), p=odds / odds.sum())
    drawn[1, rng.random(count) < 0.75] = -1
    drawn[:, :: 1 + _WRONG] = -1
    made = {name: (drawn == index).any(axis=0) for index, name in enumerate(_MISTAKES)}

    def angle(name: str) -> Array:
        return made[name] * rng.uniform(0.5, 2 * np.pi - 0.5, count)

    stances = _sloppy_stances(poses[chosen], rng)
    moments = (np.arange(_DRAWN) * KEPT + rng.integers(KEPT * _DRAWN)) // _DRAWN % KEPT
    pause = rng.integers(KEPT, size=count)
    paused_facing = about_axis(2, -heading_of(takes[take, 0, pause, :, :3] @ ROS_FROM_SMPL.T))
    pose = np.where(made["stance"], rng.integers(2, size=count), poses[take] ^ made["pose"])
    facing = angle("facing") + rng.normal(0, 0.1, _GROUPS)[group]
    twist = made["twist"] * rng.choice([-1.6, 1.6, np.pi], count) + made["twist"] * rng.normal(0, 0.2, count)
    affected = rng.integers(2, size=count)
    together = (kind[0] == kind[1]) | (rng.random(count) < 0.4) | (not all(sided))
    bones = []
    for end, site in enumerate(link[:2]):
        own = _NAMES.index(site)
        source = np.where(made["sides"] & (together | (affected == end)), _OTHER[own], own)
        source = np.where(made["limbs"] & (affected == end), rng.integers(len(_NAMES), size=count), source)
        paused = paused_facing @ takes[take, source, pause, :, :3]
        stance = np.where(made["stance"][:, None, None], paused, stances[group, source])
        heading = (
            facing + angle(("first heading", "second heading")[end]) + rng.normal(0, 0.12, _GROUPS)[group]
        )
        slip = rng.normal(size=(count, 3))
        slip *= (
            made["slip"] * (affected == end) * rng.uniform(0.35, 0.9, count) / np.linalg.norm(slip, axis=1)
        )[:, None]
        assumed = _POSES[pose, own] @ about_axis(0, twist * arms[end]) @ matrix_from_rotvec(slip)
        mounting = inverse(about_axis(2, heading) @ stance) @ assumed
        vectors = np.moveaxis(takes[take[:, None], source[:, None], moments], 1, -1).copy()
        bones.append(judged.place(vectors, site, mounting, heading + angle("drift") * end))
    if link.mirrored or (not any(sided) and rng.random() < 0.5):
        bones = [judged.mirror(bone) for bone in bones]
    values = judged.features(bones[0], bones[1], (rng.random(_GROUPS) < 0.85)[group])
    return values.swapaxes(1, 2).reshape(_GROUPS, 1 + _WRONG, _DRAWN, -1)
