"""How near a robot's limbs are to a wearer's, from the judge's frames and the wearer's joint positions."""

import io
import logging
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.pose import Poses, skeleton_rotations
from sparse_pose_ros.body.rotations import Array, angle_between, inverse
from sparse_pose_ros.body.skeleton import (
    JOINTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    rest_joints,
)
from sparse_pose_ros.errors import require


class Judge:
    """A link is its collision shapes or, if it has none, its visual ones.

    Two shapes collide if their surfaces touch at all. Pairs whose convex hulls touch in the posture `at_rest` are left
    out, as are those of links with no more than one joint between them. Positions are (T, M), of the joints in `names`.
    """

    def __init__(self, urdf: str, packages: Path, names: list[str], at_rest: Array) -> None:
        yourdfpy, self._fcl = require("yourdfpy", "robot-bench"), require("fcl", "robot-bench")
        logging.getLogger("yourdfpy").setLevel(logging.ERROR)
        self._model = yourdfpy.URDF.load(io.BytesIO(urdf.encode()), load_meshes=False)
        self._names, self._packages = names, packages
        self._carrier = {joint.child: joint for joint in self._model.robot.joints}
        meshes = [
            (link.name, self._mesh(shape))
            for link in self._model.robot.links
            for shape in link.collisions or link.visuals
        ]
        hulls = [(link, mesh.convex_hull) for link, mesh in meshes]
        self._links, self._corners = (
            [link for link, _ in hulls],
            [np.array(hull.vertices) for _, hull in hulls],
        )
        self._surfaces = [self._surface(mesh) for _, mesh in meshes]
        self._middles = np.array([hull.bounds.mean(axis=0) for _, hull in hulls])
        self._halves = np.array([hull.extents / 2 for _, hull in hulls])
        self._solids = [self._solid(hull) for _, hull in hulls]
        joints = [self._moving_joints(link) for link in self._links]
        pairs = [(a, b) for a, b in combinations(range(len(hulls)), 2) if len(joints[a] ^ joints[b]) > 1]
        self._pairs = np.array(pairs)
        touching = {pair for _, pair in self._contacts(at_rest[None], [self._solids])}
        self._pairs = np.array([pair for pair in pairs if pair not in touching])

    def frames(self, positions: Array, link: str) -> Array:
        """(T, 4, 4) root_from_link."""
        return self._frames(positions, link, {})

    def collisions(self, positions: Array) -> list[tuple[int, str, str]]:
        """Each row in which two links collide, with their names."""
        return [
            (row, self._links[a], self._links[b])
            for row, (a, b) in self._contacts(positions, [self._solids, self._surfaces])
        ]

    def lowest(self, positions: Array, world_from_root: Array) -> Array:
        """(T,) the height of the robot's lowest point, with its root link at (T, 4, 4)."""
        known: dict[str, Array] = {}
        ups = [(world_from_root @ self._frames(positions, link, known))[:, 2] for link in self._links]
        return np.min(
            [(up[:, :3] @ own.T).min(axis=1) + up[:, 3] for up, own in zip(ups, self._corners, strict=True)],
            axis=0,
        )

    def limits(self) -> Array:
        """(M, 3) each joint's lower, upper and velocity limit."""
        limits = [self._model.joint_map[name].limit for name in self._names]
        return np.array([(limit.lower, limit.upper, limit.velocity) for limit in limits])

    def _contacts(self, positions: Array, models: list[list[Any]]) -> list[tuple[int, tuple[int, int]]]:
        known: dict[str, Array] = {}
        frames = np.stack([self._frames(positions, link, known) for link in self._links], axis=1)
        turns, shifts = frames[..., :3, :3], frames[..., :3, 3]
        middles = np.einsum("thij,hj->thi", turns, self._middles) + shifts
        halves = np.einsum("thij,hj->thi", np.abs(turns), self._halves)
        first, second = self._pairs.T
        boxes_overlap = (
            np.abs(middles[:, first] - middles[:, second]) <= halves[:, first] + halves[:, second]
        ).all(axis=2)
        contacts = []
        for row, index in zip(*np.nonzero(boxes_overlap), strict=True):
            a, b = self._pairs[index].tolist()
            for each in (a, b):
                self._solids[each].setTransform(
                    place := self._fcl.Transform(turns[row, each], shifts[row, each])
                )
                self._surfaces[each].setTransform(place)
            if all(self._fcl.collide(each[a], each[b]) for each in models):
                contacts.append((int(row), (a, b)))
        return contacts

    def _frames(self, positions: Array, link: str, known: dict[str, Array]) -> Array:
        if link not in known:
            known[link] = np.tile(np.eye(4), (len(positions), 1, 1))
            if joint := self._carrier.get(link):
                motion = known[link]
                if joint.type != "fixed":
                    travel = positions[:, self._names.index(joint.name), None] * joint.axis
                    if joint.type == "prismatic":
                        motion[:, :3, 3] = travel
                    else:
                        motion[:, :3, :3] = Rotation.from_rotvec(travel).as_matrix()
                origin = np.eye(4) if joint.origin is None else joint.origin
                known[link] = self._frames(positions, joint.parent, known) @ origin @ motion
        return known[link]

    def _moving_joints(self, link: str) -> set[str]:
        if (joint := self._carrier.get(link)) is None:
            return set()
        return self._moving_joints(joint.parent) | (set() if joint.type == "fixed" else {joint.name})

    def _mesh(self, shape: Any) -> Any:
        trimesh, geometry = require("trimesh", "robot"), shape.geometry
        if geometry.mesh:
            path = self._packages / geometry.mesh.filename.removeprefix("package://").lstrip("/")
            mesh = trimesh.load(path, force="mesh", process=False)
            mesh.vertices = mesh.vertices * (1.0 if geometry.mesh.scale is None else geometry.mesh.scale)
        elif geometry.box:
            mesh = trimesh.creation.box(geometry.box.size)
        elif geometry.cylinder:
            mesh = trimesh.creation.cylinder(geometry.cylinder.radius, geometry.cylinder.length)
        else:
            mesh = trimesh.creation.icosphere(2, geometry.sphere.radius)
        return mesh.apply_transform(np.eye(4) if shape.origin is None else shape.origin)

    def _surface(self, mesh: Any) -> Any:
        model = self._fcl.BVHModel()
        model.beginModel(len(mesh.vertices), len(mesh.faces))
        model.addSubModel(np.array(mesh.vertices), np.array(mesh.faces))
        model.endModel()
        return self._fcl.CollisionObject(model)

    def _solid(self, hull: Any) -> Any:
        faces = np.column_stack([np.full(len(hull.faces), 3), hull.faces]).ravel()
        return self._fcl.CollisionObject(self._fcl.Convex(np.array(hull.vertices), len(hull.faces), faces))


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
