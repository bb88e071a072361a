"""A BVH file of any dialect, retargeted to our skeleton: in metres, z up, on the floor."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.ground import pelvis_height
from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, angle_between
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    ROS_FROM_SMPL,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.bvh.axes import bone_rotations, unit, upright_axes
from sparse_pose_ros.formats.bvh.rig import match_joints
from sparse_pose_ros.formats.bvh.syntax import Bvh, read_bvh
from sparse_pose_ros.formats.poses.parts import in_parts
from sparse_pose_ros.formats.segments import fitted_skeleton, motion_from_bones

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
