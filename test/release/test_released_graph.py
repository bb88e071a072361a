"""What releases c9e3452 and cfac81a offered on ROS: messages, parameters, topics, services and frames."""

import ast
import importlib.util
import os
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.ros import EXECUTABLES, LATCHED, Graph
from tf2_msgs.msg import TFMessage

from sparse_pose_ros import msg
from sparse_pose_ros.nodes.launch.graph import arguments_of

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "test" / "stored" / "first_release"

MESSAGES = {
    "BodyPose": "std_msgs/Header header; uint32 epoch; geometry_msgs/Pose root; float64[135] rotations; "
    "float64[135] covariance; float64[2] foot_contacts; float64[] rest_joints",
    "EstimatorInfo": "string name; string[] sensors; string[] signals; float64 rate; uint32 look_ahead; "
    "string[] available",
    "EstimatorNeeds": "EstimatorInfo info; string[] optional",
    "ExtendedBodyPose": "BodyPose pose; string[] extra_joints; float64[] extra_rotations; "
    "float64[] extra_covariance",
    "ImuFrame": "std_msgs/Header header; uint32 epoch; string[] sensors; bool calibrated; "
    "float64[9] world_from_root; float64[] orientation; float64[] acceleration; float64[] angular_velocity; "
    "bool[] valid; float64[] keypoints; bool[] keypoints_seen",
    "JointStateWithCovariance": "sensor_msgs/JointState state; float64[] covariance",
}
# Each launch argument's default, and other values that it took.
ARGUMENTS = {
    "namespace": ("", "operator"),
    "composed": (False, True),
    "viewer": (True, False),
    "rviz": (True, False),
    "teleop": (False, True),
    "use_sim_time": (False, True),
    "config": ("", "setup.yaml"),
    "height": (1.75, 0.5, 2.6),
    "frame_prefix": ("", "operator/"),
    "source": ("", "slimevr"),
    "recording": ("", "take.csv"),
    "loop": (False, True),
    "pelvis_outward": ("+z", "-z", "+x", "-x", "+y", "-y"),
    "two_poses": (False, True),
    "countdown": (0.0, 60.0),
    "calibration_file": ("", "calibration.yaml"),
    "record": ("", "take.csv"),
    "estimator": ("stream", "dip,past=10"),
    "viewer_port": (8080, 0, 65535),
    "robot_description_topic": ("", "/robot_description"),
    "robot_joint_states_topic": ("", "/joint_states"),
    "mapping": ("", "robot.yaml"),
    "robot": ("", "g1", "robot.urdf"),
    "sensors": ("", "all", "pelvis,left_forearm,right_forearm"),
    "orientation_only": (False, True),
    "smpl": ("", "model.npz"),
}
CALIBRATION = "calibration_pose pelvis_outward two_poses countdown"
PARAMETERS = {
    "imu_source": f"config height frame_prefix source recording loop wait_for_calibrator {CALIBRATION} "
    "sensors orientation_only",
    "calibrator": f"config frame_prefix calibration_file record {CALIBRATION}",
    "estimator": "estimator height frame_prefix",
    "body_publisher": "height frame_prefix",
    "teleop": "mapping robot",
    "robot/example_robot": "frame_prefix mapping robot update_rate interpolate_from_desired_state "
    "interpolation_method lag sag",
}
SIX = ("pelvis", "head", "left_forearm", "right_forearm", "left_shank", "right_shank")
# Each topic's publisher and type, and whether it is latched.
TOPICS = {
    **{f"imu/{sensor}/data": ("imu_source", "sensor_msgs/msg/Imu", False) for sensor in SIX},
    "true_pose": ("imu_source", "sparse_pose_ros/msg/BodyPose", False),
    "imu_frame": ("calibrator", "sparse_pose_ros/msg/ImuFrame", False),
    "calibration_state": ("calibrator", "std_msgs/msg/String", True),
    "calibration_prompt": ("calibrator", "std_msgs/msg/String", True),
    "calibration_doubt": ("calibrator", "std_msgs/msg/String", True),
    "estimator_needs": ("estimator", "sparse_pose_ros/msg/EstimatorNeeds", True),
    "body_pose_extended": ("estimator", "sparse_pose_ros/msg/ExtendedBodyPose", False),
    "true_pose_extended": ("imu_source", "sparse_pose_ros/msg/ExtendedBodyPose", False),
    "reference/joint_states": ("teleop", "sensor_msgs/msg/JointState", False),
    "reference/base_pose": ("teleop", "geometry_msgs/msg/PoseStamped", False),
    "estimator_info": ("estimator", "sparse_pose_ros/msg/EstimatorInfo", True),
    "body_pose": ("estimator", "sparse_pose_ros/msg/BodyPose", False),
    "joint_states": ("body_publisher", "sensor_msgs/msg/JointState", False),
    "joint_states_with_covariance": ("body_publisher", "sparse_pose_ros/msg/JointStateWithCovariance", False),
    "robot_description": ("body_publisher", "std_msgs/msg/String", True),
    "markers": ("body_publisher", "visualization_msgs/msg/MarkerArray", False),
    "/tf": ("body_publisher", "tf2_msgs/msg/TFMessage", False),
    "/tf_static": ("body_publisher", "tf2_msgs/msg/TFMessage", True),
    "/diagnostics": ("calibrator", "diagnostic_msgs/msg/DiagnosticArray", False),
    "robot/joint_states": ("example_robot", "sensor_msgs/msg/JointState", False),
    "robot/robot_description": ("example_robot", "std_msgs/msg/String", True),
    "robot/left_arm_controller/joint_trajectory": ("teleop", "trajectory_msgs/msg/JointTrajectory", False),
    "robot/right_arm_controller/commands": ("teleop", "std_msgs/msg/Float64MultiArray", False),
}
SERVICES = {
    "/operator/calibrate": ["std_srvs/srv/Trigger"],
    "/operator/reset_heading": ["std_srvs/srv/Trigger"],
    "/operator/engage": ["std_srvs/srv/SetBool"],
}
SPINE, LEG = "flexion bend twist", "flexion abduction rotation"
COLLAR, SHOULDER, ELBOW = (
    "elevation protraction twist",
    "swing abduction rotation",
    "flexion abduction pronation",
)
JOINTS = {
    **{"left_hip": LEG, "right_hip": LEG, "spine1": SPINE, "left_knee": LEG, "right_knee": LEG},
    **{"spine2": SPINE, "spine3": SPINE, "neck": SPINE, "left_collar": COLLAR, "right_collar": COLLAR},
    **{"head": SPINE, "left_shoulder": SHOULDER, "right_shoulder": SHOULDER},
    **{"left_elbow": ELBOW, "right_elbow": ELBOW},
}


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_has_exactly_its_fields(name):
    lines = (ROOT / "msg" / f"{name}.msg").read_text().splitlines()
    fields = [" ".join(words) for line in lines if (words := line.partition("#")[0].split())]
    assert "; ".join(fields) == MESSAGES[name]
    assert list(getattr(msg, name).get_fields_and_field_types()) == [field.split()[1] for field in fields]


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_launch_argument_has_its_default_and_takes_what_it_took(name):
    spec, values = arguments_of()[name], ARGUMENTS[name]
    assert repr(spec.default) == repr(values[0])
    assert tuple(spec.checked(name, str(value)) for value in values) == values


