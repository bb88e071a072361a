"""Known motion of a body: what the corpus holds and what the simulator plays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import spline_filter1d

from sparse_pose_ros.body.rotations import (
    Array,
    make_continuous,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
)
from sparse_pose_ros.body.skeleton import global_from_local

_PADDING = 6
_CUBIC_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class Motion:
    """Evenly spaced poses, laid out as in AMASS."""

    poses: Array
    """(T, 24, 3) local axis-angle rotations; the first takes the body into a z-up world."""
    trans: Array
    """(T, 3) pelvis position in metres, floor at z = 0."""
    rate: float
    """Frames per second."""
    joints: Array
    """(24, 3) this body's joints in the T-pose, pelvis at the origin."""

    @property
    def duration(self) -> float:
        """Seconds from the first frame to the last."""
        return (len(self.poses) - 1) / self.rate

    def times(self, rate: float) -> Array:
        """The instants within the motion of a clock that ticks at `rate` from zero."""
        return np.arange(int(self.duration * rate + 1e-6) + 1) / rate

    def at(self, times: Array) -> tuple[Array, Array]:
        """Global rotations (N, 24, 3, 3) and pelvis positions (N, 3) at `times`, in float32.

        The curve passes through every frame and is twice differentiable, so it has accelerations. Up to
        two frames beyond either end it continues at the same velocity; further out it stands still.
        """
        position = np.clip(times * self.rate, -2, len(self.poses) + 1) + _PADDING
        index = position.astype(int)
        weights = (np.vander(position - index, 4, increasing=True) @ _CUBIC_B_SPLINE).astype(np.float32)
        values = (weights[:, None] @ self._spline[index[:, None] + np.arange(-1, 3)])[:, 0]
        return matrix_from_quaternion(values[:, 3:].reshape(len(times), -1, 4)), values[:, :3]

    @cached_property
    def _spline(self) -> Array:
        rotations = make_continuous(quaternion_from_matrix(global_from_local(matrix_from_rotvec(self.poses))))
        values = np.concatenate([self.trans, rotations.reshape(len(rotations), -1)], axis=1)
        padded = np.pad(values, ((_PADDING, _PADDING), (0, 0)), mode="reflect", reflect_type="odd")
        return spline_filter1d(padded, axis=0, mode="nearest").astype(np.float32)
