"""Two neighbouring bones of a limb share a joint, whose acceleration both their sensors give.

Each gives it as a + d²/dt² (R · r), where r is the way from the sensor to the joint. If their headings differ, the
two results are turned against each other. Horizontal vectors are complex numbers here.
"""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, rotate
from sparse_pose_ros.body.skeleton import PARENTS, bone_offsets, rest_joints
from sparse_pose_ros.estimators.stream.history import RATE
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import usual_offsets

_UPPER_BONES = ("upper_arm", "forearm", "thigh", "shank")
_DOWNWARD = {
    "left_upper_arm": (1, 0, 0),
    "right_upper_arm": (-1, 0, 0),
    "left_thigh": (0, -1, 0),
    "right_thigh": (0, -1, 0),
}
_HANGING = np.cos(np.radians(25))
_AS_COMPLEX = np.array([1, 1j, 0])


class Neighbours:
    """For S sensors."""

    def __init__(self, names: Sequence[str]) -> None:
        joints = [SITES[name].joint for name in names]
        upper = {SITES[name].joint: index for index, name in enumerate(names) if name.endswith(_UPPER_BONES)}
        self.above = np.array([upper.get(PARENTS[joint], -1) for joint in joints])
        """(S,) for each sensor, that on the next bone up its limb, or -1."""
        self._downward = np.array([_DOWNWARD.get(name, (0, 0, 0)) for name in names])
        offsets = usual_offsets(names)
        self._levers = np.array([-offsets, bone_offsets(rest_joints())[joints] - offsets[self.above]])
        self._sensors = np.array([range(len(names)), self.above])
        self._last = np.zeros((2, len(names)), dtype=complex)

    def shared_acceleration(self, world_from_bone: Array, acceleration: Array) -> Array:
        """(2, S) m/s² of each sensor's joint, by that sensor and by the one above, from the next T frames.

        It is the change in the weighted mean since the frames before, which leaves out noise and a steady bias.
        """
        levers = rotate(world_from_bone[:, self._sensors], self._levers)
        at_joint = acceleration[1:-1, self._sensors] + np.diff(levers, 2, axis=0) * RATE**2
        mean = np.average(at_joint @ _AS_COMPLEX, axis=0, weights=np.hanning(len(levers))[1:-1])
        change, self._last = mean - self._last, mean
        return change

    def hang(self, world_from_bone: Array) -> Array:
        """(S,) whether each sensor is on an upper arm or a thigh that points down."""
        return (world_from_bone[:, 2] * self._downward).sum(axis=1) < -_HANGING
