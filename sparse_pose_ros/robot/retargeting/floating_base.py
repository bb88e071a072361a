"""Where a humanoid's root belongs when its legs follow too. Nothing here keeps it balanced.

The root turns as the wearer does. Its position is solved for with the joints: a planted foot stays where it is, on
the floor, and nothing goes below the floor. So the robot walks by its own steps, and is only drawn slowly toward the
wearer's path.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, quaternion_from_matrix
from sparse_pose_ros.body.skeleton import ANKLES, JOINTS, pelvis_height, rest_joints
from sparse_pose_ros.robot.description.hulls import ball
from sparse_pose_ros.robot.retargeting.anatomy import LEGS
from sparse_pose_ros.robot.retargeting.humanoid import Humanoid, limb_points
from sparse_pose_ros.robot.retargeting.plan import Plan
from sparse_pose_ros.robot.retargeting.solver import Rows
from sparse_pose_ros.robot.wearer import Wearer

_LEG_M = float(rest_joints()[JOINTS.index("left_hip"), 1] - rest_joints()[JOINTS.index("left_ankle"), 1])
_STANDING_M = 0.03
"""A wearer whose lower foot seems to be less far above the floor stands on it."""
_SLIDE_WEIGHT, _HEIGHT_WEIGHT = 8.0, 3.0
"""Per length of the robot's leg. A bone's direction has 1 per radian."""
_HEIGHT_GAIN = 0.5
"""The share of a sole's height that is made up in a step."""
_NEAR_FLOOR_M = 0.06
_PULL_PLANTED_M_S, _PULL_FREE_M_S = 0.015, 0.3
"""How fast the root may be moved toward the wearer's path."""


