"""Poses as an mcap bag with the live topics, written through rosbags. No ROS is needed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sparse_pose_ros.body import robot_state
from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_with_covariance
from sparse_pose_ros.body.pose import Pose, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.urdf import human_urdf
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.atomic import atomic_path

_PACKAGE = Path(__file__).resolve().parents[1]
_TOPICS = {
    "/robot_description": "std_msgs/msg/String",
    "/tf_static": "tf2_msgs/msg/TFMessage",
    "/body_pose": "sparse_pose_ros/msg/BodyPose",
    "/joint_states": "sensor_msgs/msg/JointState",
    "/joint_states_with_covariance": "sparse_pose_ros/msg/JointStateWithCovariance",
    "/tf": "tf2_msgs/msg/TFMessage",
}
_PACKAGES = ("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "tf2_msgs", "sparse_pose_ros")
_LATCHED = ("/robot_description", "/tf_static")
_GAP = 0.25
"""Seconds without a pose after which the next does not continue the one before."""
_LAST_STAMP = 2**31 - 1


def message_types() -> Typestore:
    """ROS 2's standard messages and this package's, from the copy in the wheel or else from the checkout."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for folder in (_PACKAGE / "msg_definitions", _PACKAGE.parent / "msg"):
        if files := sorted(folder.glob("*.msg")):
            for file in files:
                store.register(
                    get_types_from_msg(file.read_text("utf-8"), f"sparse_pose_ros/msg/{file.stem}")
                )
            return store
    raise InputError(f"This installation lacks the message definitions, {_PACKAGE / 'msg_definitions'}.")


def write(path: Path, poses: Poses, rate: float) -> None:
    """Store poses whose optional fields are all filled, as one file that `ros2 bag play` takes."""
    if not 0 <= poses.time.min() <= poses.time.max() < _LAST_STAMP:
        raise InputError(
            f"Cannot write {path}: ROS stamps run from 0 to {_LAST_STAMP} s, and these times do not."
        )
    store = message_types()
    with atomic_path(path) as scratch:
        folder = scratch.with_name("bag")
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            connections = {
                topic: writer.add_connection(topic, kind, typestore=store, offered_qos_profiles=[_qos(topic)])
                for topic, kind in _TOPICS.items()
            }
            for topic, time, message in _Messages(store).of(poses, rate):
                writer.write(
                    connections[topic], _nanoseconds(time), store.serialize_cdr(message, _TOPICS[topic])
                )
        next(folder.glob("*.mcap")).replace(scratch)


def _nanoseconds(time: float) -> int:
    return int(time) * 10**9 + round(time % 1 * 1e9)


def _qos(topic: str) -> Qos:
    durability = QosDurability.TRANSIENT_LOCAL if topic in _LATCHED else QosDurability.VOLATILE
    unset = QosTime(0, 0)
    return Qos(
        QosHistory.KEEP_LAST,
        10,
        QosReliability.RELIABLE,
        durability,
        unset,
        unset,
        QosLiveliness.AUTOMATIC,
        unset,
        False,
    )


class _Messages:
    """Makes the messages that the estimator and body_publisher nodes would publish."""

    def __init__(self, store: Typestore) -> None:
        self._types: dict[str, Any] = {
            name.rpartition("/")[2]: kind for name, kind in store.types.items() if name.startswith(_PACKAGES)
        }

    def of(self, poses: Poses, rate: float) -> Iterator[tuple[str, float, Any]]:
        assert poses.joints is not None
        make, time = self._types, float(poses.time[0])
        fixed = robot_state.fixed_translations(poses.joints)
        unturned = np.tile([0.0, 0.0, 0.0, 1.0], (len(fixed), 1))
        yield "/robot_description", time, make["String"](human_urdf(poses.joints))
        yield "/tf_static", time, self._transforms(time, robot_state.FIXED_LINKS, fixed, unturned)
        translations = robot_state.moving_translations(poses.joints)
        epoch, before = 0, None
        for index in range(len(poses)):
            pose = poses[index]
            assert pose.world_from_root is not None
            angles, blocks = angles_with_covariance(pose.rotations, pose.covariance)
            if before is not None and 0 < pose.time - time <= max(_GAP, 2 / rate):
                velocities = robot_state.angle_velocities(before, angles, pose.time - time)
            else:
                epoch, velocities = epoch + 1, np.zeros(len(angles))
            time, before, translations[0] = pose.time, angles, pose.position
            root = robot_state.root_quaternion(pose.world_from_root)
            state = make["JointState"](
                self._header(time, ""), list(ANGLE_NAMES), angles, velocities, np.empty(0)
            )
            covariance = robot_state.full_covariance(blocks).ravel()
            turns = np.vstack([root, robot_state.angle_quaternions(angles)])
            yield "/body_pose", time, self._body_pose(pose, root, epoch)
            yield "/joint_states", time, state
            yield "/joint_states_with_covariance", time, make["JointStateWithCovariance"](state, covariance)
            yield "/tf", time, self._transforms(time, robot_state.MOVING_LINKS, translations, turns)

    def _header(self, time: float, frame: str) -> Any:
        return self._types["Header"](self._types["Time"](*divmod(_nanoseconds(time), 10**9)), frame)

    def _body_pose(self, pose: Pose, root: Array, epoch: int) -> Any:
        make = self._types
        position, rotations, covariance, contacts, joints = (
            np.asarray(values, dtype=float).ravel()
            for values in (pose.position, pose.rotations, pose.covariance, pose.contacts, pose.joints)
        )
        return make["BodyPose"](
            header=self._header(pose.time, robot_state.WORLD_FRAME),
            epoch=epoch,
            root=make["Pose"](make["Point"](*position.tolist()), make["Quaternion"](*root.tolist())),
            rotations=rotations,
            covariance=covariance,
            foot_contacts=contacts,
            rest_joints=joints,
        )

    def _transforms(self, time: float, links: list[tuple[str, str]], shifts: Array, turns: Array) -> Any:
        make, stamp = self._types, self._header(time, "").stamp
        return make["TFMessage"](
            [
                make["TransformStamped"](
                    make["Header"](stamp, parent),
                    child,
                    make["Transform"](make["Vector3"](*shift), make["Quaternion"](*turn)),
                )
                for (parent, child), shift, turn in zip(links, shifts.tolist(), turns.tolist(), strict=True)
            ]
        )
