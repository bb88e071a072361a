"""The teleop node and the example robot over DDS, driven by a scripted operator and by the demo."""

import io
import signal
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import SetBool
from support.robots import robot_path
from support.ros import LATCHED, nanoseconds
from support.teleop_graph import Operator, engage, mapping_with, position, wait_for_elbows
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.msg import EstimatorInfo, ImuFrame

ROOT = Path(__file__).parents[2]
LEFT_ARM = ["left_shoulder_pitch", "left_shoulder_roll", "left_shoulder_yaw", "left_elbow", "left_wrist"]
MAX_VELOCITY = np.array([3, 3, 4, 4, 4]) + 1e-9


def test_it_engages_ramps_holds_and_resumes(graph, tmp_path):
    operator = Operator(graph.node)
    left = graph.collect(JointTrajectory, "robot/left_arm_controller/joint_trajectory")
    right = graph.collect(Float64MultiArray, "robot/right_arm_controller/commands")
    states = graph.collect(JointState, "robot/joint_states")
    operator.bend(1.0)
    graph.start("teleop", mapping=mapping_with(tmp_path))
    refusal = graph.call(SetBool, "engage", SetBool.Request(data=True))
    assert not refusal.success and "no URDF has arrived on robot/robot_description" in refusal.message

    robot = graph.start("example_robot", namespace="robot")
    by_hand = graph.node.create_publisher(Float64MultiArray, "robot/right_arm_controller/commands", 1)
    graph.wait(
        lambda: (
            by_hand.publish(Float64MultiArray(data=[0, 0, 0, -2.0, 0]))
            or (states and position(states[-1], "right_elbow") == -2)
        )
    )
    graph.wait_for_more(states)
    assert not left
    right.clear()
    engage(graph)
    wait_for_elbows(graph, states, -1.0, -0.5)
    assert right[0].data[3] == pytest.approx(-2.0, abs=0.01)

    def holds_then_follows(cause, start, end, angle):
        start()
        graph.wait_for_status("teleop", cause)
        assert len({tuple(message.data) for message in graph.wait_for_more(right, 120)[60:]}) == 1
        end()
        operator.bend(angle)
        wait_for_elbows(graph, states, -angle, -angle / 2)

    def calibrate():
        operator.calibration.publish(String(data="calibrating"))
        graph.wait_for_status("teleop", "calibration")
        operator.bend(2.0)

    holds_then_follows("stale", lambda: setattr(operator, "angles", None), lambda: None, 0.4)
    holds_then_follows("not finite", lambda: operator.bend(np.nan), lambda: None, 1.2)
    holds_then_follows(
        "calibration", calibrate, lambda: operator.calibration.publish(String(data="calibrated")), 0.6
    )

    operator.sigmas = {"left_elbow_flexion": 1.0}
    graph.wait_for_status("teleop", "Holding left_elbow: too uncertain")
    operator.bend(1.0)
    wait_for_elbows(graph, states, -0.6, -0.5)
    operator.sigmas = {}
    wait_for_elbows(graph, states, -1.0, -0.5)

    swaps = graph.node.create_timer(
        0.1, lambda: operator.info.publish(EstimatorInfo(name="other", rate=60.0))
    )
    graph.wait_for_status("teleop", "the estimator has changed")
    swaps.cancel()
    graph.wait_for_status("teleop", "Following")

    robot.send_signal(signal.SIGINT)
    graph.wait_for_status("teleop", "Disengaged: the controller left_arm_controller does not listen")
    assert robot.wait(30) == 0
    assert not graph.call(SetBool, "engage", SetBool.Request(data=True)).success

    # What joint_trajectory_controller checks before it accepts a trajectory.
    for message in left:
        assert message.joint_names == LEFT_ARM and nanoseconds(message) > 0
        times = [
            point.time_from_start.sec * 10**9 + point.time_from_start.nanosec for point in message.points
        ]
        velocities = np.array([point.velocities for point in message.points])
        assert times[0] == 0 and (np.diff(times) > 0).all() and not velocities[-1].any()
        assert (np.abs(velocities) <= MAX_VELOCITY).all()
        assert np.isfinite([point.positions for point in message.points]).all()
    # Two commands in each of the controller's cycles, which may catch up by a quarter.
    assert (np.abs(np.diff([message.data for message in right], axis=0)) <= 1.26 * MAX_VELOCITY / 200).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"update_rate": 500.0, "path_tolerance": 0.2},
        {"interpolate_from_desired_state": True},
        {"interpolation_method": "none", "update_rate": 500.0},
    ],
    ids=str,
)
def test_behind_the_real_controllers_ways_a_held_joint_stays_and_a_moving_one_arrives(
    graph, tmp_path, settings
):
    operator = Operator(graph.node)
    states = graph.collect(JointState, "robot/joint_states")
    graph.start("example_robot", namespace="robot", lag=0.03, sag=0.02, **settings)
    graph.start("teleop", mapping=mapping_with(tmp_path, max_velocity=0.5))
    operator.bend(0.8)
    engage(graph)
    wait_for_elbows(graph, states, -0.82, -0.42)
    still = [position(state, "left_elbow") for state in graph.wait_for_more(states, 90)]
    assert still == pytest.approx([-0.82] * 90, abs=1e-3)
    operator.bend(0.3)
    wait_for_elbows(graph, states, -0.32, -0.17)
    graph.wait_for_status("teleop", "Following")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("controllers: {arm: {joints: {a: left_elbow}}}", "Unknown human angle 'left_elbow'"),
        ("controllers: {my-arm: {joints: {a: head_twist}}}", "need ROS names"),
        ("robot: /\ncontrollers: {arm: {joints: {a: head_twist}}}", "would share /joint_states"),
    ],
)
def test_a_bad_mapping_ends_it_with_a_message(graph, tmp_path, text, message):
    (tmp_path / "mapping.yaml").write_text(text)
    process = graph.start("teleop", mapping=tmp_path / "mapping.yaml")
    assert process.wait(60) == 2
    assert message in graph.output(process) and "Traceback" not in graph.output(process)