class FloatingBase:
    """Call `observe` for each pose, `rows` for each step toward it, and then `settle`."""

    def __init__(self, plan: Plan) -> None:
        assert isinstance(plan.goal, Humanoid)
        self._robot, self._root_from_body, self._root_bone = (
            plan.robot,
            plan.root_from_body,
            plan.goal.root_bone,
        )
        robot = plan.robot
        robot.place(robot.zero)
        leg = [robot.where(*point) for point in limb_points(robot, plan.anatomy[LEGS[0]])]
        self._leg = float(np.linalg.norm(np.diff(leg, axis=0), axis=1).sum())
        self._ankles = np.array([plan.anatomy[limb][2] for limb in LEGS])
        feet = [plan.anatomy[limb][-1] for limb in LEGS]
        shapes = [(foot, (robot.extent(foot) - robot.origins[foot]) @ robot.rotations[foot]) for foot in feet]
        on_feet = {link for ankle in self._ankles for link in robot.below(ankle)}
        shapes += [hull[:2] for hull in robot.hulls if hull.link not in on_feet and hull.against != "near"]
        self._links, directions = np.array([link for link, _ in shapes]), ball(1.0).T
        self._outermost = np.array([corners[(corners @ directions).argmax(axis=0)] for _, corners in shapes])
        """(H, K, 3) the corners of both feet, and then of the other hulls, that can be the lowest."""
        self.lowest = 0.0
        """The height of the robot's lowest point."""
        self.position, self._world_from_root = np.zeros(3), np.eye(3)
        self.slides: list[float] = []
        """m/s of the feet that were planted in the last `settle`."""
        self._anchors: Array | None = None
        """(2, 2) where the ankles last were in the world."""
        self._path = self._travel = np.zeros(2)
        self._planted = self._grounded = np.zeros(2)
        self._airborne = 0.0

    @property
    def orientation(self) -> Array:
        """(4,) of the root link in the wearer's world, as (w, x, y, z)."""
        return quaternion_from_matrix(self._world_from_root)

    def observe(self, wearer: Wearer, continues: bool) -> None:
        """Take a pose that has its root."""
        assert wearer.root is not None
        world_from_pelvis, position, self._planted = wearer.root
        self._world_from_root = world_from_pelvis @ wearer.links[self._root_bone] @ self._root_from_body.T
        joints, scale = wearer.positions @ world_from_pelvis.T, self._leg / _LEG_M
        lift = position[2] - (standing := float(pelvis_height(joints)))
        self._airborne = scale * max(lift - _STANDING_M, 0.0) * (1 - self._planted.max())
        # A wearer who sits or lies may have no contact, and yet a foot on the floor.
        heights = standing + joints[ANKLES, 2]
        resting = (heights == heights.min()) * np.clip((0.2 - heights - self._airborne) / 0.1, 0, 1)
        self._grounded = np.maximum(self._planted, resting * (1 - self._planted.max()))
        self._travel, self._path = scale * position[:2] - self._path, scale * position[:2]
        if not continues:
            self._anchors = None

    def rows(self) -> tuple[Rows, Rows]:
        """Tasks and inequalities on a step of the N joints and then the root's x, y and z, from the robot's posture."""
        robot, turn = self._robot, self._world_from_root
        lowest = self._lowest_points()
        heights = lowest @ turn[2]
        near = heights < heights[:2].min() + _NEAR_FLOOR_M
        near[:2] = True
        links, points = (
            np.append(self._ankles, self._links[near]),
            np.vstack([robot.origins[self._ankles], lowest[near]]),
        )
        places = points @ turn.T + self.position
        motion = np.concatenate(
            [turn @ robot.jacobian(links, points), np.tile(np.eye(3), (len(links), 1, 1))], axis=2
        )
        motion[2:4] = motion[
            :2
        ]  # A sole rises with its ankle. Its lowest corner changes too often to steer by.
        soles = places[2:4, 2].copy()
        if self._grounded.any():  # The root rises or sinks at once. Only the joints need time.
            places[:, 2] -= soles @ self._grounded / self._grounded.sum()
            soles = places[2:4, 2]
        weights = _HEIGHT_WEIGHT / self._leg * self._grounded
        tasks = [Rows(weights[:, None] * motion[2:4, 2], -weights * _HEIGHT_GAIN * soles)]
        if self._anchors is not None:
            weights = np.repeat(_SLIDE_WEIGHT / self._leg * self._planted, 2)
            slips = (self._anchors - places[:2, :2]).ravel()
            tasks.append(Rows(weights[:, None] * motion[:2, :2].reshape(4, -1), weights * slips))
        return Rows.joined(tasks), Rows(motion[2:, 2], -_HEIGHT_GAIN * places[2:, 2])

    def settle(self, posture: Array, dt: float) -> None:
        """Put `position` exactly where the feet and the floor demand, for the posture that was reached."""
        self._robot.place(posture)
        ankles, firm = self._robot.origins[self._ankles] @ self._world_from_root[:2].T, self._planted.max()
        place = self._path
        if self._anchors is not None:
            place = self.position[:2] + self._travel
            if firm:
                shares = self._planted**4 / (self._planted**4).sum()
                place = place + firm * (shares @ (self._anchors - ankles) - place)
            away, most = self._path - place, dt * (firm * _PULL_PLANTED_M_S + (1 - firm) * _PULL_FREE_M_S)
            place = place + away * min(most / max(float(np.linalg.norm(away)), 1e-9), dt)
        lowest = (self._lowest_points() @ self._world_from_root[2]).min()
        self.lowest = self._airborne
        moved = (
            np.zeros(2) if self._anchors is None else np.linalg.norm(place + ankles - self._anchors, axis=1)
        )
        self.slides = (moved[self._planted == 1] / dt).tolist() if dt else []
        self.position, self._anchors = np.append(place, self._airborne - lowest), place + ankles

    def _lowest_points(self) -> Array:
        """(H, 3) in the root link."""
        ups = self._world_from_root[2] @ self._robot.rotations[self._links]
        lowest = (self._outermost @ ups[:, :, None]).argmin(axis=1)[:, 0]
        return self._robot.where(self._links, self._outermost[np.arange(len(lowest)), lowest])
