"""What the body looks like: a mannequin whose every part is a few balls with a skin stretched over them."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import ANKLES, JOINTS, PARENTS, bone_offsets, other_side, rest_joints

COLOURS = {
    "skin": (0.86, 0.72, 0.61),
    "shirt": (0.25, 0.47, 0.74),
    "trousers": (0.24, 0.27, 0.34),
    "shoes": (0.45, 0.33, 0.25),
    "hair": (0.24, 0.18, 0.15),
}
"""Red, green and blue, from 0 to 1."""


class Part(NamedTuple):
    """The convex hull of some balls, fixed to one bone."""

    joint: int
    """Index into JOINTS of the joint that turns the bone."""
    colour: str
    centres: Array
    """(N, 3) metres from that joint, in the bone's axes."""
    radii: Array
    """(N,) metres."""


Ball = tuple[float, float, float, float, float]


def _pair(along: float, x: float, y: float, z: float, radius: float) -> tuple[Ball, Ball]:
    return (along, x, y, z, radius), (along, -x, y, z, radius)


# A ball is its share of the way to the bone's end, a further x, y and z, and its radius.
_CENTRE_AND_LEFT: tuple[tuple[str, str, tuple[Ball, ...]], ...] = (
    ("pelvis", "trousers", (*_pair(0, 0.07, -0.045, -0.008, 0.095), *_pair(0, 0.05, 0.03, 0, 0.092))),
    ("spine1", "shirt", (*_pair(0, 0.052, -0.01, 0.01, 0.1), *_pair(1, 0.048, 0, 0.012, 0.096))),
    ("spine2", "shirt", (*_pair(0, 0.048, 0, 0.012, 0.096), *_pair(1, 0.055, 0, 0.014, 0.106))),
    ("spine3", "shirt", (*_pair(0, 0.055, 0, 0.014, 0.106), *_pair(0.45, 0.075, 0, 0.012, 0.095))),
    ("neck", "skin", ((0, 0, -0.02, 0, 0.052), (1, 0, 0, -0.008, 0.046))),
    ("head", "skin", ((0, 0, 0.078, 0.012, 0.079), (0, 0, 0.012, 0.045, 0.052))),
    ("head", "skin", ((0, 0, 0.064, 0.087, 0.008), (0, 0, 0.04, 0.097, 0.012))),
    ("head", "hair", ((0, 0, 0.112, 0.036, 0.056), (0, 0, 0.086, -0.003, 0.084))),
    *(("head", "hair", (eye,)) for eye in _pair(0, 0.029, 0.066, 0.077, 0.0085)),
    ("left_collar", "shirt", ((0, -0.03, 0.02, -0.005, 0.06), (1, -0.005, -0.003, 0, 0.055))),
    ("left_shoulder", "shirt", ((0, 0, 0, 0, 0.056), (0.45, 0, 0, 0, 0.05))),
    ("left_shoulder", "skin", ((0.55, 0, 0, 0, 0.044), (1, 0, 0, 0, 0.038))),
    ("left_elbow", "skin", ((0, 0, 0, 0, 0.038), (0.25, 0, 0, 0, 0.039), (1, 0, 0, 0, 0.025))),
    ("left_wrist", "skin", ((0.1, 0, 0, 0, 0.024), (1, 0.05, -0.008, 0.018, 0.013),
                            (1, 0.04, -0.008, -0.02, 0.013), (0.9, 0, 0, 0, 0.022))),
    ("left_wrist", "skin", ((0.3, 0, -0.004, 0.015, 0.016), (1, 0, -0.018, 0.055, 0.01))),
    ("left_hip", "trousers", ((0, -0.004, -0.015, 0, 0.086), (1, 0, 0, 0, 0.056))),
    ("left_knee", "trousers", ((0, 0, 0, 0, 0.056), (0.3, 0, 0, -0.01, 0.057), (1, 0, 0.02, 0, 0.038))),
    ("left_ankle", "shoes", ((0, 0, -0.01, 0, 0.04), (0, 0, -0.044, -0.02, 0.036),
                             *_pair(1, 0.014, 0.009, 0.015, 0.029))),
)  # fmt: skip


def relative_size(joints: Array) -> float:
    """The size of the body with T-pose `joints` (24, 3) relative to the one of DEFAULT_HEIGHT."""
    own, usual = (body[JOINTS.index("head"), 1] - body[ANKLES, 1].mean() for body in (joints, rest_joints()))
    return float(own / usual)


def body_parts(joints: Array) -> list[Part]:
    """The mannequin that fits the T-pose `joints` (24, 3)."""
    size, offsets = relative_size(joints), bone_offsets(joints)
    parts = []
    for left_name, colour, rows in _CENTRE_AND_LEFT:
        balls = np.array(rows)
        for name, mirror in {other_side(left_name): (-1, 1, 1), left_name: (1, 1, 1)}.items():
            joint = JOINTS.index(name)
            end = offsets[PARENTS.index(joint)] if joint in PARENTS else np.zeros(3)
            centres = balls[:, :1] * end + size * balls[:, 1:4] * mirror
            parts.append(Part(joint, colour, centres, size * balls[:, 4]))
    return parts


def on_the_skin(joints: Array, joint: int, offset: tuple[float, float, float]) -> Array:
    """(3,) a point in a bone's axes, given for the default height, moved straight out from the bone to the skin."""
    point = relative_size(joints) * np.array(offset)
    bone = bone_offsets(joints)[PARENTS.index(joint)] if joint in PARENTS else np.zeros(3)
    foot = bone * np.clip(point @ bone / max(bone @ bone, 1e-9), 0, 1)
    outward = (point - foot) / np.linalg.norm(point - foot)
    parts = [part for part in body_parts(joints) if part.joint == joint]
    return foot + outward * max(((part.centres - foot) @ outward + part.radii).max() for part in parts)
