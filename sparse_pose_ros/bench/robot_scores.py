"""How near a robot's limbs are to a wearer's, from the judge's frames and the wearer's joint positions."""

from typing import NamedTuple

import numpy as np

from sparse_pose_ros.bench.robot_judge import Judge
from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, angle_between, inverse
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    rest_joints,
)

_WEARER = [
    [JOINTS.index(f"{side}_{joint}") for joint in limb]
    for limb in (("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle"))
    for side in ("left", "right")
]
LIMB_LINKS = {
    "g1": (
        "{}_shoulder_roll_link {}_elbow_link {}_wrist_pitch_link",
        "{}_hip_roll_link {}_knee_link {}_ankle_pitch_link",
    ),
    "talos": ("arm_{}_2_link arm_{}_4_link arm_{}_7_link", "leg_{}_3_link leg_{}_4_link leg_{}_5_link"),
}
"""The links whose origins are the joint centres of an arm, and of a leg."""
_FOOT_LINKS = {"g1": "{}_ankle_roll_link", "talos": "leg_{}_6_link"}
_SLIDE_S, _LURCH_S = 0.05, 0.3
TOOL_LINKS = {"ur5": "tool0", "panda": "panda_hand_tcp"}


def robot_bones(judge: Judge, robot: str, positions: Array) -> Array:
    """(T, 4, 2, 3) metres: the upper and the lower bone of left arm, right arm, left leg and right leg."""
    links = [limb.replace("{}", side).split() for limb in LIMB_LINKS[robot] for side in ("left", "right")]
    centres = [[judge.frames(positions, link)[:, :3, 3] for link in limb] for limb in links]
    return np.diff(np.moveaxis(np.array(centres), 2, 0), axis=2)


def floor_scores(judge: Judge, robot: str, positions: Array, root: Array, poses: Poses) -> dict[str, Array]:
    """For a root link at (T, 4, 4): planted feet's slide (m/s), tilt (°) and hover (m), and the depth (m)."""
    assert poses.contacts is not None
    planted, span = poses.contacts > 0.9, max(round(_SLIDE_S / np.median(np.diff(poses.time))), 1)
    ankles, feet = (
        np.stack(
            [root @ judge.frames(positions, link.replace("{}", side)) for side in ("left", "right")], axis=1
        )
        for link in (LIMB_LINKS[robot][1].split()[-1], _FOOT_LINKS[robot])
    )
    upright = np.zeros_like(positions[:1]), np.eye(4)[None]
    standing = (
        judge.frames(upright[0], _FOOT_LINKS[robot].replace("{}", "left"))[0, 2, 3]
        - judge.lowest(*upright)[0]
    )
    moved = np.linalg.norm((ankles[span:] - ankles[:-span])[..., :2, 3], axis=-1)
    return {
        "slide": (moved / (poses.time[span:] - poses.time[:-span])[:, None])[
            planted[span:] & planted[:-span]
        ],
        "tilt": np.degrees(np.arccos(feet[..., 2, 2].clip(-1, 1)))[planted],
        "hover": (feet[..., 2, 3] - standing)[planted],
        "depth": -judge.lowest(positions, root),
    }


def lurches(judge: Judge, robot: str, positions: Array, poses: Poses) -> Array:
    """(T', 2) degrees by which each elbow's link turns further in 0.3 s than either bone of the wearer's arm."""
    span, bones = (
        round(_LURCH_S / np.median(np.diff(poses.time))),
        global_from_local(skeleton_rotations(poses)),
    )
    arms = (inverse(bones[:, :1]) @ bones)[:, np.array(_WEARER)[:2, :2]]
    elbow = LIMB_LINKS[robot][0].split()[1]
    elbows = np.stack(
        [judge.frames(positions, elbow.replace("{}", side))[:, :3, :3] for side in ("left", "right")], 1
    )
    turns = [angle_between(each[span:], each[:-span]) for each in (elbows, arms)]
    return np.degrees(turns[0] - turns[1].max(axis=-1))


def wearer_bones(world_from_bone: Array) -> Array:
    """As `robot_bones`, of unit length and in the pelvis's frame, from (T, 24, 3, 3)."""
    pelvis_from_bone = ROS_FROM_SMPL @ inverse(world_from_bone[:, :1]) @ world_from_bone
    bones = np.diff(joint_positions(pelvis_from_bone, rest_joints())[:, _WEARER], axis=2)
    return bones / np.linalg.norm(bones, axis=-1, keepdims=True)


def posed_bones(poses: Poses) -> Array:
    """`wearer_bones` of poses."""
    return wearer_bones(global_from_local(skeleton_rotations(poses)))


def direction_errors(robot: Array, wearer: Array) -> Array:
    """(T, 4, 2) degrees between the bones."""
    return np.degrees(
        np.arctan2(np.linalg.norm(np.cross(robot, wearer), axis=-1), (robot * wearer).sum(axis=-1))
    )


class Hands(NamedTuple):
    """Both wrists, each (T, 2, 3) relative to its shoulder. The wearer's are on bones of the robot's lengths."""

    errors: Array
    """Metres from where the wearer's truly is to the robot's."""
    velocities: Array
    """Of the wearer's, in m/s."""

    @classmethod
    def of(cls, robot: Array, times: Array, true: Array, true_times: Array) -> "Hands":
        """From the robot's bones at `times` and the wearer's true ones at `true_times`."""
        lengths = np.linalg.norm(robot[:, :2], axis=-1, keepdims=True).mean(axis=0)
        wrists = (true[:, :2] * lengths).sum(axis=2).reshape(len(true), -1)
        place, velocity = (
            np.column_stack([np.interp(times, true_times, column) for column in each.T]).reshape(-1, 2, 3)
            for each in (wrists, np.gradient(wrists, true_times, axis=0))
        )
        return cls(robot[:, :2].sum(axis=2) - place, velocity)

    def __str__(self) -> str:
        """The lag is the shift in time that best explains the errors."""
        lag = -(self.errors * self.velocities).sum() / np.square(self.velocities).sum()
        return f"lag {1e3 * lag:.0f} ms, hand {100 * np.linalg.norm(self.errors, axis=-1).mean():.1f} cm off"
