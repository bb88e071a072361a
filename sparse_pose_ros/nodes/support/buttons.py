"""Buttons in RViz, as the server of an InteractiveMarkers display."""

from collections.abc import Callable, Mapping

from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerControl,
    InteractiveMarkerFeedback,
    InteractiveMarkerUpdate,
    Marker,
)
from visualization_msgs.srv import GetInteractiveMarkers

from sparse_pose_ros.formats.poses.markers import Shape, marker_of, text_shape
from sparse_pose_ros.nodes.support.pose_topics import RCLPY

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
