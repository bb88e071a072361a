"""The whole graph, as `./run demo` starts it."""

import io
import signal

import numpy as np
import psutil
import pytest
import yourdfpy
from rcl_interfaces.srv import DescribeParameters, ListParameters
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String
from support.ros import LATCHED, Graph, nanoseconds, seconds
from support.takes import WALK_SETUP, poses_of, real_walk
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.msg import BodyPose, EstimatorInfo, ImuFrame, JointStateWithCovariance
from sparse_pose_ros.sensing.sites import SIX_SENSORS


@pytest.fixture(scope="module", params=[False, True], ids=["separate", "composed"])
def demo(request):
    with Graph() as graph:
        graph.states = graph.collect(JointState, "joint_states")
        graph.process = graph.launch("demo", composed=request.param, height=1.6)
        graph.wait(lambda: len(graph.states) > 120, "poses")
        yield graph


def once(graph, count, **topics):
    """Messages of `count` stamps that came on all the topics, by topic."""
    before = set(graph.node.subscriptions)
    received = {topic: graph.collect(kind, topic.replace("__", "/")) for topic, kind in topics.items()}

    def shared():
        stamped = {
            topic: {stamp_of(message): message for message in list(messages)}
            for topic, messages in received.items()
        }
        stamps = sorted(set.intersection(*map(set, stamped.values())))[:count]
        return len(stamps) == count and {
            topic: [stamped[topic][stamp] for stamp in stamps] for topic in topics
        }

    result = graph.wait(shared, f"{count} stamps on all of {list(topics)}")
    for subscription in set(graph.node.subscriptions) - before:
        graph.unsubscribe(subscription)
    return result


def stamp_of(message):
    return nanoseconds(getattr(message, "state", None) or getattr(message, "transforms", [message])[0])


def test_every_stage_carries_the_exact_stamp_of_its_imu_samples(demo):
    imus = {f"imu__{sensor}__data": Imu for sensor in SIX_SENSORS}
    heard = once(demo, 20, imu_frame=ImuFrame, body_pose=BodyPose, joint_states=JointState, **imus)
    assert heard["imu_frame"][0].sensors == list(SIX_SENSORS) and all(heard["imu_frame"][0].valid)
    assert heard["body_pose"][0].header.frame_id == "odom"
    assert np.median(np.diff([seconds(state) for state in demo.states])) == pytest.approx(1 / 60, abs=1e-5)


def test_velocity_is_the_change_of_position(demo):
    states = list(demo.states)
    time, position = np.array([seconds(s) for s in states]), np.array([s.position for s in states])
    close = np.diff(time) < 0.02
    expected = (np.diff(position, axis=0) / np.diff(time)[:, None])[close]
    np.testing.assert_allclose(np.array([s.velocity for s in states[1:]])[close], expected, atol=1e-6)
    assert states[0].name == list(ANGLE_NAMES)


def test_the_covariance_is_symmetric_and_positive_semi_definite(demo):
    heard = once(demo, 20, joint_states=JointState, joint_states_with_covariance=JointStateWithCovariance)
    for state, message in zip(*heard.values(), strict=True):
        covariance = np.reshape(message.covariance, (45, 45))
        assert message.state == state
        np.testing.assert_array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance).min() > 0


def test_tf_is_the_forward_kinematics_of_the_urdf_for_a_late_subscriber(demo):
    description, static = (
        demo.collect(String, "robot_description", LATCHED),
        demo.collect(TFMessage, "/tf_static", LATCHED),
    )
    demo.wait(lambda: description and static, "the latched topics")
    robot = yourdfpy.URDF.load(io.StringIO(description[0].data), load_meshes=False)
    assert 1.25 < robot.get_transform("head")[2, 3] - robot.get_transform("left_ankle")[2, 3] < 1.45
    for state, moving in list(
        zip(*once(demo, 20, joint_states=JointState, __tf=TFMessage).values(), strict=True)
    )[::5]:
        robot.update_cfg(dict(zip(state.name, state.position, strict=True)))
        root, *others = [*moving.transforms, *static[0].transforms]
        assert (root.header.frame_id, root.child_frame_id) == ("odom", "pelvis")
        assert {"pelvis", *(each.child_frame_id for each in others)} == set(robot.link_map)
        for each in others:
            expected = robot.get_transform(each.child_frame_id, each.header.frame_id)
            q, t = each.transform.rotation, each.transform.translation
            np.testing.assert_allclose(
                Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), expected[:3, :3], atol=1e-5
            )
            np.testing.assert_allclose([t.x, t.y, t.z], expected[:3, 3], atol=1e-4)


def test_markers_come_once_somebody_subscribes(demo):
    markers = demo.collect(MarkerArray, "markers")
    assert len(demo.wait(lambda: markers, "markers")[0].markers) >= 8


