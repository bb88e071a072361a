"""What an estimator gives: one pose, or the poses of a whole recording."""

from dataclasses import dataclass

from sparse_pose_ros.body.rotations import Array

LONGEST_GAP = 0.5
"""Seconds between two poses after which the later does not continue the earlier."""


@dataclass(slots=True)
class Pose:
    """The body at one instant. Joints are in the order of ESTIMATED_JOINTS, with SMPL's axes."""

    time: float
    """That of the frame which the pose describes: with look-ahead, an earlier frame than the latest."""
    rotations: Array
    """(15, 3, 3) parent_from_joint."""
    covariance: Array
    """(15, 3, 3) in rad², of log(estimatedᵀ · true) for each of `rotations`."""
    world_from_root: Array | None = None
    """(3, 3). Left out, it is the pelvis sensor's."""
    position: Array | None = None
    """(3,) pelvis position in metres, floor at z = 0. A plugin gives it for a body of DEFAULT_HEIGHT, or
    for `joints` if it gives those. Left out, the body stays above the origin with its feet on the floor."""
    contacts: Array | None = None
    """(2,) probability that the left and the right foot stand on the floor."""
    joints: Array | None = None
    """(24, 3) T-pose joint positions, from estimators that infer the body's shape."""


@dataclass(slots=True)
class Poses:
    """Poses over time: the fields of `Pose`, each but `joints` with a leading axis of length T."""

    time: Array
    rotations: Array
    covariance: Array
    world_from_root: Array | None = None
    position: Array | None = None
    contacts: Array | None = None
    joints: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int) -> Pose:
        root, position, contacts = (
            None if values is None else values[index]
            for values in (self.world_from_root, self.position, self.contacts)
        )
        time = float(self.time[index])
        return Pose(
            time, self.rotations[index], self.covariance[index], root, position, contacts, self.joints
        )
