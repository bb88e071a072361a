"""The live topics' messages for stored poses, serialised by rosbags."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sparse_pose_ros.body import robot_state
from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_with_covariance
from sparse_pose_ros.body.pose import LONGEST_GAP, Pose, Poses
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.urdf import human_urdf
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.parts import in_parts

TOPICS = {
    "/robot_description": "std_msgs/msg/String",
    "/tf_static": "tf2_msgs/msg/TFMessage",
    "/body_pose": "sparse_pose_ros/msg/BodyPose",
    "/joint_states": "sensor_msgs/msg/JointState",
    "/joint_states_with_covariance": "sparse_pose_ros/msg/JointStateWithCovariance",
    "/tf": "tf2_msgs/msg/TFMessage",
}

_PACKAGE = Path(__file__).resolve().parents[2]
_USED = ("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "tf2_msgs", "sparse_pose_ros")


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


def nanoseconds(time: float) -> int:
    """A time as a bag counts it."""
    return int(time) * 10**9 + round(time % 1 * 1e9)


class PoseMessages:
    """Makes what the estimator and body_publisher nodes would publish."""

    def __init__(self, store: Typestore) -> None:
        self._store = store
        self._make: dict[str, Any] = {
            name.rpartition("/")[2]: kind for name, kind in store.types.items() if name.startswith(_USED)
        }

    def of(self, poses: Poses) -> Iterator[tuple[str, float, bytes]]:
        """Each message's topic, time and bytes, for poses whose optional fields are all filled."""
        assert poses.joints is not None
        make, start = self._make, float(poses.time[0])
        fixed = robot_state.fixed_translations(poses.joints)
        unturned = np.tile([0.0, 0.0, 0.0, 1.0], (len(fixed), 1))
        static = _Transforms(self._store, make, robot_state.FIXED_LINKS)
        moving = _Transforms(self._store, make, robot_state.MOVING_LINKS)
        yield "/robot_description", start, self._bytes(make["String"](human_urdf(poses.joints)))
        yield "/tf_static", start, static.serialised(start, fixed, unturned)
        translations = robot_state.moving_translations(poses.joints)
        epoch, last_time, last_angles = 0, -np.inf, np.zeros(len(ANGLE_NAMES))
        for pose, angles, blocks, turns in _robot_states(poses):
            if 0 < pose.time - last_time <= LONGEST_GAP:
                velocities = robot_state.angle_velocities(last_angles, angles, pose.time - last_time)
            else:
                epoch, velocities = epoch + 1, np.zeros(len(angles))
            last_time, last_angles, translations[0] = pose.time, angles, pose.position
            state = make["JointState"](
                self._header(pose.time, ""), ANGLE_NAMES, angles, velocities, np.empty(0)
            )
            uncertain = make["JointStateWithCovariance"](state, robot_state.full_covariance(blocks).ravel())
            yield "/body_pose", pose.time, self._bytes(self._body_pose(pose, turns[0], epoch))
            yield "/joint_states", pose.time, self._bytes(state)
            yield "/joint_states_with_covariance", pose.time, self._bytes(uncertain)
            yield "/tf", pose.time, moving.serialised(pose.time, translations, turns)

    def _bytes(self, message: Any) -> bytes:
        return bytes(self._store.serialize_cdr(message, message.__msgtype__))

    def _header(self, time: float, frame: str) -> Any:
        return self._make["Header"](self._make["Time"](*divmod(nanoseconds(time), 10**9)), frame)

    def _body_pose(self, pose: Pose, root: Array, epoch: int) -> Any:
        make = self._make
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


def _robot_states(poses: Poses) -> Iterator[tuple[Pose, Array, Array, Array]]:
    """Each pose with its angles, their covariances, and the quaternions of the moving links."""
    assert poses.world_from_root is not None
    for part in in_parts(len(poses)):
        angles, blocks = angles_with_covariance(poses.rotations[part], poses.covariance[part])
        root = robot_state.root_quaternion(poses.world_from_root[part])
        turns = np.concatenate([root[:, None], robot_state.angle_quaternions(angles)], axis=1)
        yield from zip(map(poses.__getitem__, range(len(poses))[part]), angles, blocks, turns, strict=True)


class _Transforms:
    """A TFMessage that is serialised once and then only filled in: its many objects are slow to make."""

    def __init__(self, store: Typestore, make: dict[str, Any], links: list[tuple[str, str]]) -> None:
        stamp = make["Time"](0, 0)
        transforms: list[Any] = []
        zero = make["Transform"](make["Vector3"](0.0, 0.0, 0.0), make["Quaternion"](0.0, 0.0, 0.0, 0.0))
        lengths = []
        for parent, child in [*links, ("", "")]:
            data = store.serialize_cdr(make["TFMessage"](transforms), TOPICS["/tf"], little_endian=True)
            lengths.append(len(data))
            transforms.append(make["TransformStamped"](make["Header"](stamp, parent), child, zero))
        # Each transform begins with its stamp, and ends with its seven numbers.
        self._data = np.frombuffer(data, dtype=np.uint8).copy()
        self._stamps = np.add.outer(lengths[:-1], np.arange(8))
        self._numbers = np.add.outer(lengths[1:], np.arange(-7 * 8, 0))

    def serialised(self, time: float, translations: Array, quaternions: Array) -> bytes:
        stamp = struct.pack("<iI", *divmod(nanoseconds(time), 10**9))
        self._data[self._stamps] = np.frombuffer(stamp, dtype=np.uint8)
        self._data[self._numbers] = np.hstack([translations, quaternions]).astype("<f8").view(np.uint8)
        return self._data.tobytes()
