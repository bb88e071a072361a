"""What RViz would get from the `scene` node, and what its clicks do."""

import re
import signal

import pytest
import yaml
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.ros import LATCHED
from support.teleop_graph import Operator, mapping_with
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import InteractiveMarkerFeedback, InteractiveMarkerUpdate, Marker, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from sparse_pose_ros.nodes.launch.graph import describe


class Display:
    """Keeps markers as RViz's MarkerArray display does, and clicks as its InteractiveMarkers display does."""

    def __init__(self, graph, namespace=""):
        self.graph, self.markers, self.updates = graph, {}, []
        node = graph.node
        self.subscriptions = [
            node.create_subscription(MarkerArray, f"{namespace}/scene", self._take, 100),
            node.create_subscription(
                InteractiveMarkerUpdate,
                f"{namespace}/buttons/update",
                lambda each: self.updates.append(each),
                10,
            ),
        ]
        self._feedback = node.create_publisher(InteractiveMarkerFeedback, f"{namespace}/buttons/feedback", 10)
        self._service = f"{namespace}/buttons/get_interactive_markers"

    def _take(self, message):
        markers = self.markers | {(each.ns, each.id): each for each in message.markers}
        self.markers = {key: each for key, each in markers.items() if each.action != Marker.DELETE}

    def of(self, namespace):
        return [each for (own, _), each in self.markers.items() if own == namespace]

    def wait_for_words(self, words):
        self.graph.wait(lambda: any(words in " ".join(each.text.split()) for each in self.of("words")), words)

    def buttons(self):
        return {each.name: each for each in self.graph.call(GetInteractiveMarkers, self._service).markers}

    def click(self, name, event=InteractiveMarkerFeedback.BUTTON_CLICK):
        self.graph.wait(self._feedback.get_subscription_count, "the buttons")
        self._feedback.publish(InteractiveMarkerFeedback(marker_name=name, event_type=event))

    def close(self):
        for each in self.subscriptions:
            self.graph.unsubscribe(each)


def test_the_demo_from_before_calibration_until_its_poses_stop(graph):
    scene = graph.start("scene", namespace="wearer", frame_prefix="wearer/")
    graph.wait(lambda: graph.node.count_publishers("/wearer/scene"), "the node")
    assert graph.node.count_subscribers("/wearer/body_pose") == 0
    states, frames = graph.collect(JointState, "/wearer/joint_states"), graph.collect(TFMessage, "/tf")
    calibrations = graph.collect(String, "/wearer/calibration_state", LATCHED)
    display = Display(graph, "/wearer")
    graph.launch("live", namespace="wearer", composed=True)
    display.wait_for_words("arms straight out to the sides")
    assert {each.header.frame_id for each in display.markers.values()} == {
        "wearer/odom",
        "wearer/view_centre",
    }
    assert len(display.of("pose to hold")) > 100 and not display.of("body") and not states
    (centre,) = frames[-1].transforms
    assert (centre.header.frame_id, centre.child_frame_id) == ("wearer/odom", "wearer/view_centre")

    source = graph.start("imu_source", namespace="wearer", sensors="pelvis,left_forearm,left_hand")
    display.wait_for_words("Tracking.")
    graph.wait(lambda: len(display.of("sensors")) == 3 and not display.of("pose to hold"), "the sensors")
    links = {each.header.frame_id.removeprefix("wearer/") for each in display.of("sensors")}
    assert links == {"pelvis", "left_elbow", "left_wrist"}
    assert all(each.frame_locked and each.lifetime.sec == 1 for each in display.markers.values())
    regions = graph.wait(lambda: display.of("wrist regions"), "the wrists' regions")
    assert [each.header.frame_id for each in regions] == ["wearer/left_wrist", "wearer/right_wrist"]
    assert 0.1 < regions[0].scale.z < regions[1].scale.z  # The right arm has no sensor.
    assert "wearer/left_knee" in {each.header.frame_id for each in display.of("body")}

    source.send_signal(signal.SIGINT)
    display.wait_for_words("The body is stale: no poses are arriving. no frames: every sensor")
    assert {each.header.frame_id for each in display.of("body")} == {"wearer/odom"}
    assert all(each.color.r > 0.8 > each.color.g for each in display.of("sensors"))

    buttons = display.buttons()
    assert list(buttons) == ["Calibrate", "Reset heading"]
    assert buttons["Calibrate"].header.frame_id == "wearer/view_centre"
    display.click("Calibrate")
    graph.wait(lambda: calibrations[-1].data == "calibrating" and display.of("pose to hold"), "a calibration")

    display.close()
    graph.wait(lambda: graph.node.count_subscribers("/wearer/body_pose") == 0, "the node to stop listening")
    scene.send_signal(signal.SIGINT)
    assert scene.wait(30) == 0 and not graph.output(scene)


def test_a_robot_is_engaged_from_rviz_shows_a_held_limb_and_is_disengaged_when_rviz_goes(graph, tmp_path):
    pytest.importorskip("yourdfpy")
    operator, display = Operator(graph.node), Display(graph)
    commands = graph.collect(JointState, "commanded_joint_states")
    topics = {
        "robot_description_topic": "robot/robot_description",
        "robot_joint_states_topic": "robot/joint_states",
    }
    graph.start("scene", **topics)
    display.wait_for_words("No poses are arriving.")
    display.click("Reset heading")
    display.wait_for_words("The calibrator is not running.")
    graph.start("example_robot", namespace="robot", lag=0.2)
    graph.start("teleop", mapping=mapping_with(tmp_path, max_velocity=0.5))
    graph.wait(lambda: display.updates and "Engage" in [each.name for each in display.updates[-1].markers])
    graph.wait(
        lambda: graph.latest_statuses().get("/teleop") == "Disengaged" and display.of("robot"), "the robot"
    )

    operator.bend(2.0)
    display.click("Engage")
    graph.wait(lambda: commands and display.of("command"), "the ghost of the command")
    operator.sigmas = {"left_elbow_flexion": 1.0}
    display.wait_for_words("Robot: Holding left_elbow: too uncertain")
    graph.wait(lambda: display.of("held limbs"), "the held limb")
    display.click("Disengage")
    display.wait_for_words("Robot: Disengaged")
    display.click("Engage")
    graph.wait_for_status("teleop", "Holding left_elbow")
    display.close()
    graph.wait_for_status("teleop", "Disengaged")


def test_a_users_own_rviz_configuration_starts_as_ours_and_is_kept(tmp_path, monkeypatch):
    (tmp_path / "rviz2").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("DISPLAY", ":0")
    own, arguments = tmp_path / "own.rviz", {"namespace": "wearer", "rviz_config": str(tmp_path / "own.rviz")}
    assert describe("demo", arguments)[-1].arguments[:2] == ["-d", str(own)]
    manager = yaml.safe_load(own.read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "wearer/odom"
    assert manager["Views"]["Current"]["Target Frame"] == "wearer/view_centre"
    own.write_text(changed := re.sub("Distance: .*", "Distance: 9", own.read_text()))
    describe("demo", arguments)
    assert own.read_text() == changed
