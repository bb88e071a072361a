"""Grippers and the hands' targets, over DDS."""

import pytest
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Joy
from std_msgs.msg import Float64, Float64MultiArray
from support.robots import robot_path
from support.teleop_graph import Operator, engage, mapping_with
from trajectory_msgs.msg import JointTrajectory


def test_grippers_follow_changes_of_their_inputs_and_only_while_engaged(graph, tmp_path):
    Operator(graph.node)
    pedal = {"topic": "grip", "open": 0.04, "closed": 0.0, "type": "forward_position"}
    trigger = {
        "topic": "joy",
        "axis": 1,
        "open": 0.0,
        "closed": 0.8,
        "type": "joint_trajectory",
        "joint": "jaw",
    }
    inputs = {"grip": Float64(data=1.0), "joy": Joy(axes=[0.0, 1.0])}
    publishers = {topic: graph.node.create_publisher(type(each), topic, 1) for topic, each in inputs.items()}
    graph.node.create_timer(0.05, lambda: [publishers[topic].publish(each) for topic, each in inputs.items()])
    graph.start("example_robot", namespace="robot")
    graph.start(
        "teleop", mapping=mapping_with(tmp_path, grippers={"left_hand": pedal, "right_hand": trigger})
    )
    graph.wait_for_status("teleop: settings", "the gripper left_hand does not listen")
    left = graph.collect(Float64MultiArray, "robot/left_hand/commands")
    right = graph.collect(JointTrajectory, "robot/right_hand/joint_trajectory")
    engage(graph)
    graph.wait_for_status("teleop", "Following")
    assert not left and not right
    inputs["grip"].data, inputs["joy"].axes = 0.25, [0.0, -1.0]
    graph.wait(lambda: left and right, "both grippers")
    assert list(left[0].data) == pytest.approx([0.03])
    assert (right[0].joint_names, list(right[0].points[0].positions)) == (["jaw"], [0.8])


def test_without_a_controller_only_the_hands_target_is_published(graph, tmp_path):
    robot_path("ur5")
    operator, targets = Operator(graph.node), graph.collect(PoseStamped, "target/right_hand")
    operator.angles = {"right_elbow_flexion": 1.2}
    graph.start("example_robot", namespace="robot", robot="ur5")
    graph.start("teleop", mapping=mapping_with(tmp_path, controllers={}))
    engage(graph)
    graph.wait_for_status("teleop", "Following")
    first = graph.wait(lambda: targets and targets[-1])
    operator.angles = {"right_elbow_flexion": 1.7}
    graph.wait(lambda: targets[-1].pose.position.z > first.pose.position.z + 0.06, "the target to rise")
    assert first.header.frame_id == "robot/world" and graph.latest_statuses()["/teleop"] == "Following"
