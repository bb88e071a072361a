import time
from dataclasses import replace

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.ros import LATCHED
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angle_names, rotations_from_angles
from sparse_pose_ros.body.pose import Pose, arrays_of, with_extra_joints
from sparse_pose_ros.body.skeleton import EXTRA_JOINTS, ROS_FROM_SMPL, rest_joints
from sparse_pose_ros.body.urdf import human_urdf
from sparse_pose_ros.formats.poses.messages import PoseMessages, StateMessages
from sparse_pose_ros.msg import BodyPose, ExtendedBodyPose, JointStateWithCovariance
from sparse_pose_ros.nodes.support.pose_topics import RCLPY, PosePublisher, pose_of

ANGLES = np.random.default_rng(0).uniform(-0.5, 0.5, 57)
WHOLE = Pose(
    7.0,
    rotations_from_angles(ANGLES[:45]),
    np.tile(0.01 * np.eye(3), (15, 1, 1)),
    ROS_FROM_SMPL,
    np.array([1.0, 2.0, 0.9]),
    np.array([1.0, 0.0]),
    extra_joints=EXTRA_JOINTS,
    extra_rotations=rotations_from_angles(ANGLES[45:], EXTRA_JOINTS),
    extra_covariance=np.tile(0.04 * np.eye(3), (4, 1, 1)),
)
USUAL = with_extra_joints(WHOLE, ())


def extended(pose):
    messages = PoseMessages(RCLPY)
    messages.update(pose, Time(sec=7), 1)
    return deserialize_message(serialize_message(messages.extended), ExtendedBodyPose)


@pytest.mark.parametrize("pose", [WHOLE, USUAL])
def test_a_pose_comes_back_from_its_message(pose):
    found = pose_of(extended(pose))
    assert (found.time, found.extra_joints, found.joints) == (7, pose.extra_joints, None)
    assert arrays_of(found).keys() == arrays_of(pose).keys()
    for name, values in arrays_of(pose).items():
        np.testing.assert_allclose(getattr(found, name), values, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"extra_joints": EXTRA_JOINTS[:2]}, "do not fit"),
        ({"extra_joints": EXTRA_JOINTS[::-1]}, "in that order"),
        ({"extra_covariance": WHOLE.extra_covariance * np.nan}, "not finite"),
        ({"rotations": WHOLE.rotations * 1e200}, "not finite"),
    ],
)
def test_a_message_that_holds_no_pose_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        pose_of(extended(replace(WHOLE, **change)))


def test_the_usual_joints_keep_their_velocities_when_others_join():
    state = StateMessages(RCLPY, rest_joints())
    state.update(replace(USUAL, time=6.9, rotations=rotations_from_angles(ANGLES[:45] - 0.1)), Time(), 1)
    state.update(WHOLE, Time(), 1)
    assert state.joint_state.velocity == pytest.approx([1] * 45 + [0] * 12)


def test_every_topic_follows_when_wrists_and_ankles_come_and_go(graph):
    graph.start("body_publisher")
    states, bodies = graph.collect(JointState, "joint_states"), graph.collect(BodyPose, "body_pose")
    uncertain = graph.collect(JointStateWithCovariance, "joint_states_with_covariance")
    moving, fixed = graph.collect(TFMessage, "/tf"), graph.collect(TFMessage, "/tf_static", LATCHED)
    urdfs, markers = (
        graph.collect(String, "robot_description", LATCHED),
        graph.collect(MarkerArray, "markers", 2),
    )
    publisher = PosePublisher(graph.node, "body_pose")

    def followed(pose, through):
        names = [*ANGLE_NAMES, *angle_names(pose.extra_joints)]

        def send():
            time.sleep(0.02)
            through.publish(pose, graph.node.get_clock().now().to_msg())
            return (
                all((states, uncertain, moving, fixed, urdfs, markers))
                and states[-1].name == uncertain[-1].state.name == names
                and len(moving[-1].transforms) == 1 + len(names)
                and len(fixed[-1].transforms) == 8 - len(pose.extra_joints)
                and urdfs[-1].data.count('"revolute"') == len(names)
                and len(markers[-1].markers) == 8 + len(pose.extra_joints)
            )

        graph.wait(send, f"{len(names)} joints on every topic")
        start, plain = len(states), len(bodies)
        graph.wait(lambda: send() and len(states) > start + 15 and len(bodies) > plain + 15)
        assert all(state.name == names for state in states[start:])
        assert states[-1].position == pytest.approx(ANGLES[: len(names)])
        return np.reshape(uncertain[-1].covariance, (len(names), len(names)))

    followed(USUAL, publisher)
    assert followed(WHOLE, publisher)[-2, -2] == pytest.approx(0.04)
    followed(with_extra_joints(WHOLE, EXTRA_JOINTS[:2]), publisher)
    followed(USUAL, PosePublisher(graph.node, "body_pose"))  # As after a restart of the estimator.
    assert len(urdfs) == 4 and urdfs[-1].data == human_urdf(rest_joints())