def test_the_example_robot_follows_the_demo_in_a_namespace(graph):
    yourdfpy = pytest.importorskip("yourdfpy")
    states = graph.collect(JointState, "operator/robot/joint_states")
    human = graph.collect(JointState, "operator/joint_states")
    descriptions = graph.collect(String, "operator/robot/robot_description", LATCHED)
    fixed = graph.collect(TFMessage, "/tf_static", LATCHED)
    graph.launch("demo", teleop=True, namespace="operator", composed=True)
    namespace = ("--ros-args", "-r", "__ns:=/operator")
    graph.wait(lambda: states and human and graph.latest_statuses().get("/operator/teleop") == "Disengaged")
    engaging = graph.run("python3", ROOT / "examples" / "engage.py", *namespace)
    assert engaging.wait(60) == 0

    def mirrored(side):
        bend = position(human[-1], f"{side}_elbow_flexion")
        return bend > 0.8 and abs(position(states[-1], f"{side}_elbow") + bend) < 0.1

    graph.wait(lambda: mirrored("right"), "the right arm to follow", timeout=90)
    graph.wait(lambda: mirrored("left"), "the left arm to follow", timeout=90)

    moving = graph.collect(TFMessage, "/tf")
    disengaging = graph.run("python3", ROOT / "examples" / "engage.py", "off", *namespace)
    assert disengaging.wait(60) == 0 and "Disengaged" in graph.output(disengaging)
    graph.wait(lambda: states[-1].position == states[-20].position, "the robot to stand still")
    model = yourdfpy.URDF.load(io.BytesIO(descriptions[0].data.encode()), load_meshes=False)

    def transforms_match_the_joints():
        """The last command can still be under way, so this need not hold at the first look."""
        own = [m for m in list(moving) if m.transforms[0].child_frame_id.startswith("operator/robot/")]
        model.update_cfg(dict(zip(states[-1].name, states[-1].position, strict=True)))
        return own and all(
            np.allclose(
                matrix_from_quaternion(
                    np.array([getattr(entry.transform.rotation, axis) for axis in "wxyz"])
                ),
                model.get_transform(entry.child_frame_id, entry.header.frame_id)[:3, :3],
                atol=1e-6,
            )
            for entry in own[-1].transforms
        )

    graph.wait(transforms_match_the_joints, "/tf to be the forward kinematics of the robot's joints")
    links = {
        (entry.header.frame_id, entry.child_frame_id) for message in fixed for entry in message.transforms
    }
    assert ("operator/odom", model.base_link) in links

    subscriber = graph.run("python3", ROOT / "examples" / "minimal_subscriber.py", *namespace)
    graph.wait(lambda: "right_elbow_flexion" in graph.output(subscriber), "the minimal subscriber")
    subscriber.send_signal(signal.SIGINT)
    assert subscriber.wait(30) == 0 and "Traceback" not in graph.output(subscriber)


