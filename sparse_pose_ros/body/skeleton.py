"""The 24 joints of the SMPL tree, on a body of average proportions.

Bone axes are SMPL's: with every rotation the identity, the body stands in a T-pose, palms down, with x to
its left, y up and z forward. The root's rotation takes those axes into a z-up world.
"""

from collections.abc import Collection, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, rotate
from sparse_pose_ros.errors import unknown_name

JOINTS = (
    "pelvis", "left_hip", "right_hip", "spine1", "left_knee", "right_knee", "spine2", "left_ankle",
    "right_ankle", "spine3", "left_foot", "right_foot", "neck", "left_collar", "right_collar", "head",
    "left_shoulder", "right_shoulder", "left_elbow", "right_elbow", "left_wrist", "right_wrist",
    "left_hand", "right_hand",
)  # fmt: skip
PARENTS = (-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19, 20, 21)
PARENT_OR_ROOT = np.maximum(PARENTS, 0)
ON_THE_WAY = np.linalg.inv(np.eye(24) - np.equal.outer(PARENTS, range(24))).astype(np.float32)
"""(24, 24) one in row i and column j if joint j lies on the way from the pelvis to joint i, both ends included."""
_STEPS_UP = ON_THE_WAY * (ON_THE_WAY.sum(axis=1)[:, None] - ON_THE_WAY.sum(axis=1))
_DOUBLINGS = [
    (joints[0], above) for joints, above in (np.nonzero(steps == _STEPS_UP) for steps in (1, 2, 4, 8))
]
"""For 1, 2, 4 and 8 steps: the first joint that is so far from the pelvis, and from there on each one's ancestor."""

ESTIMATED = [1, 2, 3, 4, 5, 6, 9, 12, 13, 14, 15, 16, 17, 18, 19]
"""Indices into JOINTS of the fifteen joints that estimators predict."""
ESTIMATED_JOINTS = tuple(JOINTS[index] for index in ESTIMATED)
EXTRA_JOINTS = ("left_wrist", "right_wrist", "left_ankle", "right_ankle")
"""The joints that are estimated as well when hands or feet carry sensors. Otherwise they stay straight."""

# Degrees about SMPL's x, y and z. The ankles' and the wrists' twist are the corpus's spread about straight.
# The corpus never bends wrists, toes or hands, so theirs are assumed; the pelvis's stands for its sensor's
# mounting and heading errors.
_PRIOR_DEGREES = {"pelvis": (5, 5, 5), "ankle": (18, 14, 11), "wrist": (27, 20, 20)}
_PRIOR_DEGREES |= {"foot": (15, 5, 5), "hand": (10, 10, 30)}
PRIOR_COVARIANCE = np.array(
    [np.diag(np.radians(_PRIOR_DEGREES.get(name.rpartition("_")[2], (0, 0, 0))) ** 2) for name in JOINTS]
)
"""(24, 3, 3) in rad²: how far off each joint may be while it is not estimated. Zero for ESTIMATED."""


def extra_joints_for(sensors: Collection[str]) -> tuple[str, ...]:
    """Both wrists if a hand carries one of the sensors, and both ankles if a foot does."""
    wrists = EXTRA_JOINTS[:2] if "left_hand" in sensors or "right_hand" in sensors else ()
    ankles = EXTRA_JOINTS[2:] if "left_foot" in sensors or "right_foot" in sensors else ()
    return wrists + ankles


def are_extra_joints(names: object) -> bool:
    """Whether `names` is a tuple of some of EXTRA_JOINTS, in their order."""
    return isinstance(names, tuple) and names == tuple(name for name in EXTRA_JOINTS if name in names)


def joint_indices(names: Sequence[str]) -> list[int]:
    """The indices into JOINTS of the named joints."""
    return [JOINTS.index(name) for name in names]


def other_side(name: str) -> str:
    """`left_x` for `right_x` and the reverse; any other name as it is."""
    side, _, part = name.partition("_")
    return {"left": f"right_{part}", "right": f"left_{part}"}.get(side, name)


MIRRORED = [JOINTS.index(other_side(name)) for name in JOINTS]

DEFAULT_HEIGHT = 1.75
"""Stature in metres of the body that `rest_joints` scales."""
PELVIS_HEIGHT = 0.97
"""Metres from the soles to that body's pelvis joint when it stands."""