@pytest.mark.parametrize("node", ["imu_source", "calibrator", "estimator", "body_publisher"])
def test_every_parameter_is_described(demo, node):
    names = [
        name
        for name in demo.call(ListParameters, f"{node}/list_parameters").result.names
        if name != "use_sim_time"
    ]
    described = demo.call(
        DescribeParameters, f"{node}/describe_parameters", DescribeParameters.Request(names=names)
    )
    assert "frame_prefix" in names and all(entry.description for entry in described.descriptors)


def test_estimators_swap_while_running_and_a_failed_swap_changes_nothing(demo):
    info = demo.collect(EstimatorInfo, "estimator_info", LATCHED)
    for name, period in (("rigid", 1 / 60), ("stream", 1 / 60)):
        assert demo.set_parameter("estimator", "estimator", name).successful
        demo.wait(lambda name=name: info and info[-1].name == name, "the new estimator's needs")
        states = demo.wait_for_more(demo.states, 60)[30:]
        assert np.median(np.diff([seconds(state) for state in states])) == pytest.approx(period, abs=1e-4)
        assert (abs(states[-1].position[ANGLE_NAMES.index("left_elbow_flexion")]) < 1e-9) == (name == "rigid")
    refused = demo.set_parameter("estimator", "estimator", "straem")
    assert not refused.successful and "Known: stream, rigid" in refused.reason
    demo.wait_for_status("estimator", "still running stream")
    demo.wait_for_more(demo.states)


def test_an_estimator_with_other_sensors_and_a_camera_gets_them(demo):
    frames = demo.collect(ImuFrame, "imu_frame")
    assert demo.set_parameter("estimator", "estimator", "fusionnet").successful
    frame = demo.wait(
        lambda: next((f for f in list(frames) if any(f.keypoints_seen) and all(f.valid)), None), "keypoints"
    )
    assert len(frame.sensors) == 13 and not frame.calibrated
    demo.wait(lambda: seconds(demo.states[-1]) > seconds(frame), "a pose from them")


def test_ctrl_c_ends_every_process_without_a_traceback(demo):
    children = psutil.Process(demo.process.pid).children()
    for process in (demo.process, *children):
        process.send_signal(signal.SIGINT)
    assert demo.process.wait(30) == 0
    assert not any(child.is_running() for child in children)
    assert "Traceback" not in demo.output(demo.process)


def test_the_real_walk_gives_the_offline_poses_at_60_hz_with_bending_knees(graph, data):
    states, samples = graph.collect(JointState, "joint_states"), graph.collect(Imu, "imu/pelvis/data")
    graph.launch("demo", recording=data / "imu" / "walk_17_sensors", config=WALK_SETUP)
    graph.wait(lambda: "ended" in graph.latest_statuses().get("/imu_source", ""), "the end", timeout=120)
    offline = poses_of(real_walk(data), read_setup(WALK_SETUP))
    graph.wait(lambda: seconds(states[-1]) == seconds(samples[-1]), "the last pose")
    time = np.array([seconds(state) for state in states]) - seconds(samples[-1]) + offline.time[-1]
    np.testing.assert_allclose(time, offline.time[-len(time) :], atol=1e-5)
    assert time[0] < 4
    angles = np.array([state.position for state in states])
    np.testing.assert_allclose(angles, angles_of(offline.rotations[-len(time) :]), atol=2e-3)
    for side in ("left", "right"):
        knee = np.degrees(angles[time > 6, ANGLE_NAMES.index(f"{side}_knee_flexion")])
        assert ((knee[:-1] < 40) & (knee[1:] >= 40)).sum() >= 7 and -10 < knee.min() < 20


def test_two_wearers_keep_to_their_namespaces_and_frames(graph):
    transforms, stray = graph.collect(TFMessage, "/tf"), graph.collect(JointState, "/joint_states")
    for name in ("first", "second"):
        graph.launch("demo", namespace=name, composed=True, estimator="rigid")
    for name in ("first", "second"):
        graph.wait_for_more(graph.collect(JointState, f"/{name}/joint_states"))
        description = graph.collect(String, f"/{name}/robot_description", LATCHED)
        graph.wait(description.copy, "the URDF")
        assert f'<link name="{name}/pelvis"' in description[0].data
    for message in graph.wait_for_more(transforms):
        frames = {
            frame for each in message.transforms for frame in (each.header.frame_id, each.child_frame_id)
        }
        assert {frame.partition("/")[0] for frame in frames} in ({"first"}, {"second"})
    assert not stray


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"heigth": 1.7}, "Did you mean 'height'"),
        ({"height": 175}, "height must be from 0.5 to 2.6"),
        ({"recording": "missing.csv", "composed": True}, "missing.csv"),
        ({"estimator": "nothing"}, "Known: stream"),
    ],
)
def test_bad_arguments_stop_the_graph_with_their_cause(graph, arguments, cause):
    process = graph.launch("demo", **arguments)
    assert process.wait(60) == 1
    assert cause in graph.output(process) and "Traceback" not in graph.output(process)
