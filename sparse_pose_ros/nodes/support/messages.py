"""Between ROS messages and the package's own types."""

import struct
from array import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.poses.messages import set_vector
from sparse_pose_ros.msg import ImuFrame
from sparse_pose_ros.sensing.frame import Frame
from sparse_pose_ros.sensing.samples import Keypoints, Sample

ABSENT = -1.0
"""REP-145 marks an absent field with this as the first entry of its covariance."""
ANY_HEADING = 3.29
"""rad², π²/3: an orientation's variance about the vertical when its heading is arbitrary."""
_LITTLE_ENDIAN_CDR = b"\x00\x01"


def seconds_of(stamp: Time) -> float:
    """A stamp in seconds, good to a quarter of a microsecond."""
    return stamp.sec + stamp.nanosec / 1e9


def stamp_of(nanoseconds: int) -> Time:
    """A stamp; ROS has none before zero."""
    sec, nanosec = divmod(max(nanoseconds, 0), 1_000_000_000)
    return Time(sec=sec, nanosec=nanosec)


def doubles(values: Array) -> array:
    """An array as a float64[] field, without a loop in Python."""
    return array("d", values.astype(np.float64, copy=False).tobytes())


def read_imu(sensor: str, data: bytes) -> tuple[Sample, Time]:
    """The sample in a serialised Imu message, and its stamp. rclpy takes many times as long to build the message."""
    if not data.startswith(_LITTLE_ENDIAN_CDR):
        data = serialize_message(deserialize_message(data, Imu))
    sec, nanosec, name_length = struct.unpack_from("<iII", data, 4)
    # After the frame's name come three fields, each followed by its covariance.
    numbers = struct.unpack_from("<37d", data, 4 + (12 + name_length + 7) // 8 * 8)
    x, y, z, w = numbers[:4]
    sample = Sample(
        sensor,
        sec + nanosec / 1e9,
        orientation=None if numbers[4] == ABSENT else np.array((w, x, y, z)),
        angular_velocity=None if numbers[16] == ABSENT else np.array(numbers[13:16]),
        acceleration=None if numbers[28] == ABSENT else np.array(numbers[25:28]),
        own_heading=numbers[12] >= ANY_HEADING > numbers[4],
    )
    return sample, Time(sec=sec, nanosec=nanosec)


def fill_imu(message: Imu, sample: Sample) -> None:
    """Write a sample's signals into a message."""
    q = message.orientation
    q.w, q.x, q.y, q.z = (1.0, 0.0, 0.0, 0.0) if sample.orientation is None else sample.orientation.tolist()
    message.orientation_covariance[0] = ABSENT if sample.orientation is None else 0.0
    message.orientation_covariance[8] = ANY_HEADING if sample.own_heading else 0.0
    for field, covariance, values in (
        (message.linear_acceleration, message.linear_acceleration_covariance, sample.acceleration),
        (message.angular_velocity, message.angular_velocity_covariance, sample.angular_velocity),
    ):
        set_vector(field, np.zeros(3) if values is None else values)
        covariance[0] = ABSENT if values is None else 0.0


def keypoints_of(message: PoseArray) -> Keypoints:
    """A joint that was not seen is NaN or has an all-zero orientation."""
    if len(message.poses) != len(JOINTS):
        raise InputError(f"keypoints must hold {len(JOINTS)} poses, one per joint, not {len(message.poses)}")
    values = np.array(
        [
            (
                *(getattr(pose.position, axis) for axis in "xyz"),
                any(getattr(pose.orientation, axis) for axis in "xyzw"),
            )
            for pose in message.poses
        ]
    )
    seen = (values[:, 3:] > 0) & np.isfinite(values).all(axis=1, keepdims=True)
    return Keypoints(seconds_of(message.header.stamp), np.where(seen, values[:, :3], np.nan))


def fill_keypoints(message: PoseArray, keypoints: Keypoints) -> None:
    """Write joint centres into a message of 24 poses."""
    for pose, position in zip(message.poses, keypoints.positions, strict=True):
        seen = bool(np.isfinite(position).all())
        set_vector(pose.position, position if seen else np.zeros(3))
        pose.orientation.w = float(seen)


def fill_frame(message: ImuFrame, frame: Frame) -> None:
    """Write a frame's sensors and numbers into a message."""
    if list(frame.sensors or ()) != message.sensors:
        message.sensors = list(frame.sensors or ())
    message.world_from_root[:] = frame.world_from_root.ravel()
    message.orientation = doubles(frame.orientation)
    message.acceleration = doubles(frame.acceleration)
    message.angular_velocity = doubles(frame.angular_velocity)
    message.valid = frame.valid.tolist()
    if frame.keypoints is not None:
        message.keypoints = doubles(np.nan_to_num(frame.keypoints))
        message.keypoints_seen = np.isfinite(frame.keypoints).all(axis=1).tolist()
    elif len(message.keypoints):
        message.keypoints, message.keypoints_seen = [], []


def frame_of(message: ImuFrame) -> Frame:
    """The frame in a message. Raises ValueError if its arrays do not fit its sensors."""
    count = len(message.sensors)
    keypoints = None
    if len(message.keypoints):
        keypoints = np.array(message.keypoints).reshape(len(JOINTS), 3)
        keypoints[~np.array(message.keypoints_seen, dtype=bool).reshape(len(JOINTS))] = np.nan
    return Frame(
        seconds_of(message.header.stamp),
        message.world_from_root.reshape(3, 3),
        np.asarray(message.orientation).reshape(count, 3, 3),
        np.asarray(message.acceleration).reshape(count, 3),
        np.asarray(message.angular_velocity).reshape(count, 3),
        np.array(message.valid, dtype=bool).reshape(count),
        keypoints,
        tuple(message.sensors),
    )


class Stamps:
    """Gives back the exact stamp of a recent time, which seconds as a float would round."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._stamps: dict[float, Time] = {}

    def remember(self, seconds: float, stamp: Time) -> None:
        """Note a stamp that came in."""
        self._stamps[seconds] = stamp
        while len(self._stamps) > self._size:
            del self._stamps[next(iter(self._stamps))]

    def __getitem__(self, seconds: float) -> Time:
        return self._stamps.get(seconds) or stamp_of(round(seconds * 1e9))
