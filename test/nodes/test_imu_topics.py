import struct
from dataclasses import astuple

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, MagneticField
from std_msgs.msg import Header

from sparse_pose_ros.nodes.support.imu_topics import ImuTopics
from sparse_pose_ros.nodes.support.messages import fill_imu, read_imu
from sparse_pose_ros.sensing.samples import Sample
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SITES


def on_its_side(w):
    """A message whose covariances are left at zero."""
    message = Imu()
    message.orientation.w, message.linear_acceleration.x = w, 9.8
    return message


def followed(graph, setup, sensors, optional=()):
    samples = []
    topics = ImuTopics(graph.node, setup, lambda sample, *_: samples.append(sample))
    topics.follow(sensors, optional)
    graph.node.create_timer(0.05, topics.discover)
    return topics, samples


def publish(graph, topic, message):
    publisher = graph.node.create_publisher(type(message), topic, 10)
    graph.node.create_timer(0.02, lambda: publisher.publish(message))


def test_optional_sensors_are_subscribed_once_they_are_published(graph):
    topics, samples = followed(graph, Setup(), ["pelvis"], SITES)
    assert [each.topic_name for each in graph.node.subscriptions if "imu" in each.topic_name] == [
        "/imu/pelvis/data"
    ]
    publish(graph, "imu/left_hand/data", on_its_side(1.0))
    publish(graph, "imu/sternum/data_raw", on_its_side(1.0))
    graph.wait(lambda: {sample.sensor for sample in samples} == {"left_hand", "sternum"}, "both sensors")
    assert topics.published() == ("sternum", "left_hand")


@pytest.mark.parametrize(
    ("topic", "w"),
    [("/imu/data_raw", 0.0), ("/imu/data", 0.0), ("/bno055/imu_raw", 1.0)],
    ids=["phidgets", "linorobot2", "bno055"],
)
def test_a_raw_driver_named_by_its_topic_gives_no_orientation_and_its_field(graph, topic, w):
    _, samples = followed(graph, Setup(sensors={"head": SensorSettings(topic=topic)}), ["head"])
    field = MagneticField()
    field.magnetic_field.y = 2e-5
    publish(graph, topic, on_its_side(w))
    publish(graph, topic.rpartition("/")[0] + "/mag", field)
    graph.wait(lambda: samples and samples[-1].magnetic_field is not None, "a sample with a field")
    assert samples[-1].orientation is None and samples[-1].acceleration.tolist() == [9.8, 0, 0]


@pytest.mark.parametrize("length", range(10))
def test_a_serialised_message_is_read_as_rclpy_wrote_it(length):
    rng, message = np.random.default_rng(length), Imu()
    sent = Sample("head", -3 + 0.25, *(rng.normal(size=size) for size in (4, 3, 3)), own_heading=length > 4)
    if absent := {1: "orientation", 2: "acceleration", 3: "angular_velocity"}.get(length):
        setattr(sent, absent, None)
    fill_imu(message, sent)
    message.header = Header(stamp=Time(sec=-3, nanosec=250_000_000), frame_id="x" * length)
    sample, stamp = read_imu("head", serialize_message(message))
    np.testing.assert_equal(astuple(sample), astuple(sent))
    assert stamp == message.header.stamp


def test_a_big_endian_message_is_read_too():
    data = b"\0\0\0\0" + struct.pack(">iII4s37d", 7, 0, 4, b"imu", *range(37))
    sample, stamp = read_imu("head", data)
    assert (stamp.sec, sample.orientation.tolist(), sample.acceleration.tolist()) == (
        7,
        [3, 0, 1, 2],
        [25, 26, 27],
    )
