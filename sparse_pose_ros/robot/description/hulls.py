"""The convex hulls that stand for a robot's links when it is kept from touching itself."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.robot.description.locations import find_mesh
from sparse_pose_ros.robot.description.urdf import Description, Link, Shape

_CONTACT_POINT_M = 0.01
"""Metres. Spheres with a smaller radius only mark where a sole meets the floor."""
_LEAST_VOLUME = 1e-9
_SPACING_M, _MOST_SAMPLES = 0.003, 200_000
_HOLLOW_M = 0.005
"""A point of a hull that is further than this from its mesh lies in a hollow."""


class Hull(NamedTuple):
    """A convex piece of a link."""

    link: int
    corners: Array
    """(K, 3) metres, in the link's frame."""
    surface: Array | None = None
    """Of a mesh, which may be concave: its triangles (T, 3, 3), or points (P, 3) that cover them."""
    against: Literal["all", "near", "far"] = "all"
    """The links that it is kept from. A mesh that is split has its pieces for near links, and its hull for far ones."""


def robot_hulls(description: Description) -> list[Hull]:
    """One for each collision shape or, on a link that has none, for each shape that is drawn."""
    hulls = []
    for index, link in enumerate(description.links):
        for shape in _solid_shapes(link) or link.visuals:
            points, faces = _geometry(shape, description.folder)
            points = points @ shape.origin.rotation.T + shape.origin.position
            if (corners := _corners(points)) is not None:
                hulls.append(Hull(index, corners, None if faces is None else points[faces]))
    return hulls


def split_at(hull: Hull, point: Array, depth: int = 3) -> list[Hull]:
    """Smaller hulls around the same mesh, if this `point` of the hull lies in a hollow. Otherwise the hull itself."""
    if hull.surface is None or not len(hull.surface):
        return [hull]
    points = _cover(hull.surface)
    hull = hull._replace(surface=points)
    if not depth or np.linalg.norm(points - point, axis=1).min() < _HOLLOW_M:
        return [hull]
    few = points[:: max(len(points) // 400, 1)]
    planes = [
        (axis, at) for axis in range(3) for at in (point[axis], *np.quantile(few[:, axis], (0.25, 0.5, 0.75)))
    ]
    axis, at = min(planes, key=lambda plane: sum(map(_volume, _halves(few, *plane))))
    pieces = []
    for half in _halves(points, axis, at):
        corners = _corners(_thickened(half)) if len(half) else None
        if corners is not None:
            piece = Hull(hull.link, corners, half, "near")
            reaches = (ConvexHull(corners).equations @ np.append(point, 1)).max() < _HOLLOW_M
            pieces += split_at(piece, point, depth - 1) if reaches and len(half) < len(points) else [piece]
    return pieces


def ball(radius: float) -> Array:
    """(K, 3) points on a sphere."""
    return require("trimesh", "robot").creation.icosphere(2, radius).vertices


def _solid_shapes(link: Link) -> list[Shape]:
    return [each for each in link.collisions if each.kind != "sphere" or each.size[0] >= _CONTACT_POINT_M]


def _geometry(shape: Shape, folder: Path | None) -> tuple[Array, Array | None]:
    """Its points (P, 3) and, for a mesh, its faces (T, 3)."""
    creation = require("trimesh", "robot").creation
    if shape.kind == "mesh":
        points, faces = _read_mesh(find_mesh(shape.filename, folder))
        return points * shape.size, faces
    if shape.kind == "box":
        return np.asarray(creation.box(shape.size).vertices), None
    if shape.kind == "cylinder":
        return np.asarray(creation.cylinder(*shape.size, sections=24).vertices), None
    half = (0.0, 0.0, shape.size[1] / 2 if shape.kind == "capsule" else 0.0)
    return np.concatenate([ball(shape.size[0]) + half, ball(shape.size[0]) - half]), None


def _read_mesh(path: Path) -> tuple[Array, Array]:
    trimesh = require("trimesh", "robot")
    try:
        mesh = trimesh.load(path, force="mesh", process=False, skip_materials=True)
        points, faces = np.asarray(mesh.vertices) * metres_per_unit(path), np.asarray(mesh.faces)
    except Exception as error:  # Each format's reader fails in its own ways.
        raise InputError(
            f"The robot's mesh {path} cannot be read: {type(error).__name__}: {error}"
        ) from error
    if not len(points) or not np.isfinite(points).all():
        raise InputError(f"The robot's mesh {path} cannot be read: it has no points, or some are not finite.")
    return points, faces


def metres_per_unit(path: Path) -> float:
    """A COLLADA file may name a unit, which trimesh does not apply."""
    if path.suffix.lower() != ".dae":
        return 1.0
    with path.open("rb") as file:
        unit = re.search(rb"<unit\b[^>]*\bmeter=[\"']([^\"']+)", file.read(2**16))
    return float(unit[1]) if unit else 1.0


def _cover(surface: Array) -> Array:
    """(P, 3) points on triangles (T, 3, 3), about `_SPACING_M` apart. Points stay as they are."""
    if surface.ndim == 2:
        return surface
    rng, edges = np.random.default_rng(0), surface[:, 1:] - surface[:, :1]
    areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2 + 1e-18
    count = int(min(3 * areas.sum() / _SPACING_M**2, _MOST_SAMPLES))
    inside = (
        rng.dirichlet((1, 1, 1), count)[:, None]
        @ surface[rng.choice(len(areas), count, p=areas / areas.sum())]
    )
    points = np.vstack([surface.reshape(-1, 3), inside[:, 0]])
    cells = np.round(points / _SPACING_M).astype(np.int64) @ (1, 2**20, 2**40)
    return points[np.sort(np.unique(cells, return_index=True)[1])]


def _halves(points: Array, axis: int, at: float) -> tuple[Array, Array]:
    return points[points[:, axis] <= at], points[points[:, axis] > at]


def _thickened(points: Array) -> Array:
    """So that a flat piece has a hull."""
    flat = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1] < 1e-3 * np.sqrt(len(points))
    return (
        np.vstack([points + step for step in 1e-3 * np.vstack([np.eye(3), -np.eye(3)])]) if flat else points
    )


def _volume(points: Array) -> float:
    try:
        return float(ConvexHull(points).volume) if len(points) > 3 else 0.0
    except QhullError:
        return 0.0


def _corners(points: Array) -> Array | None:
    """Those of the points' hull, or None if it is flat or tiny."""
    try:
        hull = ConvexHull(points)
    except QhullError:
        return None
    return points[hull.vertices] if hull.volume > _LEAST_VOLUME else None
