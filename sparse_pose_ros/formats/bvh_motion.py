"""A BVH file of any dialect, retargeted to our skeleton: in metres, z up, on the floor.

That takes knowing how each of our bones lies in the axes of the BVH joint that turns it.
A zero pose that looks like a person shows this directly, once the limbs are straightened into a T.
Many files instead lay every bone along one axis. Then the motion must say where the body's left is.
"""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, angle_between, inverse, rotate
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    PARENTS,
    ROS_FROM_SMPL,
    bone_offsets,
    joint_positions,
    pelvis_height,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.bvh_syntax import Bvh, read_bvh
from sparse_pose_ros.formats.poses.parts import in_parts
from sparse_pose_ros.formats.segments import fitted_skeleton, motion_from_bones
from sparse_pose_ros.formats.sensor_names import side_spellings

_X, _Y, _Z = np.eye(3)
_OFFSETS = dict(zip(JOINTS, bone_offsets(rest_joints()), strict=True))
_TRUNK = {"pelvis": "hip", "spine1": "hip"} | dict.fromkeys(("spine2", "spine3", "neck", "head"), "shoulder")
_LIMBS = (
    ("left_shoulder", "left_elbow", "left_wrist", -_Y),
    ("right_shoulder", "right_elbow", "right_wrist", _Y),
    ("left_hip", "left_knee", "left_ankle", _X),
    ("right_hip", "right_knee", "right_ankle", _X),
)
"""Each limb's three joints, and the axis about which its middle one bends."""
_BENT = np.sin(np.radians(20))
_ONE_AXIS = np.cos(np.radians(3))
_NEAR_AN_AXIS = np.cos(np.radians(35))


