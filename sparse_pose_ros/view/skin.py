"""Triangle meshes of the mannequin's parts."""

import numpy as np
from scipy.spatial import ConvexHull

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.body.shapes import Part

_LATITUDE, _LONGITUDE = np.meshgrid(np.radians(np.arange(-75, 90, 15)), np.radians(np.arange(0, 360, 15)))
_RINGS = [np.sin(_LATITUDE), np.cos(_LATITUDE) * np.cos(_LONGITUDE), np.cos(_LATITUDE) * np.sin(_LONGITUDE)]
_BALL = np.vstack([np.stack(_RINGS, axis=-1).reshape(-1, 3), (1, 0, 0), (-1, 0, 0)])


def skin(part: Part, thickness: float = 1.0) -> tuple[Array, Array]:
    """Vertices (V, 3) and outward triangles (F, 3) of a part, with its radii scaled by `thickness`."""
    # With the balls' poles along the part, their rings join in even strips, which shade smoothly.
    ball = np.roll(_BALL, np.ptp(part.centres, axis=0).argmax(), axis=1)
    points = (part.centres[:, None] + thickness * part.radii[:, None, None] * ball).reshape(-1, 3)
    hull = ConvexHull(points)
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    inward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1, keepdims=True) < 0
    used, triangles = np.unique(
        np.where(inward, hull.simplices[:, ::-1], hull.simplices), return_inverse=True
    )
    return points[used], triangles.reshape(-1, 3)
