"""Which BVH joint stands for which of ours: a few by name, the rest by their place in the tree."""

import re
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.bvh.syntax import Bvh
from sparse_pose_ros.formats.sensor_names import side_spellings

# `LeftShoulder`, `LeftHip` and `LeftFoot` mean different joints in different dialects; elbows do not.
_ELBOW = ("elbow", "forearm", "lowerarm", "lowarm", "radius")
_KNEE = ("knee", "shin", "calf", "lowerleg", "lowleg", "tibia", "leg")
_HEAD = ("head", "face", "skull")
_HELPER = re.compile("roll|twist|bend.+|dup", re.IGNORECASE)
"""Joints within a limb that only spread its twist."""


def match_joints(path: Path, bvh: Bvh) -> dict[str, int]:
    """For each of our joints that the file has, its index there. Spine joints may share one."""
    names = [joint.name for joint in bvh.joints]
    if set(JOINTS) <= set(names):
        return {name: names.index(name) for name in JOINTS}
    found = {"head": _named(path, bvh, "head", list(_HEAD))}
    for side in ("left", "right"):
        for (upper, middle, lower, tip), aliases in (
            (("shoulder", "elbow", "wrist", "hand"), _ELBOW),
            (("hip", "knee", "ankle", "foot"), _KNEE),
        ):
            spellings = [spelling for alias in aliases for spelling in side_spellings(side, alias)]
            hinge = _named(path, bvh, f"{side} {middle}", spellings)
            above = [index for index in bvh.lineage(hinge)[1:-1] if not _HELPER.search(names[index])]
            below = _below(bvh, hinge)
            if not above or below is None:
                raise InputError(f"{path}: '{names[hinge]}' is not in the middle of a limb.")
            found |= {f"{side}_{upper}": above[-1], f"{side}_{middle}": hinge, f"{side}_{lower}": below}
            if tip == "foot" and (toe := _below(bvh, below)) is not None:
                found[f"{side}_{tip}"] = toe
    return found | _trunk(path, bvh, found)


def _named(path: Path, bvh: Bvh, what: str, spellings: list[str]) -> int:
    """The first spelling that a joint has, after any prefix such as `mixamorig:` or `Bip01 `."""
    endings: dict[str, int] = {}
    for index, joint in enumerate(bvh.joints):
        words = re.findall(r"[^\W_]+", joint.name.casefold())
        for start in range(len(words)):
            endings.setdefault("".join(words[start:]), index)
    for spelling in spellings:
        if spelling in endings:
            return endings[spelling]
    names = ", ".join([joint.name for joint in bvh.joints if joint.name][:40])
    raise InputError(f"{path} has no joint that is named like a {what}. It has: {names}.")


def _below(bvh: Bvh, start: int) -> int | None:
    """The nearest descendant that is neither a helper nor a helper's end."""
    reached = {start}
    for index, joint in enumerate(bvh.joints):
        if joint.parent in reached and _HELPER.search(joint.name):
            reached.add(index)
        elif joint.parent in reached and (joint.name or joint.parent == start):
            return index
    return None


def _fork(bvh: Bvh, first: int, second: int) -> int:
    """The lowest joint that both descend from."""
    return max({*bvh.lineage(first)} & {*bvh.lineage(second)})


def _trunk(path: Path, bvh: Bvh, found: dict[str, int]) -> dict[str, int]:
    pelvis = _fork(bvh, found["left_hip"], found["right_hip"])
    fork = _fork(bvh, found["left_shoulder"], found["right_shoulder"])
    spine = [index for index in bvh.lineage(fork) if index not in bvh.lineage(pelvis)]
    spine = [index for index in spine if "neck" not in bvh.joints[index].name.lower()]
    if not spine:
        raise InputError(f"{path} has no spine joint between its hips and its shoulders.")
    picks = np.floor(np.linspace(0, len(spine) - 1, 3)).astype(int)
    trunk = {"pelvis": pelvis} | {f"spine{n}": spine[pick] for n, pick in enumerate(picks, start=1)}
    for name, child in (
        ("neck", "head"),
        ("left_collar", "left_shoulder"),
        ("right_collar", "right_shoulder"),
    ):
        parent = bvh.joints[found[child]].parent
        if parent not in bvh.lineage(spine[-1]):
            trunk[name] = parent
    return trunk