def unit(vectors: Array) -> Array:
    """(..., 3) scaled to length one; zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def upright_axes(rest: dict[str, Array]) -> Array | None:
    """(3, 3) file_from_smpl in the zero pose, or None if that pose is not one of a person standing."""
    up = _snapped(unit(rest["head"] - rest["pelvis"]))
    left = _snapped(unit(rest["left_hip"] - rest["right_hip"]))
    bones = _limb_directions(rest).items()
    legs_down = all(bone @ up < -0.8 for name, bone in bones if name.endswith(("knee", "ankle")))
    arms_not_up = all(bone @ up < 0.5 for _, bone in bones)
    shoulders_level = unit(rest["left_shoulder"] - rest["right_shoulder"]) @ left > 0.9
    return _aligned((_Y, _X), (up, left)) if legs_down and arms_not_up and shoulders_level else None


def bone_rotations(turns: dict[str, Array], places: dict[str, Array], rest: dict[str, Array]) -> Array:
    """(T, 24, 3, 3) our bones in the file's world.

    The arguments are, by our joints' names, the file's global rotations (T, 3, 3), positions (T, 3), and
    positions in the zero pose (3,). A joint without a rotation turns with its parent.
    """
    upright = upright_axes(rest)
    axes = _from_motion(turns, places, rest) if upright is None else _from_rest(upright, rest)
    for upper, middle, lower, hinge in _LIMBS:
        normal = np.cross(unit(places[middle] - places[upper]), unit(places[lower] - places[middle]))
        bend = np.linalg.norm(normal, axis=1, keepdims=True)
        if upright is not None:
            if bend.max() > _BENT:
                twist = _twist_to_hinge(turns[upper] @ axes[upper], normal * bend**2, _OFFSETS[middle], hinge)
                axes[upper], axes[middle] = axes[upper] @ twist, axes[middle] @ twist
            continue
        for joint, child in ((upper, middle), (middle, lower)):
            along = _mean_in(turns[joint], places[child] - places[joint])
            if bend.max() > _BENT:
                seen = _mean_in(turns[joint], normal * bend**2)
                axes[joint] = _aligned((_OFFSETS[child], hinge), (along, seen))
            else:  # A limb that never bends is taken to be untwisted.
                forward = rotate(turns["pelvis"], axes["pelvis"] @ _Z)
                axes[joint] = _aligned((_OFFSETS[child], _Z), (along, _mean_in(turns[joint], forward)))
    bones: list[Array] = []
    for name, parent in zip(JOINTS, PARENTS, strict=True):
        if name in turns and name not in axes:
            axes[name] = _relaxed(name, turns[name], bones[parent], places)
        bones.append(turns[name] @ axes[name].astype(np.float32) if name in turns else bones[parent])
    return np.stack(bones, axis=1)


def _twist_to_hinge(world_from_bone: Array, normals: Array, along: Array, hinge: Array) -> Array:
    """(3, 3) the turn of a limb about its length that puts our hinge where the file's joint bends.

    Only a rig's true hinge counts. A free joint bends about many axes, whose mean says less than the zero pose.
    """
    seen = rotate(inverse(world_from_bone), normals)
    is_hinge = np.linalg.norm(seen.sum(axis=0)) > _ONE_AXIS * np.linalg.norm(seen, axis=1).sum()
    return _aligned((along, hinge), (along, seen.sum(axis=0))) if is_hinge else np.eye(3)


def _from_rest(upright: Array, rest: dict[str, Array]) -> dict[str, Array]:
    axes = dict.fromkeys(JOINTS, upright)
    for upper, middle, lower, _ in _LIMBS:
        for joint, child in ((upper, middle), (middle, lower)):
            ours, theirs = unit(upright @ _OFFSETS[child]), unit(rest[child] - rest[joint])
            axis = np.cross(ours, theirs)
            swing = Rotation.from_rotvec(unit(axis) * np.arctan2(np.linalg.norm(axis), ours @ theirs))
            axes[joint] = axes[child] = swing.as_matrix() @ upright
    return axes


def _limb_directions(rest: dict[str, Array]) -> dict[str, Array]:
    """By the joint at which each bone ends."""
    ends = [(limb[index], limb[index + 1]) for limb in (each[:3] for each in _LIMBS) for index in (0, 1)]
    return {lower: unit(rest[lower] - rest[upper]) for upper, lower in ends}


def _from_motion(
    turns: dict[str, Array], places: dict[str, Array], rest: dict[str, Array]
) -> dict[str, Array]:
    """The trunk's bones: on average they point up the trunk, and face the way that hips and shoulders do.

    In a rig whose limbs lie along their joints' axes, the nearest axes are more exact than that average.
    """
    along_axes = all(np.abs(direction).max() > 0.999 for direction in _limb_directions(rest).values())
    up = places["head"] - (places["left_hip"] + places["right_hip"]) / 2
    axes = {}
    for name, part in _TRUNK.items():
        if name in turns:
            across = places[f"left_{part}"] - places[f"right_{part}"]
            left, top = (_mean_in(turns[name], vectors) for vectors in (across, up))
            axes[name] = _aligned((_X, _Y), (_snapped(left), _snapped(top)) if along_axes else (left, top))
    return axes


def _relaxed(name: str, turn: Array, parent: Array, places: dict[str, Array]) -> Array:
    """Axes that leave a collar, wrist or ankle straight on average; a foot still points at its toes."""
    left, up = (_mean_in(turn, parent[:, :, axis]) for axis in (0, 1))
    toes = name.replace("ankle", "foot")
    if toes != name and toes in places:
        return _aligned((_OFFSETS[toes], _X), (_mean_in(turn, places[toes] - places[name]), left))
    return _aligned((_X, _Y), (left, up))


def _mean_in(world_from_joint: Array, vectors: Array) -> Array:
    return unit(rotate(inverse(world_from_joint), vectors).mean(axis=0))


def _snapped(direction: Array) -> Array:
    """The nearest coordinate axis, if it is near: rigs are built along their axes."""
    nearest = np.abs(direction).argmax()
    near = abs(direction[nearest]) > _NEAR_AN_AXIS
    return np.eye(3)[nearest] * np.sign(direction[nearest]) if near else direction


def _aligned(ours: tuple[Array, Array], theirs: tuple[Array, Array]) -> Array:
    """The rotation that takes our first direction exactly to theirs, and the second as near as it can."""
    return _triad(*theirs) @ _triad(*ours).T


def _triad(first: Array, second: Array) -> Array:
    first = unit(first)
    third = unit(np.cross(first, second))
    return np.stack([first, np.cross(third, first), third], axis=1)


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


_UNITS = (1.0, 0.01, 0.001, 0.0254)
_LEG_LENGTHS = (0.6, 1.1)
"""Metres from hip to ankle within which a unit is believed."""
_LEG = ("left_hip", "left_knee", "left_ankle")
_ARMS = ("left_wrist", "left_elbow", "left_shoulder", "right_shoulder", "right_elbow", "right_wrist")
_OUR_REST = dict(zip(JOINTS, rest_joints(), strict=True))


def read_bvh_motion(path: Path) -> Motion:
    """The file's motion, on a body with its proportions."""
    bvh = read_bvh(path)
    matched = match_joints(path, bvh)
    rest = dict(zip(matched, bvh.rest()[list(matched.values())], strict=True))
    turns, places = _tracks(bvh, matched)
    if (length := _leg_length({name: places[name][0] for name in _LEG})) == 0:
        raise InputError(f"{path}: the skeleton's legs have no length.")
    believable = (scale for scale in _UNITS if _LEG_LENGTHS[0] <= scale * length <= _LEG_LENGTHS[1])
    scale = next(believable, _leg_length(_OUR_REST) / length)
    upright = upright_axes(rest)
    is_smpl = len(matched) == len(JOINTS) and upright is not None and np.allclose(upright, np.eye(3))
    if is_smpl:
        bones = np.stack([turns[name] for name in JOINTS], axis=1)
    else:
        moving = {
            name: turns[name] for name, at in matched.items() if bvh.joints[at].name and "foot" not in name
        }
        bones = bone_rotations(moving, places, rest)
    if np.abs(np.linalg.det(bones[0]) - 1).max() > 1e-3:
        raise InputError(f"{path}: the skeleton has limbs without length, or left and right in one place.")
    joints = fitted_skeleton(bones, {name: place * scale for name, place in places.items()})
    world_from_file = _world_from_file(places, upright, scale)
    bones = world_from_file.astype(np.float32) @ bones
    trans = places["pelvis"] @ world_from_file.T * scale
    if not is_smpl:
        trans[:, 2] -= np.percentile(trans[:, 2] - pelvis_height(joint_positions(bones, joints)), 5)
    return motion_from_bones(bones, trans, bvh.rate, joints)


