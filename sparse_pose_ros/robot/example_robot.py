"""The example robot without ROS: joints that move to their commands, and the frames that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import read_limits

PLACE = (0.0, -1.45, 0.0)
"""Metres from where the operator calibrates: to their right, clear of the demo's walk."""


class Transform(NamedTuple):
    """parent_from_child."""

    parent: str
    child: str
    position: Array
    """(3,) metres."""
    orientation: Array
    """(4,) as (w, x, y, z)."""


class ExampleRobot:
    """Reads only what the example's URDF uses: revolute joints whose origins have no rotation."""

    def __init__(self, urdf: str) -> None:
        joints = [{"joint": joint.attrib} | {part.tag: part.attrib for part in joint}
                  for joint in ElementTree.fromstring(urdf).findall("joint")]  # fmt: skip
        self.names = [joint["joint"]["name"] for joint in joints]
        self._links = [(joint["parent"]["link"], joint["child"]["link"]) for joint in joints]
        self.root = self._links[0][0]
        self._origins, self._axes = (
            np.array([joint[tag]["xyz"].split() for joint in joints], dtype=float)
            for tag in ("origin", "axis")
        )
        self._lower, self._upper, self._max_velocity = np.array(read_limits(urdf, self.names)).T
        self.position, self._goal, self._speed = np.zeros((3, len(joints)))

    def command(self, names: Sequence[str], positions: Sequence[float], duration: float = 0.0) -> None:
        """Move the named joints to `positions` in `duration` seconds, or as fast as they can."""
        if (
            len(names) != len(positions)
            or not set(names) <= set(self.names)
            or not np.isfinite(positions).all()
        ):
            raise InputError(
                f"A command needs one finite position for each of its joints, {', '.join(names)}."
            )
        chosen = [self.names.index(name) for name in names]
        self._goal[chosen] = np.clip(positions, self._lower[chosen], self._upper[chosen])
        speed = np.abs(self._goal - self.position) / max(duration, 1e-6)
        self._speed[chosen] = np.minimum(speed, self._max_velocity)[chosen]

    def step(self, dt: float) -> None:
        """Let `dt` seconds pass."""
        self.position += np.clip(self._goal - self.position, -self._speed * dt, self._speed * dt)

    def placement(self, world: str) -> Transform:
        """Where it stands in the operator's world."""
        return Transform(world, self.root, np.array(PLACE), np.array([1.0, 0.0, 0.0, 0.0]))

    def transforms(self) -> list[Transform]:
        """One for each joint."""
        half = self.position[:, None] / 2
        orientations = np.hstack([np.cos(half), np.sin(half) * self._axes])
        return [
            Transform(*links, origin, orientation)
            for links, origin, orientation in zip(self._links, self._origins, orientations, strict=True)
        ]
