"""How each of our bones lies in the axes of the BVH joint that turns it.

Where the file's zero pose looks like a person, it says so directly, once the limbs are straightened into a T.
Many files instead lay every bone along one axis. Then the motion must say where the body's left is.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS, bone_offsets, rest_joints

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