def test_either_calibration_pose_can_be_named():
    spec = arguments_of()["calibration_pose"]
    assert spec.default == "auto" and spec.checked("calibration_pose", "none") == "none"
    assert [spec.checked("calibration_pose", pose) for pose in ("t", "N", False)] == ["t", "n", "n"]


def test_the_executables_and_launch_files_are_installed():
    nodes = "imu_source calibrator estimator body_publisher composed viewer teleop example_robot"
    prefix = EXECUTABLES.parents[1]
    assert all(os.access(EXECUTABLES / node, os.X_OK) for node in nodes.split())
    assert os.access(prefix / "bin/sparse-pose", os.X_OK)
    for file in ("launch/demo.launch.py", "launch/live.launch.py", "config/demo.rviz", "config/teleop.yaml"):
        assert (prefix / "share/sparse_pose_ros" / file).is_file()


def test_a_copy_of_a_launch_file_finds_the_module_that_it_imports():
    tree = ast.parse((STORED / "examples/demo.launch.py").read_text())
    module = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)][-1]
    assert "launch_description" in Path(importlib.util.find_spec(module).origin).read_text()


@pytest.fixture(scope="module")
def demo():
    with Graph() as graph:
        graph.states = graph.collect(JointState, "/operator/joint_states")
        graph.launch("demo", namespace="operator", teleop=True, mapping=STORED / "teleop.yaml")
        graph.wait(lambda: graph.states, "poses")
        yield graph


