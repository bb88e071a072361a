import re
import signal

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.browser import choose, drawn_at, open_page, wait_until
from support.ros import LATCHED

from sparse_pose_ros.msg import EstimatorInfo
from sparse_pose_ros.nodes.support.parameters import BAD_INPUT, config_folder

pytest.importorskip("viser")


def test_a_browser_watches_and_controls_the_demo(graph):
    viewer = graph.start(
        "viewer",
        namespace="wearer",
        viewer_port=0,
        robot_description_topic="/robot/robot_description",
        robot_joint_states_topic="/robot/joint_states",
    )
    address = graph.wait(lambda: re.search(r"http://127\.0\.0\.1:\d+", graph.output(viewer)), "an address")[0]
    graph.wait_for_status("/wearer/viewer", address)
    assert graph.node.count_subscribers("/wearer/body_pose") == 0
    infos = graph.collect(EstimatorInfo, "/wearer/estimator_info", LATCHED)
    states = graph.collect(String, "/wearer/calibration_state", LATCHED)
    urdf = String(data=(config_folder() / "example_robot.urdf").read_text())
    graph.node.create_publisher(String, "/robot/robot_description", LATCHED).publish(urdf)
    robot = graph.node.create_publisher(JointState, "/robot/joint_states", 1)

    with open_page(address) as page:
        page.get_by_text("No poses are arriving.").wait_for()
        page.get_by_role("button", name="Calibrate").dispatch_event("click")
        page.get_by_text("The calibrator is not running.").wait_for()

        def robot_links():
            return np.array([drawn_at(page, f"robot/link{index}") or [0, 0, 0] for index in range(11)])

        wait_until(page, lambda: robot_links().any(axis=1).all())
        hanging = robot_links()
        raised = JointState(name=["left_shoulder_pitch"], position=[-np.pi / 2])
        wait_until(page, lambda: robot.publish(raised) or np.abs(robot_links() - hanging).max() > 0.5)

        demo = graph.launch("demo", namespace="wearer", composed=True, height=1.5)
        page.get_by_text("Tracking.").wait_for()
        for node in ("body/pelvis", "body/pelvis/uncertainty", "ghost/pelvis"):
            wait_until(page, lambda node=node: drawn_at(page, node))
        arm = "body/pelvis/spine1/spine2/spine3/left_collar/left_shoulder/left_elbow/left_wrist"
        wait_until(page, lambda: drawn_at(page, f"{arm}/region"))
        assert page.get_by_text("left_forearm", exact=True).count() == 1

        def thigh():
            hip, knee = (drawn_at(page, f"body/pelvis/left_hip{end}") for end in ("", "/left_knee"))
            return hip and knee and np.linalg.norm(np.subtract(hip, knee))

        wait_until(page, lambda: thigh() == pytest.approx(0.42 * 1.5 / 1.75, abs=1e-3))

        choose(page, "stream", "rigid")
        wait_until(page, lambda: infos[-1].name == "rigid")
        before = len(states)
        page.get_by_role("button", name="Calibrate").dispatch_event("click")
        wait_until(page, lambda: "calibrating" in [state.data for state in states[before:]])
        page.get_by_text(re.compile("Calibrated|The calibration before is kept")).wait_for()

        demo.send_signal(signal.SIGINT)
        page.get_by_text("no news from the calibrator").first.wait_for()
        wait_until(page, lambda: drawn_at(page, "body/pelvis") is None)

    graph.wait(lambda: graph.node.count_subscribers("/wearer/body_pose") == 0, "the viewer to stop listening")
    viewer.send_signal(signal.SIGINT)
    assert viewer.wait(60) == 0
    assert graph.output(viewer) == f"Open {address} in a browser.\n"


def test_a_browser_engages_the_robot_and_sees_a_doubt(graph, tmp_path):
    viewer = graph.start("viewer", viewer_port=0)
    address = graph.wait(lambda: re.search(r"http://127\.0\.0\.1:\d+", graph.output(viewer)), "an address")[0]
    (tmp_path / "patient.yaml").write_text((config_folder() / "teleop.yaml").read_text() + "max_hold: 600\n")
    graph.start("teleop", mapping=tmp_path / "patient.yaml")
    with open_page(address) as page:
        page.get_by_role("button", name="Engage", exact=True).dispatch_event("click")
        page.get_by_text("Not engaged: no URDF has arrived").wait_for()
        graph.start("example_robot", namespace="robot")
        page.get_by_text("Robot: Disengaged", exact=True).wait_for()
        page.get_by_role("button", name="Engage", exact=True).dispatch_event("click")
        page.get_by_text("Robot: Holding all joints: waiting for calibration").wait_for()
        page.get_by_role("button", name="Disengage").dispatch_event("click")
        page.get_by_text("Robot: Disengaged", exact=True).wait_for()
        graph.node.create_publisher(String, "calibration_doubt", LATCHED).publish(
            String(data="a strap slipped")
        )
        page.get_by_text("The calibration is in doubt: a strap slipped").wait_for()
        page.get_by_role("button", name="Engage", exact=True).dispatch_event("click")
        graph.wait_for_status("teleop", "Holding all joints")
    graph.wait_for_status("teleop", "Disengaged")  # The page that engaged has gone.
    assert graph.latest_statuses()["/teleop"] == "Disengaged"


def test_a_bad_topic_name_is_refused_at_the_start(graph):
    viewer = graph.start("viewer", viewer_port=0, robot_description_topic="my robot")
    assert viewer.wait(60) == BAD_INPUT
    assert "'my robot' is not a topic name" in graph.output(viewer)
