"""A headset and two controllers beside the demo's sensors."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from scipy.spatial.transform import Rotation
from std_msgs.msg import String
from support.ros import LATCHED

from sparse_pose_ros.body.pose import skeleton_rotations
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import JOINTS, global_from_local, joint_positions
from sparse_pose_ros.body.urdf import joints_of_urdf
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.msg import BodyPose, PositionCovariance
from sparse_pose_ros.nodes.support.pose_topics import pose_of

SETUP = """
leg_length: 0.89
positions:
  head: {topic: headset, offset: [0.0, 0.1, 0.15]}
  left_wrist: {topic: left_controller}
  right_wrist: {topic: right_controller}
"""
TRACKERS = {"head": "headset", "left_wrist": "left_controller", "right_wrist": "right_controller"}
ROOM = Rotation.from_euler("z", 2.0)


@pytest.mark.parametrize("composed", [False, True], ids=["separate", "composed"])
def test_trackers_narrow_the_wrists_regions_and_are_recorded(graph, tmp_path, composed):
    (tmp_path / "me.yaml").write_text(SETUP)
    spreads = graph.collect(PositionCovariance, "position_covariance")
    urdfs = graph.collect(String, "robot_description", LATCHED)
    graph.launch("demo", composed=composed, config=tmp_path / "me.yaml", record=tmp_path / "take.csv")
    graph.wait_for_status("estimator", "nothing publishes /headset, /left_controller, /right_controller")
    wanted = BodySize(leg_length=0.89).joints
    graph.wait(lambda: urdfs and np.allclose(joints_of_urdf(urdfs[-1].data), wanted), "the wearer's own URDF")

    def wrist_sigma():
        return np.sqrt(np.trace(spreads[-1].covariance.reshape(24, 3, 3)[JOINTS.index("left_wrist")]))

    graph.wait_for_more(spreads)
    before, heads = min(wrist_sigma(), 0.1), {}
    publishers = {
        joint: graph.node.create_publisher(PoseStamped, topic, 10) for joint, topic in TRACKERS.items()
    }

    def track(true):
        pose = pose_of(true)
        bones = global_from_local(skeleton_rotations(pose))
        points = ROOM.apply(joint_positions(bones, pose.joints) + pose.position) + np.array([5, -2, 0.4])
        heads[round(pose.time, 3)] = points[JOINTS.index("head")]
        for joint, publisher in publishers.items():
            message, turn = (
                PoseStamped(header=true.header),
                ROOM * Rotation.from_matrix(bones[JOINTS.index(joint)]),
            )
            p, q = message.pose.position, message.pose.orientation
            p.x, p.y, p.z = points[JOINTS.index(joint)] + turn.apply((0, 0.1, 0.15)) * (joint == "head")
            q.x, q.y, q.z, q.w = turn.as_quat()
            publisher.publish(message)

    graph.node.create_subscription(BodyPose, "true_pose", track, 1)
    graph.wait(lambda: len(heads) > 200 and wrist_sigma() < 0.75 * before, "narrower regions")
    graph.wait_for_status("estimator", "running stream")
    recorded = read_recording(tmp_path / "take.csv").keypoints
    seen = [each for each in recorded if np.isfinite(each.positions[15, 0]) and round(each.time, 3) in heads]
    assert len(seen) > 50
    np.testing.assert_allclose(seen[-1].positions[15], heads[round(seen[-1].time, 3)], atol=1e-3)
