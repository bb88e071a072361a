"""Where a humanoid's root belongs when its legs follow too. Nothing here keeps it balanced."""

from collections import abc

import numpy as np

from sparse_pose_ros.body.ground import pelvis_height
from sparse_pose_ros.body.joint_angles import LINK_FROM_BONE
from sparse_pose_ros.body.pose import CONTINUITY_LIMIT, Pose
from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, leg_scale, rest_joints
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.anatomy import LEGS
from sparse_pose_ros.robot.retargeting.follower import LONGEST_STEP
from sparse_pose_ros.robot.retargeting.humanoid import limb_points
from sparse_pose_ros.robot.retargeting.plan import Plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.robot.wearer import Wearer

_LEG = float(rest_joints()[JOINTS.index("left_hip"), 1] - rest_joints()[JOINTS.index("left_ankle"), 1])
_STANDING = 0.03
"""Metres. A wearer whose lower foot seems to be less far above the floor stands on it."""


class BasePlacer:
    """Turns the root as the wearer's pelvis, scales the wearer's path to the legs, and puts the soles on the floor."""

    def __init__(self, plan: Plan) -> None:
        self._plan, robot = plan, plan.robot
        robot.place(robot.zero)
        leg = [robot.where(*point) for point in limb_points(robot, plan.anatomy[LEGS[0]])]
        self._scale = float(np.linalg.norm(np.diff(leg, axis=0), axis=1).sum()) / _LEG
        self._feet = [plan.anatomy[limb][-1] for limb in LEGS]
        self._soles = [
            (robot.extent(foot) - robot.origins[foot]) @ robot.rotations[foot] for foot in self._feet
        ]

    def place(self, posture: Array, pose: Pose, wearer: Wearer) -> tuple[Array, Array]:
        """The root link's position (3,) in the wearer's world, and its orientation (4,) as (w, x, y, z)."""
        assert pose.world_from_root is not None and pose.position is not None
        robot, size = self._plan.robot, 1.0 if pose.joints is None else leg_scale(pose.joints)
        world_from_pelvis = pose.world_from_root @ LINK_FROM_BONE[0].T
        world_from_root = world_from_pelvis @ self._plan.root_from_body.T
        robot.place(posture)
        lowest = min(
            (robot.where(foot, sole) @ world_from_root[2]).min()
            for foot, sole in zip(self._feet, self._soles, strict=True)
        )
        x, y, z = pose.position / size
        airborne = max(z - float(pelvis_height(wearer.positions @ world_from_pelvis.T)) - _STANDING, 0.0)
        return self._scale * np.array([x, y, airborne]) - (0, 0, lowest), quaternion_from_matrix(
            world_from_root
        )


class WholeBody:
    """A live reference for a controller that balances. It runs beside the commands, whose legs stand still."""

    def __init__(self, plan: Plan, mapping: Mapping) -> None:
        self.retargeter = Retargeter(plan, mapping, legs=True)
        self._placer = BasePlacer(plan)
        self._wearer: Wearer | None = None
        self._continues = True
        self._stepped_at: float | None = None

    def observe(self, wearer: Wearer, continues: bool) -> None:
        """Take each pose."""
        self._wearer, self._continues = wearer, self._continues and continues

    def stop(self) -> None:
        """The next step starts at the robot's measured posture."""
        self._stepped_at = None

    def hold(self) -> None:
        """The next step starts a ramp from where the reference stands."""
        self.retargeter.start(self.retargeter.command)

    def step(self, measured: abc.Mapping[str, float], now: float) -> None:
        """Advance to the latest pose."""
        assert self._wearer is not None
        retargeter = self.retargeter
        if self._stepped_at is None:
            retargeter.start(np.array(list(map(measured.get, retargeter.names, retargeter.command))))
        elif now - self._stepped_at > CONTINUITY_LIMIT:
            self.hold()
        retargeter.observe(self._wearer, self._continues)
        retargeter.step(min(now - (self._stepped_at or now), LONGEST_STEP))
        self._stepped_at, self._continues = now, True

    def base(self, pose: Pose) -> tuple[Array, Array]:
        """`BasePlacer.place`, for the latest step and the `pose` that it followed."""
        assert self._wearer is not None
        return self._placer.place(self.retargeter.posture, pose, self._wearer)
