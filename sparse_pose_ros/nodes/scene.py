"""The `scene` node: the public topics as markers and buttons, for RViz or Foxglove."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, TransformStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerControl,
    InteractiveMarkerFeedback,
    InteractiveMarkerUpdate,
    Marker,
    MarkerArray,
)
from visualization_msgs.srv import GetInteractiveMarkers

from sparse_pose_ros.body.robot_state import WORLD_FRAME
from sparse_pose_ros.formats.poses.markers import SCENE_TOPIC, Shape, marker_of, text_shape
from sparse_pose_ros.nodes.support.base import RELIABLE, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.messages import set_vector
from sparse_pose_ros.nodes.support.pose_topics import RCLPY
from sparse_pose_ros.nodes.support.scene_topics import SceneTopics
from sparse_pose_ros.scene.rviz import CENTRE_FRAME, robot_shapes, wearer_shapes
from sparse_pose_ros.scene.state import Scene

_SIZE_M, _LETTER_M = (0.02, 0.62, 0.16), 0.085


class Buttons:
    """A row of buttons on the floor's front edge in `frame`. Each calls its action when it is clicked."""

    def __init__(self, node: Node, frame: str, actions: Mapping[str, Callable[[], None]]) -> None:
        self._frame, self._actions = frame, actions
        self._shown: dict[str, InteractiveMarker] = {}
        self._sequence = 0
        self.updates = node.create_publisher(InteractiveMarkerUpdate, "buttons/update", 10)
        node.create_subscription(InteractiveMarkerFeedback, "buttons/feedback", self._on_feedback, 10)
        node.create_service(GetInteractiveMarkers, "buttons/get_interactive_markers", self._on_request)

    def show(
        self, buttons: Mapping[str, tuple[tuple[float, float, float], tuple[float, float, float]]]
    ) -> None:
        """These and no others, each by its label, with its place and its colour."""
        if buttons.keys() == self._shown.keys():
            return
        gone = [label for label in self._shown if label not in buttons]
        self._shown = {label: self._marker(label, *look) for label, look in buttons.items()}
        self._sequence += 1
        update = InteractiveMarkerUpdate(type=InteractiveMarkerUpdate.UPDATE, seq_num=self._sequence)
        update.markers, update.erases = list(self._shown.values()), gone
        self.updates.publish(update)

    def _marker(self, label: str, place: tuple[float, ...], colour: tuple[float, ...]) -> InteractiveMarker:
        shapes = (
            Shape("box", "", (0, 0, 0), _SIZE_M, (*colour, 1.0)),
            text_shape(label, "", (0.05, 0, 0.01), _LETTER_M, (1.0, 1.0, 1.0)),
        )
        faces: list[Marker] = [marker_of(RCLPY, shape, label, index) for index, shape in enumerate(shapes)]
        control = InteractiveMarkerControl(
            name="press", interaction_mode=InteractiveMarkerControl.BUTTON, always_visible=True, markers=faces
        )
        marker = InteractiveMarker(name=label, scale=1.0, controls=[control])
        marker.header.frame_id = self._frame
        marker.pose.position = Point(x=place[0], y=place[1], z=place[2])
        return marker

    def _on_request(
        self, _: GetInteractiveMarkers.Request, response: GetInteractiveMarkers.Response
    ) -> GetInteractiveMarkers.Response:
        response.sequence_number, response.markers = self._sequence, list(self._shown.values())
        return response

    def _on_feedback(self, feedback: InteractiveMarkerFeedback) -> None:
        if (
            feedback.event_type == InteractiveMarkerFeedback.BUTTON_CLICK
            and feedback.marker_name in self._shown
        ):
            self._actions[feedback.marker_name]()


_FRAME_RATE_HZ, _FRAMES_PER_ROBOT, _FRAMES_PER_WEARER = 30, 3, 6
_LIFETIME = Duration(sec=1)  # If this node dies, what it last said must not stay.
_NOTICE_S = 10.0
_BLUE, _GREEN, _RED = (0.25, 0.47, 0.74), (0.15, 0.55, 0.3), (0.8, 0.17, 0.17)
_WEARER_BUTTONS = {"Calibrate": ((1.0, 0.3, 0.1), _BLUE), "Reset heading": ((1.0, 1.0, 0.1), _BLUE)}
_ROBOT_BUTTONS = {"Engage": ((1.0, -1.3, 0.1), _GREEN), "Disengage": ((1.0, -0.6, 0.1), _RED)}


