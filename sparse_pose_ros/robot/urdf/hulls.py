"""The convex hulls that stand for a robot's links when it is kept from touching itself."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.robot.urdf.description import Description, Link, Shape
from sparse_pose_ros.robot.urdf.locations import find_mesh

_CONTACT_POINT = 0.01
"""Metres. Spheres with a smaller radius only mark where a sole meets the floor."""
_LEAST_VOLUME = 1e-8


class Hull(NamedTuple):
    """A convex piece of a link."""

    link: int
    corners: Array
    """(K, 3) metres, in the link's frame."""


def robot_hulls(description: Description) -> list[Hull]:
    """One for each collision shape. A link that has none gets one around all that is drawn of it."""
    hulls = []
    for index, link in enumerate(description.links):
        pieces = [_points(shape, description.folder) for shape in _solid_shapes(link)]
        if not pieces and link.visuals:
            pieces = [np.concatenate([_points(shape, description.folder) for shape in link.visuals])]
        hulls += [Hull(index, corners) for piece in pieces if (corners := _corners(piece)) is not None]
    return hulls


def ball(radius: float) -> Array:
    """(K, 3) points on a sphere."""
    return require("trimesh", "robot").creation.icosphere(2, radius).vertices


def _solid_shapes(link: Link) -> list[Shape]:
    return [each for each in link.collisions if each.kind != "sphere" or each.size[0] >= _CONTACT_POINT]


def _points(shape: Shape, folder: Path | None) -> Array:
    creation = require("trimesh", "robot").creation
    if shape.kind == "mesh":
        points = _mesh_points(find_mesh(shape.filename, folder)) * shape.size
    elif shape.kind == "box":
        points = creation.box(shape.size).vertices
    elif shape.kind == "cylinder":
        points = creation.cylinder(*shape.size, sections=24).vertices
    else:
        half = (0.0, 0.0, shape.size[1] / 2 if shape.kind == "capsule" else 0.0)
        points = np.concatenate([ball(shape.size[0]) + half, ball(shape.size[0]) - half])
    return np.asarray(points) @ shape.origin.rotation.T + shape.origin.position


def _mesh_points(path: Path) -> Array:
    trimesh = require("trimesh", "robot")
    try:
        points = np.asarray(trimesh.load(path, force="mesh", process=False, skip_materials=True).vertices)
    except Exception as error:  # Each format's reader fails in its own ways.
        raise InputError(
            f"The robot's mesh {path} cannot be read: {type(error).__name__}: {error}"
        ) from error
    if not len(points) or not np.isfinite(points).all():
        raise InputError(f"The robot's mesh {path} cannot be read: it has no points, or some are not finite.")
    return points


def _corners(points: Array) -> Array | None:
    """Those of the points' hull, or None if it is flat or tiny."""
    try:
        hull = ConvexHull(points)
    except QhullError:
        return None
    return points[hull.vertices] if hull.volume > _LEAST_VOLUME else None
