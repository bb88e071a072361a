"""What the teleop node refuses, and what `teleop_status` says, over DDS."""

import signal

import numpy as np
import pytest
from sensor_msgs.msg import JointState, Joy
from std_msgs.msg import Bool, String
from std_srvs.srv import SetBool
from support.ros import LATCHED
from support.teleop_graph import ROOT, Operator, engage, mapping_with, position, wait_for_elbows
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.msg import TeleopStatus
from sparse_pose_ros.nodes.launch.graph import describe
from sparse_pose_ros.robot.teleop.status import State

ELBOW = {"left_elbow": {"human": "left_elbow_flexion", "scale": -1}}


def wait_for(graph, statuses, state, text=""):
    return graph.wait(
        lambda: statuses and (last := statuses[-1]).state == state and text in last.message and last,
        f"state {state} and '{text}'",
    )


def assert_refused(graph, text, service="engage"):
    graph.wait_for_status("teleop", text)
    answer = graph.call(SetBool, service, SetBool.Request(data=True))
    assert not answer.success and text in answer.message


def test_the_states_are_the_messages():
    assert all(getattr(TeleopStatus, state.name) == state for state in State)


def test_the_status_follows_the_slider_the_controllers_activity_and_the_nodes_end(graph, tmp_path):
    operator, states = Operator(graph.node), graph.collect(JointState, "robot/joint_states")
    graph.start("example_robot", namespace="robot", active=False)
    teleop = graph.start("teleop", mapping=mapping_with(tmp_path, collision_margin=0.02))
    assert_refused(graph, "the controller left_arm_controller is not active")
    statuses = graph.collect(TeleopStatus, "teleop_status", LATCHED)
    status = wait_for(graph, statuses, TeleopStatus.DISENGAGED, "is not active")
    assert [(limb.name, limb.following) for limb in status.limbs] == [
        ("left_arm", False),
        ("right_arm", False),
    ]
    assert "'collision_margin' has no effect" in status.warnings[0] and status.warnings[0] in graph.output(
        teleop
    )

    graph.set_parameter("robot/example_robot", "active", True)
    graph.set_parameter("robot/example_robot", "speed_scaling", 0.0)
    operator.bend(1.0)
    engage(graph)
    assert wait_for(graph, statuses, TeleopStatus.HOLDING, "speed scaling is zero").speed_scaling == 0
    assert not np.any([state.position for state in graph.wait_for_more(states, 30)])
    graph.set_parameter("robot/example_robot", "speed_scaling", 0.5)
    wait_for_elbows(graph, states, -1.0, -0.5)
    status = wait_for(graph, statuses, TeleopStatus.FOLLOWING)
    assert status.speed_scaling == 0.5 and all(limb.following and not limb.reason for limb in status.limbs)

    operator.sigmas = {"left_elbow_flexion": 1.0}
    left, right = wait_for(graph, statuses, TeleopStatus.PARTLY_FOLLOWING).limbs
    assert (left.following, left.reason, right.following) == (False, "left_elbow: too uncertain", True)
    graph.set_parameter("robot/example_robot", "active", False)
    wait_for(graph, statuses, TeleopStatus.DISENGAGED, "is not active (engage again")
    teleop.send_signal(signal.SIGINT)
    wait_for(graph, statuses, TeleopStatus.DISENGAGED, "the node has stopped")


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (
            "left_arm_controller",
            "has the joints left_shoulder_pitch, left_shoulder_roll, left_shoulder_yaw, left_el",
        ),
        (
            "arm_controller",
            "the controller arm_controller does not listen on /robot/arm_controller/joint_trajectory",
        ),
    ],
)
def test_a_controller_that_cannot_take_the_commands_is_named(graph, tmp_path, controller, message):
    graph.start("example_robot", namespace="robot", allow_partial_joints_goal=False)
    graph.start("teleop", mapping=mapping_with(tmp_path, controllers={controller: {"joints": ELBOW}}))
    assert_refused(graph, message)


@pytest.mark.parametrize(
    ("keys", "pressed", "released"),
    [({}, Bool(data=True), Bool()), ({"button": 1}, Joy(buttons=[0, 1]), Joy(buttons=[1]))],
    ids=["pedal", "gamepad"],
)
def test_it_follows_only_while_the_dead_man_switch_is_held(graph, tmp_path, keys, pressed, released):
    operator, states = Operator(graph.node), graph.collect(JointState, "robot/joint_states")
    switch, sent = graph.node.create_publisher(type(pressed), "switch", 1), []
    graph.node.create_timer(0.05, lambda: [switch.publish(message) for message in sent])
    graph.start("example_robot", namespace="robot")
    graph.start("teleop", mapping=mapping_with(tmp_path, dead_man={"topic": "switch"} | keys))
    engage(graph)
    for angle, not_held in ((0.4, [released]), (0.8, [])):
        sent[:] = [pressed]
        operator.bend(angle)
        wait_for_elbows(graph, states, -angle, -angle / 2)
        sent[:] = not_held
        graph.wait_for_status("teleop", "the dead-man switch on switch is not held")
        operator.bend(0.0)
        assert position(graph.wait_for_more(states, 30)[-1], "left_elbow") == pytest.approx(-angle, abs=1e-3)


def other_robot(graph, namespace):
    """The topics of a robot that is not the demo's. Returns the commands that it gets."""
    urdf, state = (
        (ROOT / "config/example_robot.urdf").read_text(),
        JointState(name=list(ELBOW), position=[0.0]),
    )
    graph.node.create_publisher(String, f"{namespace}/robot_description", LATCHED).publish(String(data=urdf))
    states = graph.node.create_publisher(JointState, f"{namespace}/joint_states", 1)
    graph.node.create_timer(0.02, lambda: states.publish(state))
    return graph.collect(JointTrajectory, f"{namespace}/arm/joint_trajectory")


def test_the_demos_wearer_drives_no_other_robot(graph, tmp_path):
    commands = other_robot(graph, "/cell")
    mapping = mapping_with(tmp_path, robot="/cell", controllers={"arm": {"joints": ELBOW}})
    graph.launch("demo", teleop=True, mapping=mapping, composed=True)
    assert_refused(graph, "the demo's simulated wearer drives only the demo's own robot")
    assert not commands


def test_the_demos_speed_reaches_no_other_robot(graph):
    pytest.importorskip("mujoco")
    other_robot(graph, "robot")
    graph.start("teleop", robot="ur5")
    assert_refused(graph, "without a mapping only the simulated robot is driven")


@pytest.mark.parametrize(
    ("namespace", "arguments", "simulated"),
    [
        ("/cell", {}, False),
        ("robot", {}, False),
        ("/cell", {"teleop": "true"}, False),
        ("robot", {"teleop": "true"}, True),
        ("/cell", {"robot": "ur5"}, True),
    ],
)
def test_a_mapping_starts_teleop_and_a_simulated_robot_only_where_it_is_driven(
    tmp_path, namespace, arguments, simulated
):
    processes = describe("live", {"mapping": str(mapping_with(tmp_path, robot=namespace))} | arguments)
    started = {process.executable for process in processes}
    assert "teleop" in started and ("example_robot" in started) == simulated