class SceneNode(BaseNode):
    """Subscribes and draws only while somebody subscribes to `scene`."""

    def __init__(self) -> None:
        super().__init__("scene")
        self._prefix, self._topics = self.setting("frame_prefix"), SceneTopics(self)
        self._markers = self.create_publisher(MarkerArray, SCENE_TOPIC, 2)
        self._tf = self.create_publisher(TFMessage, "/tf", RELIABLE)
        actions = {
            "Calibrate": lambda: self._topics.call("calibrate"),
            "Reset heading": lambda: self._topics.call("reset_heading"),
            "Engage": lambda: self._engage(True),
            "Disengage": lambda: self._engage(False),
        }
        self._buttons = Buttons(self, self._prefix + CENTRE_FRAME, actions)
        self._buttons.show(_WEARER_BUTTONS)
        self._drawn: dict[tuple[str, int], tuple[Shape, Marker]] = {}
        self._wearer: dict[str, list[Shape]] = {}
        self._notice, self._frame, self._has_engaged = ("", -math.inf), 0, False
        self._timer = self.create_timer(
            1 / _FRAME_RATE_HZ, self._draw, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._timer.cancel()

    def report(self) -> Report:
        watched = self._markers.get_subscription_count() + self._buttons.updates.get_subscription_count()
        if watched and not self._topics.listening:
            self._topics.start()
            self._wearer = {}
            self._timer.reset()
        elif self._topics.listening and not watched:
            self._topics.stop()
            self._timer.cancel()
        if self._has_engaged and not self._buttons.updates.get_subscription_count():
            self._engage(False)  # Whoever pressed Engage has gone.
        return {}

    def close(self) -> None:
        if self._has_engaged:
            self._engage(False)
            time.sleep(0.2)  # For the request to leave.

    def _engage(self, wanted: bool) -> None:
        self._has_engaged = wanted
        self._topics.call("engage", wanted)

    def _draw(self) -> None:
        scene, self._frame = self._topics.scene(), self._frame + 1
        self._publish_centre(scene)
        if self._frame % _FRAMES_PER_WEARER == 0:
            if (notice := self._topics.state.notice) != self._notice[0]:
                self._notice = notice, time.monotonic()
            self._wearer = wearer_shapes(
                scene, notice if time.monotonic() - self._notice[1] < _NOTICE_S else ""
            )
            self._buttons.show(_WEARER_BUTTONS | (_ROBOT_BUTTONS if scene.teleop else {}))
        if self._frame % (_FRAMES_PER_ROBOT if scene.robot_command else _FRAMES_PER_WEARER) == 0:
            self._publish({**self._wearer, **robot_shapes(scene)})

    def _publish_centre(self, scene: Scene) -> None:
        """This also gives RViz its fixed frame before there is a pose."""
        centre = TransformStamped(child_frame_id=self._prefix + CENTRE_FRAME)
        centre.header.stamp, centre.header.frame_id = (
            self.get_clock().now().to_msg(),
            self._prefix + WORLD_FRAME,
        )
        set_vector(centre.transform.translation, scene.centre)
        self._tf.publish(TFMessage(transforms=[centre]))

    def _publish(self, shapes: Mapping[str, Sequence[Shape | None]]) -> None:
        """Each message has the whole scene, so that a slow viewer may skip some."""
        wanted = {
            (name, index): shape for name, own in shapes.items() for index, shape in enumerate(own) if shape
        }
        markers = []
        for key in [key for key in self._drawn if key not in wanted]:
            markers.append(Marker(ns=key[0], id=key[1], action=Marker.DELETE))
            del self._drawn[key]
        for key, shape in wanted.items():
            if key not in self._drawn or self._drawn[key][0] != shape:
                self._drawn[key] = shape, marker_of(RCLPY, shape, *key, self._prefix)
                self._drawn[key][1].lifetime = _LIFETIME
            markers.append(self._drawn[key][1])
        if markers:
            self._markers.publish(MarkerArray(markers=markers))


def main() -> int:
    return run_nodes(SceneNode)
