"""The example robot without ROS: joints that move to their commands, and the frames that follow from them."""

from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.limits import read_limits
from sparse_pose_ros.robot.simulation.controller import ControllerSettings
from sparse_pose_ros.robot.simulation.robot import SimulatedRobot
from sparse_pose_ros.robot.simulation.servos import Servos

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


class ExampleRobot(SimulatedRobot):
    """Reads only what the example's URDF uses: revolute joints whose origins have no rotation."""

    def __init__(self, urdf: str, settings: ControllerSettings, lag: float = 0.03, sag: float = 0.0) -> None:
        joints = [{"joint": joint.attrib} | {part.tag: part.attrib for part in joint}
                  for joint in ElementTree.fromstring(urdf).findall("joint")]  # fmt: skip
        self.names = [joint["joint"]["name"] for joint in joints]
        self._links = [(joint["parent"]["link"], joint["child"]["link"]) for joint in joints]
        self.root = self._links[0][0]
        self._origins, self._axes = (
            np.array([joint[tag]["xyz"].split() for joint in joints], dtype=float)
            for tag in ("origin", "axis")
        )
        servos = Servos(self.names, read_limits(urdf, self.names), lag, sag)
        left_arm = [name for name in self.names if name.startswith("left")]
        super().__init__(servos, {"left_arm_controller": left_arm}, settings)

    def placement(self, world: str) -> Transform:
        """Where it stands in the operator's world."""
        return Transform(world, self.root, np.array(PLACE), np.array([1.0, 0.0, 0.0, 0.0]))

    def transforms(self) -> list[Transform]:
        """One for each joint."""
        half = self.joints.position[:, None] / 2
        orientations = np.hstack([np.cos(half), np.sin(half) * self._axes])
        return [
            Transform(*links, origin, orientation)
            for links, origin, orientation in zip(self._links, self._origins, orientations, strict=True)
        ]