@pytest.mark.parametrize("topic", TOPICS)
def test_a_topic_has_its_publisher_type_and_quality_of_service(demo, topic):
    node, kind, latched = TOPICS[topic]
    name = topic if topic.startswith("/") else f"/operator/{topic}"

    def publishers():
        return [each for each in demo.node.get_publishers_info_by_topic(name) if each.node_name == node]

    (publisher,) = demo.wait(publishers, f"{node} to publish {name}")
    assert publisher.topic_type == kind
    assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert (publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL) == latched


def test_the_calibrator_hears_any_publisher(demo):
    topic = "/operator/imu/head/data"
    heard, *_ = demo.wait(lambda: demo.node.get_subscriptions_info_by_topic(topic), topic)
    assert heard.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_the_services(demo):
    demo.wait(lambda: set(SERVICES) <= set(dict(demo.node.get_service_names_and_types())), "the services")
    offered = dict(demo.node.get_service_names_and_types())
    assert {name: offered[name] for name in SERVICES} == SERVICES


@pytest.mark.parametrize("node", PARAMETERS)
def test_a_node_has_its_parameters(demo, node):
    names = PARAMETERS[node].split()
    request = GetParameters.Request(names=names)
    values = demo.call(GetParameters, f"/operator/{node}/get_parameters", request).values
    defaults = {"wait_for_calibrator": (False,), "calibration_pose": ("t",)} | ARGUMENTS
    defaults |= {"interpolate_from_desired_state": (False,), "interpolation_method": ("splines",)}
    defaults |= dict.fromkeys(("update_rate", "lag", "sag"), (0.0,))
    assert [type(parameter_value_to_python(value)) for value in values] == [
        type(defaults[name][0]) for name in names
    ]


def test_the_45_joints_in_their_order(demo):
    state = demo.states[0]
    assert state.name == [f"{joint}_{angle}" for joint, angles in JOINTS.items() for angle in angles.split()]
    assert len(state.position) == len(state.velocity) == 45


def test_the_frames_and_the_calibration_state(demo):
    moving, fixed = demo.collect(TFMessage, "/tf"), demo.collect(TFMessage, "/tf_static", LATCHED)
    states = demo.collect(String, "/operator/calibration_state", LATCHED)
    ends = [f"{side}_{end}" for side in ("left", "right") for end in ("wrist", "hand", "ankle", "foot")]

    def parents():
        transforms = [each for message in [*fixed, *moving[-10:]] for each in message.transforms]
        return {each.child_frame_id: each.header.frame_id for each in transforms}

    frames = {f"operator/{link}" for link in ("pelvis", *JOINTS, *ends)}
    demo.wait(lambda: frames <= set(parents()) and states, "all frames")
    assert parents()["operator/pelvis"] == "operator/odom"
    assert states[-1].data == "calibrated"


def test_the_released_examples_read_the_angles_and_engage_the_robot(demo):
    def start(example, *words):
        return demo.run(
            "python3", STORED / "examples" / example, *words, "--ros-args", "-r", "__ns:=/operator"
        )

    subscriber = start("minimal_subscriber.py")
    demo.wait(lambda: "left_elbow_flexion" in demo.output(subscriber), "the elbows")
    assert start("engage.py").wait(60) == 0
    assert start("engage.py", "off").wait(60) == 0
