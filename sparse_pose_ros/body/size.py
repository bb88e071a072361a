"""The wearer's size: what the set-up says of it, and the ways in which it may differ from that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import (
    DEFAULT_HEIGHT,
    JOINTS,
    MIRRORED,
    ON_THE_WAY,
    PELVIS_HEIGHT,
    bone_offsets,
    joint_indices,
    leg_scale,
    rest_joints,
)

_HAND_M = 0.19  # From the wrist to the fingertips, at the default height.
_X, _Y, _Z = np.eye(3)

_VARIATIONS = (
    ("arm_span", "left_elbow", 0.025 * _X),
    ("arm_span", "left_wrist", 0.02 * _X),
    ("leg_length", "left_knee", 0.03 * _Y),
    ("leg_length", "left_ankle", 0.03 * _Y),
    ("shoulder_width", "left_shoulder", 0.03 * _X),
    (None, "left_collar", 0.03 * _Y),
    (None, "left_collar", 0.015 * _Z),
    (None, "left_hip", 0.015 * _X),
    (None, "left_hip", 0.03 * _Y),
    (None, "left_hip", 0.015 * _Z),
    (None, "spine2", 0.03 * _Y),
    (None, "head", 0.03 * _Y),
    (None, "head", 0.02 * _Z),
)
"""The measurement that settles it, a joint, and one standard deviation of its offset from its parent, in metres."""


@dataclass(frozen=True)
class BodySize:
    """In metres. What is None is in proportion to the height."""

    height: float = DEFAULT_HEIGHT
    arm_span: float | None = None
    leg_length: float | None = None
    shoulder_width: float | None = None

    @property
    def is_in_proportion(self) -> bool:
        """Whether the height is all that is known."""
        return not (self.arm_span or self.leg_length or self.shoulder_width)

    @cached_property
    def leg_scale(self) -> float:
        """The legs' length over that at the default height."""
        return leg_scale(self.joints)

    @cached_property
    def joints(self) -> Array:
        """(24, 3) the T-pose."""
        usual, scale = rest_joints(self.height), self.height / DEFAULT_HEIGHT
        if self.is_in_proportion:
            return usual
        offsets = bone_offsets(usual)
        hip, ankle, collar, shoulder, wrist = (
            usual[JOINTS.index(name)]
            for name in ("left_hip", "left_ankle", "left_collar", "left_shoulder", "left_wrist")
        )

        def lengthen(names: str, length: float, by: float) -> None:
            joints = joint_indices(names.split())
            offsets[list({*joints, *np.take(MIRRORED, joints)})] *= 1 + by / length

        wider = self.shoulder_width / 2 - shoulder[0] if self.shoulder_width else 0.0
        lengthen("left_shoulder", shoulder[0] - collar[0], wider)
        if self.arm_span:
            reach = wrist[0] + _HAND_M * scale
            lengthen(
                "left_elbow left_wrist left_hand", reach - shoulder[0], self.arm_span / 2 - reach - wider
            )
        if self.leg_length:
            longer = self.leg_length - (PELVIS_HEIGHT * scale + hip[1])
            lengthen("left_knee left_ankle", hip[1] - ankle[1], longer)
            lengthen("spine1 spine2 spine3", usual[JOINTS.index("spine3"), 1], -longer)
        return ON_THE_WAY @ offsets

    @cached_property
    def variations(self) -> Array:
        """(K, 24, 3) independent changes of the T-pose, each of one standard deviation and alike on both sides."""
        offsets = np.zeros((len(_VARIATIONS), len(JOINTS), 3))
        for offset, (measurement, name, change) in zip(offsets, _VARIATIONS, strict=True):
            if not (measurement and getattr(self, measurement)):
                offset[MIRRORED[JOINTS.index(name)]] = change * (-1, 1, 1)
                offset[JOINTS.index(name)] = change
        return ON_THE_WAY @ offsets


USUAL_SIZE = BodySize()
