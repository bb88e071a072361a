"""Motion from another skeleton's bones: their rotations in the world, and where their joints are."""

from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, inverse, rotate, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    PARENTS,
    bone_offsets,
    joint_positions,
    local_from_global,
    pelvis_height,
    rest_joints,
)
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.parts import in_parts


def motion_from_segments(rotations: dict[str, Array], places: dict[str, Array] | None, rate: float) -> Motion:
    """From world_from_bone (T, 3, 3) with SMPL's axes and positions (T, 3) in metres, both z up and by joint.

    A joint that is left out stays straight. Without positions, an average body stands above the origin.
    """
    bones = np.empty((len(rotations["pelvis"]), len(JOINTS), 3, 3), dtype=np.float32)
    for index, name in enumerate(JOINTS):
        bones[:, index] = rotations[name] if name in rotations else bones[:, PARENTS[index]]
    if places is None:
        joints = rest_joints()
        trans = pelvis_height(joint_positions(bones, joints))[:, None] * np.eye(3)[2]
    else:
        joints, trans = fitted_skeleton(bones, places), places["pelvis"]
    return motion_from_bones(bones, trans, rate, joints)


def motion_from_bones(world_from_bone: Array, trans: Array, rate: float, joints: Array) -> Motion:
    """From the rotations (T, 24, 3, 3) of all bones in the world."""
    parts = in_parts(len(world_from_bone))
    poses = np.concatenate([rotvec_from_matrix(local_from_global(world_from_bone[part])) for part in parts])
    return Motion(poses.astype(np.float32), trans.astype(np.float32), rate, joints.astype(np.float32))


def fitted_skeleton(bones: Array, places: dict[str, Array]) -> Array:
    """(24, 3) the T-pose joints that explain `places` best, given the bones' rotations (T, 24, 3, 3).

    A joint without a place keeps its usual offset, and its children make up for that.
    """
    usual = bone_offsets(rest_joints())
    known = dict(places)
    joints = np.zeros((len(JOINTS), 3))
    for index, name in enumerate(JOINTS[1:], start=1):
        parent = PARENTS[index]
        origin = known[JOINTS[parent]]
        known.setdefault(name, origin + rotate(bones[:, parent], usual[index]))
        joints[index] = joints[parent] + rotate(inverse(bones[:, parent]), known[name] - origin).mean(axis=0)
    return joints


def rate_of(path: Path, time: Array) -> float:
    """Frames per second of a file's stamps, of which some may be missing or rounded."""
    steps = np.diff(time)
    if not len(steps) or steps.min() < 1e-4 or np.median(steps) > 1:
        raise InputError(f"{path} needs two or more frames in rising time, at 1 to 10000 Hz.")
    return float(np.round(steps / np.median(steps)).sum() / (time[-1] - time[0]))


def both_sides(centre_and_left: dict[str, str]) -> dict[str, str]:
    """A table of our joints and a file's names for them, with the right side added to the left."""
    right = {
        ours.replace("left", "right"): theirs.replace("Left", "Right")
        for ours, theirs in centre_and_left.items()
    }
    return centre_and_left | right
