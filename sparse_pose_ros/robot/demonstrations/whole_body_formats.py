"""The files that trainers of whole-body tracking read. Each takes a floating robot's motion at an even rate."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    inverse,
    make_continuous,
    matrix_from_quaternion,
    quaternion_from_matrix,
    rotate,
    rotvec_from_matrix,
)
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.npz import write_npz
from sparse_pose_ros.robot.description.model import Coupling, compile_model, model_xml
from sparse_pose_ros.robot.offline import RobotMotion


def in_tree_order(motion: RobotMotion) -> tuple[list[str], Array]:
    """The joints' names and their (T, M) positions, depth first from the root, as in MuJoCo's `qpos`."""
    names = [joint.name for joint in Coupling(motion.description).joints]
    return names, motion.positions[:, [motion.description.movable.index(name) for name in names]]


def write_beyondmimic(path: Path, motion: RobotMotion, rate: float) -> None:
    """As whole_body_tracking's `csv_to_npz.py` reads it. The file does not hold the rate."""
    position, quaternion = _root(motion)
    rows = np.column_stack([position, np.roll(quaternion, -1, axis=1), in_tree_order(motion)[1]])
    with atomic_path(path) as scratch:
        np.savetxt(scratch, rows, fmt="%.17g", delimiter=",")


def write_gmr(path: Path, motion: RobotMotion, rate: float) -> None:
    """As GMR's `load_robot_motion` reads it."""
    position, quaternion = _root(motion)
    content = {
        "fps": rate,
        "root_pos": position,
        "root_rot": np.roll(quaternion, -1, axis=1),
        "dof_pos": in_tree_order(motion)[1],
        "local_body_pos": _links(motion)[0],
        "link_body_list": [link.name for link in motion.description.links],
    }
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        _PortablePickler(file, protocol=4).dump(content)


def write_holosoma(path: Path, motion: RobotMotion, rate: float) -> None:
    """As holosoma's `MotionLoader` reads it. A body's linear velocity is that of its centre of mass."""
    (position, quaternion), (names, joints) = _root(motion), in_tree_order(motion)
    origins, centres, root_from_links = _links(motion)
    world_from_root = matrix_from_quaternion(quaternion)[:, None]
    origins, centres = (position[:, None] + rotate(world_from_root, each) for each in (origins, centres))
    world_from_links = world_from_root @ root_from_links
    spins = _angular_velocity(world_from_links, rate)
    velocity, joint_velocities, centre_velocities = (
        np.gradient(each, axis=0) * rate for each in (position, joints, centres)
    )
    quaternions = [make_continuous(quaternion_from_matrix(each)) for each in world_from_links.swapaxes(0, 1)]
    arrays = {
        "fps": [rate],
        "joint_names": names,
        "body_names": [link.name for link in motion.description.links],
        "joint_pos": np.column_stack([position, quaternion, joints]),
        "joint_vel": np.column_stack([velocity, spins[:, 0], joint_velocities]),
        "body_pos_w": origins,
        "body_quat_w": np.stack(quaternions, axis=1),
        "body_lin_vel_w": centre_velocities,
        "body_ang_vel_w": spins,
    }
    write_npz(path, arrays)


class _PortablePickler(pickle.Pickler):
    """numpy 2 pickles an array by a module that the trainers' numpy 1 lacks. Every numpy has `array`."""

    def reducer_override(self, obj: Any) -> Any:
        return (np.array, (obj.tolist(),)) if isinstance(obj, np.ndarray) else NotImplemented


def _root(motion: RobotMotion) -> tuple[Array, Array]:
    """Its positions (T, 3) and orientations (T, 4) as (w, x, y, z)."""
    if not motion.base:
        raise InputError(
            f"This format is for a robot that walks, and the base of {motion.description.name} is fixed. "
            "If it has legs, give the mapping `base: floating`; if not, use --format lerobot."
        )
    if len(motion.time) < 2:
        raise InputError("The take is too short for this format, whose readers need two rows or more.")
    return motion.base[0], make_continuous(motion.base[1])


def _links(motion: RobotMotion) -> tuple[Array, Array, Array]:
    """In the root link's frame: the origins and the centres of mass (T, L, 3), and the rotations (T, L, 3, 3)."""
    mujoco, model = require("mujoco", "robot"), compile_model(model_xml(motion.description, []))
    data, frames = mujoco.MjData(model), []
    for posture in in_tree_order(motion)[1]:
        data.qpos[:] = posture
        mujoco.mj_kinematics(model, data)
        frames.append((data.xpos[1:].copy(), data.xipos[1:].copy(), data.xmat[1:].reshape(-1, 3, 3).copy()))
    origins, centres, rotations = map(np.array, zip(*frames, strict=True))
    return origins, centres, rotations


def _angular_velocity(world_from_link: Array, rate: float) -> Array:
    """(T, L, 3) rad/s in the world's axes: the mean over the steps before and after each instant."""
    steps = rotvec_from_matrix(world_from_link[1:] @ inverse(world_from_link[:-1])) * rate
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2