def test_it_holds_on_a_doubt_and_a_lost_sensor_and_ramps_into_a_new_epoch(graph, tmp_path):
    operator = Operator(graph.node)
    doubts = graph.node.create_publisher(String, "calibration_doubt", LATCHED)
    frames = graph.node.create_publisher(ImuFrame, "imu_frame", 1)
    right = graph.collect(Float64MultiArray, "robot/right_arm_controller/commands")
    states = graph.collect(JointState, "robot/joint_states")
    graph.start("example_robot", namespace="robot")
    graph.start("teleop", mapping=mapping_with(tmp_path))
    operator.epoch = 1
    engage(graph)
    graph.wait_for_status("teleop", "Following")

    right.clear()
    operator.next = 2, {"right_elbow_flexion": 0.5}
    wait_for_elbows(graph, states, 0.0, -0.5)
    assert np.abs(np.diff([message.data[3] for message in right])).max() < 0.02

    doubts.publish(String(data="the head sensor has slipped"))
    graph.wait_for_status(
        "teleop", "Holding all joints: the calibration is in doubt: the head sensor has slipped"
    )
    operator.bend(0.6)
    assert [message.data[3] for message in graph.wait_for_more(right, 20)] == pytest.approx(
        [-0.5] * 20, abs=1e-3
    )
    lost = ImuFrame(sensors=["pelvis", "right_forearm"], valid=[True, False])
    graph.node.create_timer(0.05, lambda: frames.publish(lost))
    graph.wait_for_more(right, 60)
    doubts.publish(String(data=""))
    graph.wait_for_status("teleop", "right_wrist: a sensor is lost")
    wait_for_elbows(graph, states, -0.6, -0.5)


def test_a_simulated_humanoid_follows_with_its_upper_body_and_a_reference_has_the_legs(graph):
    robot_path("g1")
    operator = Operator(graph.node)
    operator.next = 1, {"right_elbow_flexion": 2.2, "left_knee_flexion": 1.0}
    states = graph.collect(JointState, "robot/joint_states")
    reference = graph.collect(JointState, "reference/joint_states")
    bases = graph.collect(PoseStamped, "reference/base_pose")
    graph.start("example_robot", namespace="robot", robot="g1")
    teleop = graph.start("teleop", robot="g1")
    graph.wait_for_status("teleop", "Disengaged")
    graph.wait(lambda: "left_arm: [robot/left_shoulder_roll_link" in graph.output(teleop), "what was found")
    assert not reference
    engage(graph)
    graph.wait(lambda: states and position(states[-1], "right_elbow_joint") < -0.5, "the arm to follow")
    graph.wait(lambda: reference and position(reference[-1], "left_knee_joint") > 0.8, "the knee to bend")
    assert max(abs(position(state, "left_knee_joint")) for state in states) < 0.1
    assert len(reference[-1].name) == 29 and 0.75 < bases[-1].pose.position.z < 0.85


def test_the_demo_starts_a_named_robot_that_can_be_engaged(graph):
    robot_path("ur5")
    commands = graph.collect(JointTrajectory, "robot/joint_trajectory_controller/joint_trajectory")
    graph.launch("demo", robot="ur5", composed=True)
    engage(graph)
    graph.wait(
        lambda: commands and commands[-1].points[-1].positions != commands[0].points[-1].positions,
        "the arm to move",
    )
    assert commands[0].joint_names[0] == "shoulder_pan_joint"


def test_a_robot_that_cannot_be_read_ends_the_demo_with_the_cause(graph, tmp_path):
    (tmp_path / "robot.urdf").write_text("<robot><link name='a'/><link name='b'/></robot>")
    demo = graph.launch("demo", robot=tmp_path / "robot.urdf", composed=True)
    assert demo.wait(60) == 1
    assert "needs one root link, but has a, b" in graph.output(demo) and "Traceback" not in graph.output(demo)
