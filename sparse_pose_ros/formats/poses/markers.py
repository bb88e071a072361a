"""Shapes as visualization_msgs/Marker, for the `scene` node and for bags."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, quaternion_from_matrix
from sparse_pose_ros.body.shapes import COLOURS, body_parts
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.body.urdf import primitives
from sparse_pose_ros.formats.poses.messages import MessageLibrary

SCENE_TOPIC = "scene"
_TYPES = {"box": 1, "sphere": 2, "cylinder": 3, "line": 4, "text": 9, "mesh": 10}


class Shape(NamedTuple):
    """One marker. It moves with its frame."""

    kind: str
    frame: str
    position: Sequence[float]
    size: Sequence[float]
    colour: Sequence[float]
    """Red, green, blue and opacity. All zero leaves a mesh its own."""
    orientation: Sequence[float] = (1.0, 0.0, 0.0, 0.0)
    text: str = ""
    """Or a mesh's address."""
    points: Sequence[tuple[float, float]] = ()


def body_shapes(joints: Array) -> list[Shape]:
    """The mannequin of the T-pose `joints` (24, 3), in the frames of its links."""
    return _body_shapes(tuple(joints.ravel().tolist()))


@lru_cache(maxsize=1)
def _body_shapes(joints: tuple[float, ...]) -> list[Shape]:
    return [
        Shape(
            each.kind,
            JOINTS[part.joint],
            each.centre.tolist(),
            (2 * each.radius, 2 * each.radius, each.length or 2 * each.radius),
            (*COLOURS[part.colour], 1.0),
            quaternion_from_matrix(about_axis(2, each.yaw) @ about_axis(1, each.pitch)).tolist(),
        )
        for part in body_parts(np.reshape(joints, (-1, 3)))
        for each in primitives(part)
    ]


def text_shape(
    text: str, frame: str, position: Sequence[float], height: float, colour: Sequence[float]
) -> Shape:
    """RViz takes the size's x for the width of a space, which is otherwise about half a metre."""
    return Shape("text", frame, position, (0.3 * height, 0, height), (*colour, 1.0), text=text)


def marker_of(library: MessageLibrary, shape: Shape, namespace: str, index: int, prefix: str = "") -> Any:
    """Its stamp is zero, which asks for the frame's latest place."""
    marker = library.new("visualization_msgs/msg/Marker")
    marker.header.frame_id, marker.frame_locked = prefix + shape.frame, True
    marker.ns, marker.id, marker.type = namespace, index, _TYPES[shape.kind]
    p, q, size, colour = marker.pose.position, marker.pose.orientation, marker.scale, marker.color
    p.x, p.y, p.z = map(float, shape.position)
    q.w, q.x, q.y, q.z = map(float, shape.orientation)
    size.x, size.y, size.z = map(float, shape.size)
    colour.r, colour.g, colour.b, colour.a = map(float, shape.colour)
    if shape.kind == "mesh":
        marker.mesh_resource, marker.mesh_use_embedded_materials = shape.text, not any(shape.colour)
    else:
        marker.text = shape.text
    for x, y in shape.points:
        marker.points.append(point := library.new("geometry_msgs/msg/Point"))
        point.x, point.y = x, y
    return marker