_CENTRE_AND_LEFT = {
    "pelvis": (0.0, 0.0, 0.0),
    "spine1": (0.0, 0.11, -0.01),
    "spine2": (0.0, 0.22, -0.01),
    "spine3": (0.0, 0.32, -0.01),
    "neck": (0.0, 0.52, -0.02),
    "head": (0.0, 0.61, 0.0),
    "left_hip": (0.09, -0.05, 0.0),
    "left_knee": (0.09, -0.47, 0.0),
    "left_ankle": (0.09, -0.89, 0.0),
    "left_foot": (0.09, -0.95, 0.13),
    "left_collar": (0.05, 0.45, -0.02),
    "left_shoulder": (0.19, 0.45, -0.02),
    "left_elbow": (0.48, 0.45, -0.02),
    "left_wrist": (0.73, 0.45, -0.02),
    "left_hand": (0.81, 0.45, -0.02),
}
_REST_JOINTS = np.array(
    [
        _CENTRE_AND_LEFT.get(name) or np.multiply(_CENTRE_AND_LEFT[other_side(name)], (-1, 1, 1))
        for name in JOINTS
    ]
)

ROS_FROM_SMPL = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
"""Takes SMPL's axes to REP-103's; also the root rotation of a person upright and facing the world's x."""


def rest_joints(height: float = DEFAULT_HEIGHT) -> Array:
    """(24, 3) joint positions in metres of the T-pose, pelvis at the origin."""
    return _REST_JOINTS * (height / DEFAULT_HEIGHT)


def still_pose(name: str) -> Array:
    """(24, 3, 3) local rotations of the T-pose (`t`) or of standing with arms hanging (`n`)."""
    if name not in ("t", "n"):
        raise unknown_name("pose", name, ("t", "n"))
    local = np.tile(np.eye(3), (len(JOINTS), 1, 1))
    if name == "n":
        local[JOINTS.index("left_shoulder")] = about_axis(2, -np.pi / 2)
        local[JOINTS.index("right_shoulder")] = about_axis(2, np.pi / 2)
    return local


def all_joints(estimated: Array, root: Array | None = None) -> Array:
    """(..., 24, 3, 3) local rotations from the estimated (..., 15, 3, 3); the rest stay straight."""
    local = np.empty((*estimated.shape[:-3], len(JOINTS), 3, 3), dtype=estimated.dtype)
    local[...] = np.eye(3)
    local[..., ESTIMATED, :, :] = estimated
    if root is not None:
        local[..., 0, :, :] = root
    return local


def global_from_local(local: Array) -> Array:
    """Chain (..., 24, 3, 3) rotations from the root outward. Each round doubles the length of the chains."""
    result = local.copy()
    for first, ancestors in _DOUBLINGS:
        result[..., first:, :, :] = result.take(ancestors, -3) @ result[..., first:, :, :]
    return result


def local_from_global(world_from_bone: Array) -> Array:
    """The inverse of `global_from_local`."""
    local = inverse(world_from_bone.take(PARENT_OR_ROOT, -3)) @ world_from_bone
    local[..., 0, :, :] = world_from_bone[..., 0, :, :]
    return local


def bone_offsets(joints: Array) -> Array:
    """(..., 24, 3) each joint's rest position relative to its parent; zero for the root."""
    return joints - joints.take(PARENT_OR_ROOT, -2)


def leg_scale(joints: Array) -> float:
    """The leg length of the body with rest `joints` (24, 3), over that of the body of DEFAULT_HEIGHT."""
    leg = [JOINTS.index("left_knee"), JOINTS.index("left_ankle")]
    own, default = (np.linalg.norm(bone_offsets(body)[leg], axis=1).sum() for body in (joints, _REST_JOINTS))
    return float(own / default)


def joint_positions(world_from_bone: Array, joints: Array) -> Array:
    """(..., 24, 3) positions relative to the pelvis, from global rotations and rest `joints` (..., 24, 3)."""
    return ON_THE_WAY @ rotate(world_from_bone.take(PARENT_OR_ROOT, -3), bone_offsets(joints))


ANKLES = [JOINTS.index("left_ankle"), JOINTS.index("right_ankle")]
_FEET = [JOINTS.index("left_foot"), JOINTS.index("right_foot")]

CLEARANCE = np.full(len(JOINTS), PELVIS_HEIGHT + rest_joints()[ANKLES[0], 1])
"""(24,) how near each joint can come to the floor. Feet do not count: their angle is not estimated."""
CLEARANCE[_FEET] = -1.0


def pelvis_height(positions: Array) -> Array:
    """(...) the height at which a body touches the floor, from joints (..., 24, 3) about its pelvis, z up."""
    return (CLEARANCE - positions[..., 2]).max(axis=-1)