def _tracks(bvh: Bvh, matched: dict[str, int]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The matched joints' global rotations and positions, without a T-pose added before the motion."""
    indices = list(matched.values())
    frames = bvh.frames[_added_frames(bvh, matched) :]
    parts = [[values[:, indices] for values in bvh.posed(frames[part])] for part in in_parts(len(frames))]
    turns, places = (np.concatenate(values).swapaxes(0, 1) for values in zip(*parts, strict=True))
    return dict(zip(matched, turns, strict=True)), dict(zip(matched, places, strict=True))


def _added_frames(bvh: Bvh, matched: dict[str, int]) -> int:
    """How many frames it takes the body to snap from an opening T-pose into the motion, if it does."""
    turns, places = bvh.posed(bvh.frames[:30])
    arms = places[0, [matched[name] for name in _ARMS]]
    if np.linalg.norm(arms[0] - arms[-1]) < 0.97 * np.linalg.norm(np.diff(arms, axis=0), axis=1).sum():
        return 0
    steps = angle_between(turns[:-1], turns[1:])[:, list(matched.values())].mean(axis=1)
    return int((steps > max(np.radians(4), 3 * np.median(steps))).argmin())


def _leg_length(places: dict[str, Array]) -> float:
    return float(np.linalg.norm(np.diff([places[name] for name in _LEG], axis=0), axis=1).sum())


def _world_from_file(places: dict[str, Array], upright: Array | None, scale: float) -> Array:
    """Up is y or z: as in the zero pose, unless the body stands along the other with its feet near zero."""
    up = 2 if upright is not None and upright[2, 1] > 0.7 else 1
    feet = (places["left_ankle"] + places["right_ankle"]) / 2
    other = 3 - up
    if unit(places["head"] - feet)[:, other].mean() > 0.7 and abs(np.median(feet[:, other])) * scale < 0.3:
        up = other
    return ROS_FROM_SMPL if up == 1 else np.eye(3)
