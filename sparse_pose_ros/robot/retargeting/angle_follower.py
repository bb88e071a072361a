"""Each of a robot's joints following one human angle."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import Step
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.follower import Follower, Part, closing_share, ramp
from sparse_pose_ros.robot.wearer import HUMAN_ANGLES, Wearer, human_angles, limb_of


class AngleFollower(Follower):
    """For a mapping that names angles. Each joint is a part of its own."""

    def __init__(self, urdf: str, mapping: Mapping, live: bool = True) -> None:
        joints = mapping.joints
        self._human = [HUMAN_ANGLES.index(joint.human) for joint in joints.values()]
        self._scale, self._offset = np.array([(joint.scale, joint.offset) for joint in joints.values()]).T
        self._angles: Array | None = None
        self._ramp_start = self._aim = np.zeros(len(joints))
        parts = [
            Part(name, limb_of(joint.human), [name], joint.max_sigma or mapping.max_sigma)
            for name, joint in joints.items()
        ]
        limits, warnings = mapping.limits(urdf, list(joints), live)
        super().__init__(list(joints), limits, parts, mapping.ramp_time, np.zeros(len(joints)))
        self.warnings = warnings + [
            f"'{key}' has no effect: joints that follow angles know nothing of collisions"
            for key in ("avoid_collisions", "collision_margin", "srdf")
            if getattr(mapping, key)
        ]

    def _read(self, wearer: Wearer, continues: bool) -> tuple[Array, Array]:
        before = self._angles
        self._angles, sigma = human_angles(wearer, before if continues else None)
        turned = np.abs(self._angles - (self._angles if before is None else before))
        return sigma[self._human], turned[self._human]

    def _solve(self, step: Step, starting: Array) -> Array:
        """Each joint keeps pace with its aim, and closes in on it."""
        assert self._angles is not None
        limits, position = self.limits, step.position
        target = limits.nearest_turn(self._scale * self._angles[self._human] + self._offset, position)
        first = self._ramp_start = np.where(starting, position, self._ramp_start)
        last_aim = np.where(starting, position, self._aim)
        self._aim = first + ramp(self.progress) * (np.clip(target, limits.lower, limits.upper) - first)
        behind = last_aim - position
        return self._aim - last_aim + behind * closing_share(np.abs(behind), limits.acceleration, step.dt)
